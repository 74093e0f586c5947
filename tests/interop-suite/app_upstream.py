"""An MCP server on each transport, and a chat service for browsers. Takes its port as an argument."""

import sys

import anyio
import uvicorn
from mcp.server import MCPServer
from mcp.server.mcpserver import Context
from starlette.responses import JSONResponse
from starlette.routing import Route, WebSocketRoute

notes = MCPServer("notes")


@notes.tool()
def add(a: int, b: int) -> str:
    return str(a + b)


@notes.tool()
def read_note() -> str:
    return "a note"


@notes.tool()
def delete_note() -> str:
    return "deleted"


@notes.tool()
async def stall(context: Context) -> str:
    """Reports progress once, and never answers."""
    await context.report_progress(1)
    await anyio.sleep_forever()


async def mcp_over_websocket(socket):
    """The Python SDK has no server for this transport, so this answers two of the tools."""
    await socket.accept(subprotocol="mcp")
    async for message in socket.iter_json():
        params = message.get("params", {})
        if message["method"] == "initialize":
            info = {"name": "notes", "version": "1"}
            result = {"protocolVersion": params["protocolVersion"], "capabilities": {"tools": {}}, "serverInfo": info}
            await socket.send_json({"jsonrpc": "2.0", "id": message["id"], "result": result})
        elif params.get("name") == "add":
            result = {"content": [{"type": "text", "text": add(**params["arguments"])}]}
            await socket.send_json({"jsonrpc": "2.0", "id": message["id"], "result": result})
        elif params.get("name") == "stall":
            progress = {"progressToken": params["_meta"]["progressToken"], "progress": 1}
            await socket.send_json({"jsonrpc": "2.0", "method": "notifications/progress", "params": progress})


async def rooms(request):
    return JSONResponse(dict(request.headers))


async def chat(socket):
    """Picks the first subprotocol, and sends the handshake's headers."""
    await socket.accept(subprotocol=next(iter(socket.scope["subprotocols"]), None))
    await socket.send_json(dict(socket.headers))
    async for _ in socket.iter_text():
        pass


app = notes.streamable_http_app()
app.routes.extend(notes.sse_app().routes)
app.routes.extend([WebSocketRoute("/ws", mcp_over_websocket), Route("/rooms", rooms), WebSocketRoute("/socket", chat)])
uvicorn.run(app, host="127.0.0.1", port=int(sys.argv[1]))
