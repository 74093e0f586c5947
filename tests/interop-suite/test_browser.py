"""Chromium, on a page of another origin."""

import http.server

import pytest
from gateway import gateway_for
from playwright.sync_api import Error, sync_playwright
from support import debian_program, in_thread

FETCHED = "return [response.status, response.headers.get('www-authenticate'), await response.text()];"
FIRST_MESSAGE = """
return new Promise((resolve, reject) => {
  socket.onmessage = (message) => resolve([socket.protocol, message.data]);
  socket.onerror = () => reject(new Error("no socket"));
  window.closing = new Promise((closed) => (socket.onclose = (event) => closed(event.wasClean)));
});
"""


class BlankPage(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.end_headers()


class Site:
    def __init__(self, gateway, browser, page_port):
        self.gateway = gateway
        self.browser = browser
        self.page_port = page_port

    def run(self, key, ending, host="127.0.0.1", edit=lambda script: script):
        """Runs the manual's script and then `ending`, on a new page of this host."""
        self.page = self.browser.new_page()
        self.page.goto(f"http://{host}:{self.page_port}/")
        return self.page.evaluate(f"async (KEY) => {{ {edit(self.gateway.snippet('js'))} {ending} }}", key)


@pytest.fixture(scope="module")
def site(app_upstream, tmp_path_factory):
    pages = http.server.ThreadingHTTPServer(("127.0.0.1", 0), BlankPage)
    allow = lambda config: config.replace("https://app.example.com", f"http://127.0.0.1:{pages.server_port}")
    folder = tmp_path_factory.mktemp("browser")
    with in_thread(pages), gateway_for("Browsers", folder, app_upstream.port, allow) as gateway:
        with sync_playwright() as playwright:
            arguments = ["--disable-gpu", "--disable-quic", "--no-proxy-server"]
            browser = playwright.chromium.launch(executable_path=debian_program("chromium"), args=arguments)
            yield Site(gateway, browser, pages.server_port)


def test_a_cross_origin_fetch_is_answered(site):
    status, _, seen = site.run(site.gateway.agent()["key"], FETCHED)
    assert status == 200 and '"x-wardkey-owner":"ada"' in seen


def test_a_refusal_is_readable(site):
    status, challenge, problem = site.run("wrong", FETCHED)
    assert status == 401 and challenge.startswith("Bearer") and "invalid_key" in problem


def test_another_origin_cannot_fetch(site):
    with pytest.raises(Error, match="Failed to fetch"):
        site.run(site.gateway.agent()["key"], FETCHED, host="localhost")


def test_a_websocket_opens_without_its_key_and_breaks_on_a_revoke(site):
    agent = site.gateway.agent()
    protocol, seen = site.run(agent["key"], FIRST_MESSAGE)
    assert protocol == "chat" and agent["key"] not in seen
    site.gateway.revoke(agent)
    assert site.page.evaluate("window.closing") is False


def test_a_websocket_needs_no_other_subprotocol(site):
    key = site.gateway.agent()["key"]
    _, seen = site.run(key, FIRST_MESSAGE, edit=lambda script: script.replace('"chat", ', ""))
    assert "sec-websocket-protocol" not in seen
