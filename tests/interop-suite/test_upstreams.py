"""Real upstreams and badly behaved callers. Whatever one caller does, another gets no error."""

import contextlib
import http.client
import os
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h2.connection
import h2.events
import httpx
import pytest
from proxies import run_nginx
from relay import Relay
from support import START_TIMEOUT, SUITE, Server, Wardkey, eventually, free_port, in_thread, node_command


def nginx(folder, protocol):
    with (folder / "large").open("wb") as large:
        large.truncate(1 << 30)
    port = free_port()
    return run_nginx(
        folder,
        port,
        f"""server {{
            listen 127.0.0.1:{port} {protocol};
            http2_max_concurrent_streams 100;
            keepalive_requests 10;
            location = /large {{ root {folder}; }}
            location / {{ return 200 ok; }}
        }}""",
    )


def node(folder):
    port = free_port()
    command = node_command(folder, "upstream", (SUITE / "http2_upstream.mjs").read_text())
    return Server([*command, str(port)], folder, port)


UPSTREAMS = {
    "nginx-http1": lambda folder: nginx(folder, ""),
    "nginx-http2": lambda folder: nginx(folder, "http2"),
    "node-http2": node,
}
HTTP2_UPSTREAMS = ["nginx-http2", "node-http2"]


class Site:
    """A gateway with the service `direct`, and with `relayed` for the same upstream."""

    def __init__(self, wardkey, server, relay):
        self.wardkey = wardkey
        self.server = server
        self.relay = relay
        self.other_key = self.agent()["key"]
        self.open_connections = contextlib.ExitStack()

    def agent(self):
        return self.wardkey.run("agent create --owner ada --name bot --service direct,relayed")

    def status(self, key, method="GET", body=None, service="direct"):
        connection = http.client.HTTPConnection("127.0.0.1", self.server.port, timeout=START_TIMEOUT)
        with contextlib.closing(connection):
            connection.request(method, f"/proxy/{service}/", body, {"Agent-Key": key})
            response = connection.getresponse()
            response.read()
            return response.status

    def assert_another_caller_is_served(self):
        assert [self.status(self.other_key, method) for method in ["GET", "POST"] * 10] == [200] * 20

    def connect(self):
        connection = self.open_connections.enter_context(socket.socket())
        connection.settimeout(START_TIMEOUT)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        connection.connect(("127.0.0.1", self.server.port))
        return connection

    def stall(self, key):
        """Starts a download, and stops reading after its status."""
        connection = self.connect()
        connection.sendall(f"GET /proxy/direct/large HTTP/1.1\r\nHost: a\r\nAgent-Key: {key}\r\n\r\n".encode())
        assert connection.recv(12, socket.MSG_WAITALL) == b"HTTP/1.1 200"
        return connection

    def open_files(self):
        return len(os.listdir(Path("/proc", str(self.server.process.pid), "fd")))


@pytest.fixture(params=UPSTREAMS)
def site(request, tmp_path):
    with UPSTREAMS[request.param](tmp_path) as upstream, in_thread(Relay(upstream.port)) as relay:
        is_http2 = str(request.param in HTTP2_UPSTREAMS).lower()
        config = "".join(
            f'services.{name} = {{ url = "http://127.0.0.1:{port}", http2 = {is_http2} }}\n'
            for name, port in [("direct", upstream.port), ("relayed", relay.port)]
        )
        wardkey = Wardkey(tmp_path, config)
        with wardkey.serve() as server:
            site = Site(wardkey, server, relay)
            with site.open_connections:
                yield site


def is_closed_by_peer(connection):
    try:
        connection.send(b"\r\n")
    except OSError:
        return True


def test_stalled_readers_hold_up_nobody_and_a_revoke_cuts_them(site):
    agent = site.agent()
    stalled = [site.stall(agent["key"]) for _ in range(3)]
    site.assert_another_caller_is_served()
    assert site.status(agent["key"]) == 200
    site.wardkey.run(f"key revoke {agent['keyId']}")
    eventually("the cut", lambda: all(map(is_closed_by_peer, stalled)))
    site.assert_another_caller_is_served()


def test_a_revoke_resets_the_stream_of_a_stalled_http2_client(site):
    agent = site.agent()
    connection = site.connect()
    client = h2.connection.H2Connection()
    client.initiate_connection()
    target = [(":method", "GET"), (":scheme", "http"), (":authority", "a"), (":path", "/proxy/direct/large")]
    client.send_headers(1, [*target, ("agent-key", agent["key"])], end_stream=True)

    def read_until(is_done):
        # No data is acknowledged, so the stream's window stays used up.
        while True:
            connection.sendall(client.data_to_send())
            data = connection.recv(1 << 16)
            assert data, "the whole connection was closed"
            if is_done(client.receive_data(data)):
                return

    read_until(lambda _: client.remote_flow_control_window(1) == 0)
    site.wardkey.run(f"key revoke {agent['keyId']}")
    read_until(lambda events: any(isinstance(it, h2.events.StreamReset) and it.error_code != 0 for it in events))


def test_two_hundred_open_streams_of_one_key_hold_up_nobody(site):
    key = site.agent()["key"]
    for _ in range(200):
        site.stall(key)
    site.assert_another_caller_is_served()
    assert site.status(key) == 200


def test_the_connections_of_clients_that_have_left_are_closed(site):
    site.assert_another_caller_is_served()
    before = site.open_files()
    for _ in range(30):
        site.stall(site.other_key)
    site.open_connections.close()
    eventually("the connections' end", lambda: site.open_files() <= before)


def test_a_limit_of_requests_for_each_connection_causes_no_error(site):
    # Each body is as large as an HTTP/2 stream's first window.
    requests = [("GET", None), ("POST", b"x" * 65_000)] * 150
    with ThreadPoolExecutor(30) as clients:
        statuses = clients.map(lambda request: site.status(site.other_key, *request), requests)
        assert list(statuses) == [200] * len(requests)


@pytest.mark.parametrize("site", HTTP2_UPSTREAMS, indirect=True)
def test_a_silent_connection_is_replaced(site):
    key = site.agent()["key"]
    assert site.status(key, service="relayed") == 200
    site.relay.silence_open_connections()
    assert [site.status(site.other_key, service="relayed") for _ in range(10)] == [200] * 10


def test_an_early_refusal_of_an_upload_arrives(site):
    key = site.agent()["key"]
    assert [site.status(key, "POST", b"x" * (8 << 20)) for _ in range(20)] == [413] * 20
    site.assert_another_caller_is_served()


def test_an_early_refusal_arrives_over_http2(site):
    url = f"http://127.0.0.1:{site.server.port}/proxy/direct/"
    with httpx.Client(http1=False, http2=True, timeout=START_TIMEOUT) as client:
        for key, status in [(site.other_key, 413), ("wrong", 401)] * 3:
            assert client.post(url, content=b"x" * (8 << 20), headers={"Agent-Key": key}).status_code == status
