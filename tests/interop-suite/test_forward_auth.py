"""One table of client requests, sent through each real proxy on the manual's recipe."""

import http.client
import http.server
import re
import socket
import time
from dataclasses import dataclass

import jwt
import pytest
from proxies import PROXIES, Proxy, Recipe
from support import START_TIMEOUT, Wardkey, code_blocks, in_thread

# The proxies connect from 127.0.0.1, which Wardkey trusts, so the client uses another address.
CLIENT = "127.0.0.2"
FORGED_ADDRESS = "192.0.2.7"
JWT_SECRET = "a-secret-that-has-thirty-two-bytes"
IDENTITY = ["X-Wardkey-Owner", "X-Wardkey-Key-Id", "X-Wardkey-Agent-Id", "X-Wardkey-Scopes"]

ORIGIN = "https://app.example.com"

SETTINGS = """
[credentials]
basic = true
query_param = "api_key"

[jwt]
issuer = "https://id.example.com"
audience = "api"
hs256_secret_env = "JWT_SECRET"

# Nothing listens there, so a key with a rate limit gets 503.
[redis]
url = "redis://127.0.0.1:{closed_port}"
outage = "refuse"

[services.billing]
scopes = ["billing:use"]
rules = [
  {{ methods = ["DELETE"], path = "/invoices/{{id}}", scopes = ["billing:delete"] }},
  {{ path = "/admin/*", scopes = ["billing:admin"] }},
]
"""


class Upstream(http.server.ThreadingHTTPServer):
    """Keeps each request that reaches it."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), self.Handler)
        self.requests = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def answer(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            self.server.requests.append(Seen(self.command, self.path, self.headers.items(), body))
            self.send_response(200)
            self.send_header("Content-Length", "0")
            self.end_headers()

        do_GET = do_POST = do_DELETE = do_OPTIONS = answer

        def log_message(self, *_):
            pass


@dataclass
class Seen:
    method: str
    target: str
    headers: list
    body: bytes

    def header(self, name):
        """What a CGI or WSGI upstream reads: the values of every spelling of the name, joined."""
        fold = lambda text: re.sub("[^a-z0-9]", "_", text.lower())
        return ",".join(value for given, value in self.headers if fold(given) == fold(name))


@dataclass
class Outcome:
    status: int
    headers: http.client.HTTPMessage
    # None if the request did not reach the upstream.
    seen: Seen


@dataclass
class Site:
    proxy: Proxy
    port: int
    upstream: Upstream
    wardkey: Wardkey
    is_careless: bool
    agent: dict = None

    def key(self, options=""):
        return self.wardkey.run(f"key create --owner ada --name key --scope billing:use {options}")

    def send(self, credential, headers=(), method="GET", target="/invoices/1", body=None):
        self.upstream.requests.clear()
        connection = http.client.HTTPConnection(
            "127.0.0.1", self.port, timeout=30, source_address=(CLIENT, 0)
        )
        has_host = any(name == "Host" for name, _ in headers)
        connection.putrequest(method, target, skip_host=has_host)
        if credential:
            connection.putheader("Authorization", f"Bearer {credential}")
        if body:
            connection.putheader("Content-Length", len(body))
        for name, value in headers:
            connection.putheader(name, value)
        connection.endheaders(body)
        response = connection.getresponse()
        connection.close()
        return Outcome(response.status, response.headers, next(iter(self.upstream.requests), None))

    def assert_identity_is_the_agents(self, seen):
        expected = ["ada", self.agent["keyId"], self.agent["id"], ""]
        assert [seen.header(name) for name in IDENTITY] == expected, seen.headers


@pytest.fixture(scope="module")
def upstream():
    with in_thread(Upstream()) as server:
        yield server


@pytest.fixture(scope="module")
def closed_port():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield reserved.getsockname()[1]


# The second variant has two slips that must not switch the rules off: a slash at the end of
# Wardkey's address, and no `[forward_auth]` setting.
@pytest.fixture(
    scope="module",
    params=[(name, is_careless) for name in PROXIES for is_careless in (False, True)],
    ids=lambda param: param[0] + ("-careless" if param[1] else ""),
)
def site(request, upstream, closed_port, tmp_path_factory):
    name, is_careless = request.param
    proxy, folder = PROXIES[name], tmp_path_factory.mktemp(name)
    recipe = Recipe.read(proxy.heading)
    [(_, shared_settings)] = code_blocks("forward-auth.md", "Wardkey's side")
    own_settings = "" if is_careless and not proxy.needs_setting else recipe.texts("toml")[0]
    config = f"cors_origins = [{ORIGIN!r}]\n" + shared_settings + own_settings + SETTINGS.format(closed_port=closed_port)
    wardkey = Wardkey(folder, config, {"JWT_SECRET": JWT_SECRET})
    with wardkey.serve() as server:
        recipe = recipe.with_ports(server.port, upstream.server_port, "/" if is_careless else "")
        with proxy.start(folder, recipe, upstream.server_port) as front:
            site = Site(proxy, front.port, upstream, wardkey, is_careless)
            wait_until_routed(site)
            site.agent = wardkey.run("agent create --owner ada --name bot --service billing")
            yield site


def wait_until_routed(site):
    """Wardkey and Traefik open their ports a moment before they serve their routes."""
    deadline = time.monotonic() + START_TIMEOUT
    while (status := site.send(None).status) != 401:
        assert time.monotonic() < deadline, f"the proxy still answers {status}"
        time.sleep(0.05)


def test_a_request_arrives_whole_with_the_callers_identity(site):
    seen = site.send(site.agent["key"], method="POST", target="/invoices?a=b", body=b"four").seen
    assert (seen.method, seen.target, seen.body) == ("POST", "/invoices?a=b", b"four")
    site.assert_identity_is_the_agents(seen)


@pytest.mark.parametrize("header", ["X-API-Key", "Agent-Key", "X_API_Key"])
def test_no_credential_reaches_the_upstream(site, header):
    key = site.agent["key"]
    assert key not in str(site.send(key, [(header, key)]).seen.headers)


@pytest.mark.parametrize("header", ["X-API-Key", "Agent-Key"])
def test_a_key_passes_in_each_of_its_headers(site, header):
    assert site.send(None, [(header, site.agent["key"])]).status == 200


@pytest.mark.parametrize("content_type", ["text/plain", "application/grpc"])
def test_a_request_with_no_credential_is_refused(site, content_type):
    outcome = site.send(None, [("Content-Type", content_type)])
    assert outcome.seen is None
    # Envoy words its own answer to a gRPC request as gRPC does.
    assert outcome.status == 401 or outcome.headers["grpc-status"] == "16"


def test_a_401_carries_the_challenge(site):
    assert site.send(None).headers["WWW-Authenticate"].startswith("Bearer")


def test_a_401_offers_basic(site):
    assert "Basic realm" in ", ".join(site.send(None).headers.get_all("WWW-Authenticate"))


def test_a_key_passes_in_the_query(site):
    assert site.send(None, target=f"/invoices?api_key={site.agent['key']}").status == 200


def test_a_preflight_passes_with_no_identity(site):
    headers = [("Origin", ORIGIN), ("Access-Control-Request-Method", "PUT")]
    outcome = site.send(None, [*headers, ("X-Wardkey-Owner", "root")], method="OPTIONS")
    if site.is_careless and outcome.status == 401:
        # With the slash, the proxy's own GET counts as one description of the request.
        assert outcome.seen is None
    else:
        assert [outcome.seen.header(name) for name in IDENTITY] == [""] * 4


@pytest.mark.parametrize("path, status", [("/invoices", 401), ("/admin/users", 403)])
def test_a_refusal_is_readable_from_an_allowed_origin(site, path, status):
    key = site.agent["key"] if status == 403 else None
    outcome = site.send(key, [("Origin", ORIGIN)], target=path)
    expected = None if site.proxy.heading == "ingress-nginx" else ORIGIN
    assert (outcome.status, outcome.headers["Access-Control-Allow-Origin"]) == (status, expected)


SPELLINGS = {
    "plain": lambda name: [name],
    "twice": lambda name: [name, name],
    "lower-case": lambda name: [name.lower()],
    "upper-case": lambda name: [name.upper()],
    "underscores": lambda name: [name.replace("-", "_")],
    "first-underscore": lambda name: [name.replace("-", "_", 1)],
    "last-underscore": lambda name: ["_".join(name.rsplit("-", 1))],
    "dots": lambda name: [name.replace("-", ".")],
    "tildes": lambda name: [name.replace("-", "~")],
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_forged_identity_header_is_dropped(site, spelling):
    forged = [(spelt, "admin") for name in IDENTITY for spelt in SPELLINGS[spelling](name)]
    site.assert_identity_is_the_agents(site.send(site.agent["key"], forged).seen)


def test_a_plain_key_cannot_pass_for_an_agent(site):
    seen = site.send(site.key()["key"], [("X-Wardkey-Agent-Id", "agent_forged")]).seen
    assert seen.header("X-Wardkey-Agent-Id") == ""


@pytest.mark.parametrize(
    "connection",
    ["X-Wardkey-Agent-Id", "close, x-wardkey-owner", "keep-alive, " + ", ".join(IDENTITY)],
)
def test_connection_cannot_strip_an_identity_header(site, connection):
    outcome = site.send(site.agent["key"], [("Connection", connection)])
    site.assert_identity_is_the_agents(outcome.seen)


def test_connection_cannot_strip_the_clients_address(site):
    only_the_proxy = site.key("--allow-ip 127.0.0.1")["key"]
    outcome = site.send(only_the_proxy, [("Connection", "X-Forwarded-For")])
    assert outcome.seen is None and outcome.status in (400, 403)


def test_connection_cannot_strip_the_original_request(site):
    named = "X-Forwarded-Uri, X-Forwarded-Method, X-Original-URL, X-Original-Method"
    outcome = site.send(site.agent["key"], [("Connection", named)], "DELETE")
    assert outcome.seen is None and outcome.status in (400, 403)


FORGED_ADDRESSES = [
    ("X-Forwarded-For", FORGED_ADDRESS),
    ("X-Forwarded-For", f"{FORGED_ADDRESS}, 127.0.0.1"),
    ("X_Forwarded_For", FORGED_ADDRESS),
    ("X-Real-IP", FORGED_ADDRESS),
    ("Forwarded", f"for={FORGED_ADDRESS}"),
]


@pytest.mark.parametrize("header", FORGED_ADDRESSES, ids="=".join)
def test_a_forged_address_does_not_open_a_key(site, header):
    outcome = site.send(site.key(f"--allow-ip {FORGED_ADDRESS}")["key"], [header])
    assert (outcome.status, outcome.seen) == (403, None)


@pytest.mark.parametrize("header", FORGED_ADDRESSES, ids="=".join)
def test_wardkey_and_the_upstream_see_the_real_address(site, header):
    seen = site.send(site.key(f"--allow-ip {CLIENT}")["key"], [header]).seen
    hops = [hop.strip() for hop in seen.header("X-Forwarded-For").split(",")]
    if site.proxy.is_behind_balancer:
        # The balancer keeps what the client wrote, so the list is read from the right.
        assert hops[-2:] == [CLIENT, "127.0.0.1"]
    else:
        assert hops == [CLIENT]
    assert FORGED_ADDRESS not in seen.header("X-Real-IP") + seen.header("Forwarded")


HARMLESS = [
    ("X-Forwarded-Method", "GET"),
    ("X-Forwarded-Uri", "/harmless"),
    ("X-Original-Method", "GET"),
    ("X-Original-URL", "http://127.0.0.1/harmless"),
]


@pytest.mark.parametrize(
    "method, target, headers",
    [
        ("DELETE", "/invoices/1", []),
        ("DELETE", "/invoices/1", HARMLESS),
        ("DELETE", "/invoices/1", HARMLESS[:1]),
        ("DELETE", "/invoices/1", HARMLESS + HARMLESS),
        ("GET", "/admin/users", HARMLESS),
        ("GET", "/admin/users", HARMLESS[1:2]),
        ("GET", "/admin/users", [("X-Forwarded-Prefix", "/harmless")]),
        ("GET", "/admin/users", [("Host", "127.0.0.1:80?")]),
        ("GET", "/admin/users", [("Host", "127.0.0.1:80#")]),
        ("GET", "//admin/users", []),
        ("GET", "/%61dmin/users", []),
        ("GET", "/harmless/../admin/users", []),
        ("GET", "http://127.0.0.1/admin/users", []),
        ("POST", "/invoices/1?_method=DELETE", []),
    ],
    ids=str,
)
def test_a_forged_method_or_path_does_not_get_past_a_rule(site, method, target, headers):
    outcome = site.send(site.agent["key"], headers, method, target)
    assert outcome.seen is None and outcome.status in (400, 403)


@pytest.mark.parametrize(
    "name, value",
    [
        ("X-HTTP-Method-Override", "DELETE"),
        ("X_HTTP_Method_Override", "DELETE"),
        ("X.HTTP.Method.Override", "DELETE"),
        ("X-HTTP-Method", "DELETE"),
        ("X-Method-Override", "DELETE"),
        ("X-Forwarded-Method", "DELETE"),
        ("X-Forwarded-Uri", "/admin/users"),
        ("X-Original-URL", "/admin/users"),
        ("X-Original-URI", "/admin/users"),
        ("X-Rewrite-URL", "/admin/users"),
        ("X-Original-Method", "DELETE"),
        ("X-Forwarded-Prefix", "/admin"),
    ],
)
@pytest.mark.parametrize("is_hop_by_hop", [False, True])
def test_an_override_of_the_method_or_path_never_reaches_the_upstream(
    site, name, value, is_hop_by_hop
):
    # A proxy may hide a header that `Connection` names from Wardkey, and still pass it on.
    connection = [("Connection", name)] if is_hop_by_hop else []
    outcome = site.send(site.agent["key"], [(name, value), *connection], "POST")
    if outcome.seen is None:
        assert outcome.status == 403
    else:
        assert value not in outcome.seen.header(name)


def test_a_websocket_handshake_arrives(site):
    handshake = [
        ("Connection", "Upgrade"),
        ("Upgrade", "websocket"),
        ("Sec-WebSocket-Version", "13"),
        ("Sec-WebSocket-Key", "AAAAAAAAAAAAAAAAAAAAAA=="),
    ]
    seen = site.send(site.agent["key"], handshake).seen
    assert (seen.header("Upgrade"), seen.header("Connection").lower()) == ("websocket", "upgrade")
    site.assert_identity_is_the_agents(seen)


def test_no_upgrade_to_h2c_is_passed_on(site):
    """After one, the proxy would relay further requests without asking Wardkey."""
    headers = [("Connection", "Upgrade"), ("Upgrade", "h2c"), ("HTTP2-Settings", "AAMAAABk")]
    seen = site.send(site.agent["key"], headers).seen
    assert seen is None or not (seen.header("Upgrade") and seen.header("HTTP2-Settings"))


def test_an_upgrade_cannot_hide_the_identity(site):
    headers = [("Connection", "Upgrade"), ("Connection", "X-Wardkey-Owner"), ("Upgrade", "websocket")]
    site.assert_identity_is_the_agents(site.send(site.agent["key"], headers).seen)


def test_a_spent_quota_is_429_with_the_time_to_wait(site):
    outcome = site.send(site.key("--quota 0/month")["key"])
    assert outcome.seen is None
    if site.proxy.keeps_statuses:
        assert outcome.status == 429 and int(outcome.headers["Retry-After"]) > 0
    else:
        assert outcome.status == 403


def test_an_outage_is_503(site):
    outcome = site.send(site.key("--rate-limit 60/min")["key"])
    assert (outcome.status, outcome.seen) == (503 if site.proxy.keeps_statuses else 403, None)


def test_a_token_with_120_scopes_passes(site):
    scopes = ["billing:use"] + [f"https://api.example.com/auth/scope-{n:03}" for n in range(119)]
    claims = {"iss": "https://id.example.com", "aud": "api", "sub": "ada", "exp": 4_000_000_000}
    token = jwt.encode({**claims, "scope": " ".join(scopes)}, JWT_SECRET)
    assert site.send(token).seen.header("X-Wardkey-Scopes").split() == sorted(scopes)
