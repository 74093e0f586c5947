"""Answers in the formats of OpenAI, Anthropic and Gemini."""

import http.server
import json
import threading

WORDS = ["Hello", " world"]
# A stream that is asked for this sends its first word, and then waits for the gateway to hang up.
STALL = "stall"
# A call that is asked for this is answered once the upstream's `go` is set.
WAIT = "wait"
# Every answer takes this many tokens. One of the input's is cached, and one of the output's is reasoning.
INPUT_TOKENS = 11
OUTPUT_TOKENS = 7

OPENAI_USAGE = {
    "prompt_tokens": INPUT_TOKENS,
    "completion_tokens": OUTPUT_TOKENS,
    "prompt_tokens_details": {"cached_tokens": 1},
    "completion_tokens_details": {"reasoning_tokens": 1},
}


def openai_answer():
    message = {"role": "assistant", "content": "".join(WORDS)}
    choices = [{"index": 0, "message": message}]
    return {"id": "1", "object": "chat.completion", "choices": choices, "usage": OPENAI_USAGE}


def openai_events(request):
    chunk = {"id": "1", "object": "chat.completion.chunk"}
    for word in WORDS:
        yield None, {**chunk, "choices": [{"index": 0, "delta": {"content": word}}]}
    if request.get("stream_options", {}).get("include_usage"):
        yield None, {**chunk, "choices": [], "usage": OPENAI_USAGE}
    yield None, "[DONE]"


def response_answer():
    usage = {"input_tokens": INPUT_TOKENS, "output_tokens": OUTPUT_TOKENS}
    return {"id": "1", "object": "response", "status": "completed", "error": None, "output": [], "usage": usage}


def response_events(_):
    started = {**response_answer(), "status": "in_progress", "usage": None}
    for name, response in [("response.created", started), ("response.completed", response_answer())]:
        yield name, {"type": name, "response": response}


def anthropic_answer(words=WORDS):
    content = [{"type": "text", "text": "".join(words)}] if words else []
    output_tokens = OUTPUT_TOKENS if words else 1
    usage = {"input_tokens": INPUT_TOKENS - 1, "cache_read_input_tokens": 1, "output_tokens": output_tokens}
    return {"id": "1", "type": "message", "role": "assistant", "model": "small", "content": content, "usage": usage}


def anthropic_events(_):
    events = [
        {"type": "message_start", "message": anthropic_answer([])},
        {"type": "content_block_start", "index": 0, "content_block": {"type": "text", "text": ""}},
        *({"type": "content_block_delta", "index": 0, "delta": {"type": "text_delta", "text": word}} for word in WORDS),
        {"type": "content_block_stop", "index": 0},
        {"type": "message_delta", "delta": {"stop_reason": "end_turn"}, "usage": {"output_tokens": OUTPUT_TOKENS}},
        {"type": "message_stop"},
    ]
    return ((event["type"], event) for event in events)


def gemini_answer(words=WORDS):
    candidate = {"content": {"role": "model", "parts": [{"text": "".join(words)}]}}
    usage = {"promptTokenCount": INPUT_TOKENS}
    if WORDS[-1] in words:
        candidate["finishReason"] = "STOP"
        usage |= {"candidatesTokenCount": OUTPUT_TOKENS - 1, "thoughtsTokenCount": 1}
    return {"candidates": [candidate], "usageMetadata": usage}


def gemini_events(_):
    return ((None, gemini_answer([word])) for word in WORDS)


class LlmUpstream(http.server.ThreadingHTTPServer):
    """Keeps the target and the headers of each request."""

    request_queue_size = 64

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.requests = []
        self.go = threading.Event()


class Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_POST(self):
        self.server.requests.append(f"{self.path}\n{self.headers}")
        body = self.rfile.read(int(self.headers["Content-Length"])).decode()
        if "/chat/completions" in self.path:
            answer, events = openai_answer, openai_events
        elif "/responses" in self.path:
            answer, events = response_answer, response_events
        elif "/messages" in self.path:
            answer, events = anthropic_answer, anthropic_events
        else:
            answer, events = gemini_answer, gemini_events
        if WAIT in body:
            self.server.go.wait()
        self.send_response(200)
        request = json.loads(body)
        if request.get("stream") or ":stream" in self.path:
            self.send_events(events(request), STALL in body)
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
