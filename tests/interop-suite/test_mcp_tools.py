"""Rights to tools, as both official MCP clients meet them, on the current and an earlier revision."""

import asyncio
import json
import subprocess

import pytest
from gateway import gateway_for
from mcp import Client
from support import START_TIMEOUT, code_blocks, node_command

CURRENT = "2026-07-28"
EARLIER = "2025-11-25"
TOOLS = ["read_note", "delete_note", "add"]

NODE_CLIENT = """
import { Client } from "@modelcontextprotocol/sdk/client/index.js";

const [kind, revision, ...names] = process.argv.slice(2);
const transport = { http, sse }[kind];
// This client always offers its newest revision, and takes an earlier one if the server picks it.
const send = transport.send.bind(transport);
transport.send = (message, options) => {
  if (message.method === "initialize") message.params.protocolVersion = revision;
  return send(message, options);
};
const client = new Client({ name: "test", version: "1" });
await client.connect(transport);
const { tools } = await client.listTools();
const outcome = { listed: tools.map((tool) => tool.name), revision: transport._protocolVersion };
for (const name of names) {
  outcome[name] = await client.callTool({ name }).then((result) => result.content[0].text, String);
}
console.log(JSON.stringify(outcome));
process.exit(0);
"""


def python_client(gateway, agent, transport, revision):
    async def run():
        mode = "auto" if revision == CURRENT else "legacy"
        async with asyncio.timeout(START_TIMEOUT), Client(gateway.python(agent)[transport], mode=mode) as client:
            listed = [tool.name for tool in (await client.list_tools()).tools]
            outcome = {"listed": listed, "revision": client.protocol_version}
            for name in TOOLS:
                try:
                    outcome[name] = (await client.call_tool(name, {})).content[0].text
                except Exception as error:
                    outcome[name] = str(error)
            return outcome

    return asyncio.run(run())


def node_client(gateway, agent, transport, revision):
    source = f"const KEY = {agent['key']!r};\n{gateway.snippet('js')}{NODE_CLIENT}"
    command = node_command(gateway.wardkey.folder, "client", source) + [transport, revision, *TOOLS]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=START_TIMEOUT).stdout)


@pytest.fixture(scope="module")
def gateway(app_upstream, tmp_path_factory):
    [(_, tools)] = code_blocks("models-and-tools.md", "Rights to tools")
    tools = tools[tools.index("api = ") :]
    with gateway_for("MCP", tmp_path_factory.mktemp("tools"), app_upstream.port, lambda config: config + tools) as gateway:
        yield gateway


@pytest.fixture(
    params=[
        (python_client, "http", CURRENT),
        (python_client, "http", EARLIER),
        (node_client, "http", EARLIER),
        (node_client, "http", "2025-03-26"),
        (node_client, "sse", "2024-11-05"),
    ],
    ids=lambda param: f"{param[0].__name__}-{param[1]}-{param[2]}",
)
def session(request, gateway):
    client, transport, revision = request.param

    def run(agent):
        outcome = client(gateway, agent, transport, revision)
        assert outcome["revision"] == revision
        return outcome

    return run


def test_a_reader_sees_and_calls_only_its_tools_and_is_told_why(gateway, session):
    outcome = session(gateway.agent())
    assert outcome["listed"] == ["read_note"]
    assert outcome["read_note"] == "a note"
    assert "needs a scope that the caller lacks. Needed: notes:write" in outcome["delete_note"]
    assert "is not allowed" in outcome["add"]


def test_a_scope_opens_its_tools(gateway, session):
    agent = gateway.agent()
    gateway.wardkey.run(f"key update {agent['keyId']} --scope notes:write")
    outcome = session(agent)
    assert outcome["listed"] == ["read_note", "delete_note"]
    assert outcome["delete_note"] == "deleted"
