"""Answers in the formats of OpenAI, Anthropic and Gemini."""

import http.server
import json

WORDS = ["Hello", " world"]
# A stream that is asked for this sends its first word, and then waits for the gateway to hang up.
STALL = "stall"


def openai_answer():
    message = {"role": "assistant", "content": "".join(WORDS)}
    return {"id": "1", "object": "chat.completion", "choices": [{"index": 0, "message": message}]}


def openai_events():
    for word in WORDS:
        choice = {"index": 0, "delta": {"content": word}}
        yield None, {"id": "1", "object": "chat.completion.chunk", "choices": [choice]}
    yield None, "[DONE]"


def anthropic_answer(words=WORDS):
    content = [{"type": "text", "text": "".join(words)}] if words else []
    usage = {"input_tokens": 3, "output_tokens": len(words)}
    return {"id": "1", "type": "message", "role": "assistant", "model": "small", "content": content, "usage": usage}


def anthropic_events():
    events = [
        {"type": "message_start", "message": anthropic_answer([])},
        {"type": "content_block_start", "index": 0, "content_block": {"type": "text", "text": ""}},
        *({"type": "content_block_delta", "index": 0, "delta": {"type": "text_delta", "text": word}} for word in WORDS),
        {"type": "content_block_stop", "index": 0},
        {"type": "message_delta", "delta": {"stop_reason": "end_turn"}, "usage": {"output_tokens": len(WORDS)}},
        {"type": "message_stop"},
    ]
    return ((event["type"], event) for event in events)


def gemini_answer(words=WORDS):
    return {"candidates": [{"content": {"role": "model", "parts": [{"text": "".join(words)}]}}]}


def gemini_events():
    return ((None, gemini_answer([word])) for word in WORDS)


class LlmUpstream(http.server.ThreadingHTTPServer):
    """Keeps the target and the headers of each request."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.requests = []


class Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_POST(self):
        self.server.requests.append(f"{self.path}\n{self.headers}")
        body = self.rfile.read(int(self.headers["Content-Length"])).decode()
        if "/chat/completions" in self.path:
            answer, events = openai_answer, openai_events
        elif "/messages" in self.path:
            answer, events = anthropic_answer, anthropic_events
        else:
            answer, events = gemini_answer, gemini_events
        self.send_response(200)
        if json.loads(body).get("stream") or ":stream" in self.path:
            self.send_events(events(), STALL in body)
        else:
            self.send_json(answer())

    def send_json(self, answer):
        body = json.dumps(answer).encode()
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", len(body))
        self.end_headers()
        self.wfile.write(body)

    def send_events(self, events, stalls):
        self.send_header("Content-Type", "text/event-stream")
        self.send_header("Transfer-Encoding", "chunked")
        self.end_headers()
        for name, data in events:
            data = data if isinstance(data, str) else json.dumps(data)
            event = (f"event: {name}\n" if name else "") + f"data: {data}\n\n"
            self.wfile.write(b"%x\r\n%s\r\n" % (len(event), event.encode()))
            if stalls and WORDS[0] in data:
                self.close_connection = True
                self.rfile.read()
                return
        self.wfile.write(b"0\r\n\r\n")

    def log_message(self, *_):
        pass
