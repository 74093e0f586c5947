"""Both official MCP clients go from the gateway's URL to a tool call, and are told nothing else."""

import asyncio
import re
import subprocess

import httpx
import httpx2
import pytest
from issuer import Issuer
from mcp import Client
from mcp.client.auth import AuthorizationCodeResult, OAuthClientProvider
from mcp.client.streamable_http import streamable_http_client
from mcp.shared.auth import OAuthClientMetadata
from support import START_TIMEOUT, Wardkey, code_blocks, free_port, node_command

# Nothing listens there: the stand-in for a browser stops at this redirect.
CALLBACK = "http://127.0.0.1:1/callback"

NODE_CLIENT = """
import { createInterface } from "node:readline";
import { UnauthorizedError } from "@modelcontextprotocol/sdk/client/auth.js";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";

const [url, redirectUrl] = process.argv.slice(2);
const codes = createInterface({ input: process.stdin })[Symbol.asyncIterator]();
const saved = {};
const authProvider = {
  redirectUrl,
  clientMetadata: { redirect_uris: [redirectUrl], token_endpoint_auth_method: "none" },
  clientInformation: () => saved.client,
  saveClientInformation: (client) => { saved.client = client; },
  tokens: () => saved.tokens,
  saveTokens: (tokens) => { saved.tokens = tokens; },
  codeVerifier: () => saved.verifier,
  saveCodeVerifier: (verifier) => { saved.verifier = verifier; },
  redirectToAuthorization: (page) => console.log(page.href),
};
for (let attempt = 0; attempt < 3; attempt++) {
  const transport = new StreamableHTTPClientTransport(new URL(url), { authProvider });
  const client = new Client({ name: "test", version: "1" });
  try {
    await client.connect(transport);
    console.log((await client.callTool({ name: "add", arguments: { a: 2, b: 3 } })).content[0].text);
    break;
  } catch (error) {
    if (!(error instanceof UnauthorizedError)) throw error;
    await transport.finishAuth((await codes.next()).value);
  }
}
process.exit(0);
"""


def browse(url):
    """Follows the issuer's redirects as a browser would, and returns the callback's parameters."""
    with httpx.Client() as browser:
        while not url.startswith(CALLBACK):
            answer = browser.get(url)
            assert answer.next_request, answer.text
            url = str(answer.next_request.url)
    parameters = dict(httpx.URL(url).params)
    assert "code" in parameters, parameters
    return parameters


class Storage:
    tokens = client = None

    async def get_tokens(self):
        return self.tokens

    async def set_tokens(self, tokens):
        self.tokens = tokens

    async def get_client_info(self):
        return self.client

    async def set_client_info(self, client):
        self.client = client


def python_client(url, _folder):
    callbacks = []

    async def open_page(page):
        callbacks.append(browse(page))

    async def read_callback():
        return AuthorizationCodeResult(**callbacks.pop())

    async def call():
        metadata = OAuthClientMetadata(
            redirect_uris=[CALLBACK], token_endpoint_auth_method="none", grant_types=["authorization_code"]
        )
        auth = OAuthClientProvider(url, metadata, Storage(), open_page, read_callback)
        transport = streamable_http_client(url, http_client=httpx2.AsyncClient(auth=auth))
        async with asyncio.timeout(START_TIMEOUT), Client(transport) as client:
            return (await client.call_tool("add", {"a": 2, "b": 3})).content[0].text

    return asyncio.run(call())


def node_client(url, folder):
    command = [*node_command(folder, "client", NODE_CLIENT), url, CALLBACK]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        while (line := process.stdout.readline().strip()).startswith("http"):
            print(browse(line)["code"], file=process.stdin, flush=True)
    return line


def without(*settings):
    return lambda config: re.sub(rf"(?m)^({'|'.join(settings)}) = \"http.*", "", config)


# An edit of the manual's settings, and the URL that the client is given.
SETUPS = {
    "as-in-the-manual": (lambda config: config, "http://127.0.0.1:{}/proxy/notes/mcp"),
    "no-audience": (without("audience"), "http://127.0.0.1:{}/proxy/notes/mcp"),
    "no-public-url": (without("audience", "public_url"), "http://127.0.0.1:{}/proxy/notes/mcp"),
    "own-host": (lambda config: without("audience")(config) + 'hosts = ["localhost"]', "http://localhost:{}/mcp"),
    "with-a-rule": (
        lambda config: config + 'rules = [{ methods = ["POST"], path = "/mcp", scopes = ["notes:write"] }]',
        "http://127.0.0.1:{}/proxy/notes/mcp",
    ),
}


@pytest.fixture(scope="module")
def issuer(tmp_path_factory):
    with Issuer(tmp_path_factory.mktemp("issuer")) as issuer:
        yield issuer


@pytest.mark.parametrize("client", [python_client, node_client])
@pytest.mark.parametrize("setup", SETUPS)
def test_a_client_signs_in_and_calls_a_tool(issuer, app_upstream, tmp_path, client, setup):
    edit, url = SETUPS[setup]
    port = free_port()
    [(_, config)] = code_blocks("jwt.md", "Signing in to a service")
    config = config.replace("127.0.0.1:9000", f"127.0.0.1:{app_upstream.port}")
    config = config.replace("https://api.example.com", f"http://127.0.0.1:{port}")
    config = config.replace("https://id.example.com", issuer.url)
    with Wardkey(tmp_path, edit(config)).serve(port):
        assert client(url.format(port), tmp_path) == "5"
