"""The manual's receiver, which uses the reference `standardwebhooks` package."""

import http.server
import queue
import re
import secrets
from base64 import b64encode

import pytest
from standardwebhooks import WebhookVerificationError
from support import START_TIMEOUT, Wardkey, code_blocks, in_thread


class Receiver(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.server.deliveries.put((body, dict(self.headers)))
        self.send_response(204)
        self.end_headers()


@pytest.fixture(scope="module")
def delivery(tmp_path_factory):
    """One delivery's body and headers, and the manual's function that checks them."""
    blocks = dict(code_blocks("webhooks.md", "Receiving"))
    secret = "whsec_" + b64encode(secrets.token_bytes(32)).decode()
    receiver = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Receiver)
    receiver.deliveries = queue.Queue()
    config = re.sub(r'url = ".*?"', f'url = "http://127.0.0.1:{receiver.server_port}/"', blocks["toml"])
    wardkey = Wardkey(tmp_path_factory.mktemp("webhooks"), config, {"HOOK_SECRET": secret})
    variables = {"HOOK_SECRET": secret}
    exec(blocks["python"], variables)
    wardkey.run("migrate")
    with in_thread(receiver), wardkey.serve():
        wardkey.run("key create --owner ada --name Größe-鍵")
        yield (*receiver.deliveries.get(timeout=START_TIMEOUT), variables["receive"])


def test_the_reference_package_verifies_a_delivery(delivery):
    body, headers, receive = delivery
    event = receive(body, headers)
    assert list(event) == ["type", "timestamp", "data"]
    assert event["type"] == "key.create" and event["data"]["detail"]["name"] == "Größe-鍵"


def test_a_changed_body_is_refused(delivery):
    body, headers, receive = delivery
    with pytest.raises(WebhookVerificationError):
        receive(body.replace(b"ada", b"eve"), headers)
