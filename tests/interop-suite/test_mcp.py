"""Both official MCP clients, over each transport that reaches a server by URL."""

import asyncio
import json
import subprocess
import urllib.request

import pytest
from gateway import gateway_for
from mcp import Client
from support import START_TIMEOUT, node_command

NODE_CLIENT = """
import { Client } from "@modelcontextprotocol/sdk/client/index.js";

const [transport, name] = process.argv.slice(2);
const client = new Client({ name: "test", version: "1" });
const finish = (outcome) => { console.log(JSON.stringify(outcome)); process.exit(0); };
try {
  await client.connect({ http, sse, websocket }[transport]);
  const onprogress = () => {
    // A transport reports a broken stream here, and leaves the call to its timeout.
    client.onerror = (error) => finish({ error: String(error) });
    console.log("progress");
  };
  const result = await client.callTool({ name, arguments: { a: 2, b: 3 } }, undefined, { onprogress });
  finish({ text: result.content[0].text });
} catch (error) {
  finish({ error: String(error) });
}
"""


def python_client(gateway, agent, transport, tool, on_progress):
    async def progress(*_):
        on_progress()

    async def call():
        async with asyncio.timeout(START_TIMEOUT), Client(gateway.python(agent)[transport]) as client:
            result = await client.call_tool(tool, {"a": 2, "b": 3}, progress_callback=progress)
            return result.content[0].text

    try:
        return {"text": asyncio.run(call())}
    except TimeoutError:
        raise
    except Exception as error:
        return {"error": repr(error)}


def node_client(gateway, agent, transport, tool, on_progress):
    source = f"const KEY = {agent['key']!r};\n{gateway.snippet('js')}{NODE_CLIENT}"
    command = node_command(gateway.wardkey.folder, "client", source) + [transport, tool]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        while (line := process.stdout.readline()) == "progress\n":
            on_progress()
    assert "timed out" not in line
    return json.loads(line)


@pytest.fixture(scope="module")
def gateway(app_upstream, tmp_path_factory):
    with gateway_for("MCP", tmp_path_factory.mktemp("mcp"), app_upstream.port) as gateway:
        yield gateway


@pytest.fixture(params=["python-http", "python-sse", "node-http", "node-sse", "node-websocket"])
def call(request, gateway):
    language, transport = request.param.split("-")
    client = {"python": python_client, "node": node_client}[language]
    return lambda agent, tool, on_progress=None: client(gateway, agent, transport, tool, on_progress)


def test_a_tool_is_called(gateway, call):
    assert call(gateway.agent(), "add") == {"text": "5"}


def test_a_revoke_during_a_call_is_an_error(gateway, call):
    agent = gateway.agent()
    revoked = []
    outcome = call(agent, "stall", lambda: revoked.append(gateway.revoke(agent)))
    assert revoked and "error" in outcome


def test_a_spent_quota_is_an_error(gateway, call):
    agent = gateway.agent("--quota 1/day")
    request = urllib.request.Request(f"http://127.0.0.1:{gateway.port}/v1/whoami", headers={"X-API-Key": agent["key"]})
    urllib.request.urlopen(request).close()
    assert "error" in call(agent, "add")
