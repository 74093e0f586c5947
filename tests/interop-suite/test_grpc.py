"""A generated gRPC stub, with all four kinds of call."""

import importlib
import queue
import sys
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from gateway import gateway_for
from grpc_tools import protoc

PROTO = """
syntax = "proto3";
message Note { string text = 1; }
service Orders {
  rpc One(Note) returns (Note);
  rpc Split(Note) returns (stream Note);
  rpc Join(stream Note) returns (Note);
  rpc Echo(stream Note) returns (stream Note);
}
"""


class Orders:
    def One(self, note, context):
        if note.text == "missing":
            context.abort(grpc.StatusCode.NOT_FOUND, "no such order")
        context.set_trailing_metadata([("owner", dict(context.invocation_metadata())["x-wardkey-owner"])])
        return note

    def Split(self, note, _):
        return (type(note)(text=word) for word in note.text.split())

    def Join(self, notes, _):
        notes = list(notes)
        return type(notes[0])(text=" ".join(note.text for note in notes))

    def Echo(self, notes, _):
        return notes


class Site:
    def __init__(self, gateway, messages, stubs):
        self.gateway = gateway
        self.note = lambda text: messages.Note(text=text)
        self.stubs = stubs

    def connect(self, agent):
        """A stub, and the options of each call."""
        variables = self.gateway.python(agent)
        return self.stubs.OrdersStub(variables["channel"]), {"metadata": variables["metadata"], "timeout": 60}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grpc")
    (folder / "orders.proto").write_text(PROTO)
    outputs = [f"--python_out={folder}", f"--grpc_python_out={folder}"]
    assert protoc.main(["protoc", f"-I{folder}", *outputs, "orders.proto"]) == 0
    sys.path.append(str(folder))
    messages, stubs = map(importlib.import_module, ["orders_pb2", "orders_pb2_grpc"])
    server = grpc.server(ThreadPoolExecutor(4))
    stubs.add_OrdersServicer_to_server(Orders(), server)
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    with gateway_for("gRPC", folder, port) as gateway:
        yield Site(gateway, messages, stubs)
    server.stop(0)


def status_of(call):
    with pytest.raises(grpc.RpcError) as raised:
        call()
    return raised.value.code(), raised.value.details()


def test_all_four_kinds_of_call_work(site):
    stub, options = site.connect(site.gateway.agent())
    words = ["a", "b" * 2_000_000, "c"]
    whole = site.note(" ".join(words))
    answer, call = stub.One.with_call(whole, **options)
    assert answer == whole and dict(call.trailing_metadata()) == {"owner": "ada"}
    assert [note.text for note in stub.Split(whole, **options)] == words
    assert stub.Join(map(site.note, words), **options) == whole
    assert [note.text for note in stub.Echo(map(site.note, words), **options)] == words


def test_the_services_own_status_arrives(site):
    stub, options = site.connect(site.gateway.agent())
    status = status_of(lambda: stub.One(site.note("missing"), **options))
    assert status == (grpc.StatusCode.NOT_FOUND, "no such order")


def test_a_revoke_during_a_stream_is_its_status(site):
    agent = site.gateway.agent()
    stub, options = site.connect(agent)
    outgoing = queue.Queue()
    outgoing.put(site.note("a"))
    answers = stub.Echo(iter(outgoing.get, None), **options)
    assert next(answers).text == "a"
    site.gateway.revoke(agent)
    assert status_of(lambda: next(answers)) == (grpc.StatusCode.UNAUTHENTICATED, "invalid_key")
    outgoing.put(None)


def test_a_spent_quota_is_its_status(site):
    stub, options = site.connect(site.gateway.agent("--quota 1/day"))
    stub.One(site.note("a"), **options)
    status = status_of(lambda: stub.One(site.note("a"), **options))
    assert status == (grpc.StatusCode.RESOURCE_EXHAUSTED, "quota_exceeded")
