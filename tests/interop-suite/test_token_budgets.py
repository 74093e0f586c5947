"""Token budgets, as the OpenAI, Azure OpenAI, Anthropic and Gemini SDKs meet them."""

import concurrent.futures
import json
import re
import time
import urllib.request

import pytest
from gateway import gateway_for
from llm_upstream import INPUT_TOKENS, OUTPUT_TOKENS, WAIT, WORDS, LlmUpstream
from support import START_TIMEOUT, code_blocks, eventually, in_thread

# The manual's weights for `large*`.
INPUT_WEIGHT = 5
OUTPUT_WEIGHT = 20
QUOTA = 1_000_000


def chat(model, prompt, ceiling):
    return {"model": model, "max_tokens": ceiling, "messages": [{"role": "user", "content": prompt}]}


# Each of these makes one call, and returns the input and output tokens that its SDK reports.


def openai_call(client, is_streamed, model="large", prompt="hi", ceiling=100):
    request = chat(model, prompt, ceiling)
    if is_streamed:
        *_, answer = client.chat.completions.create(**request, stream=True, stream_options={"include_usage": True})
    else:
        answer = client.chat.completions.create(**request)
    return answer.usage.prompt_tokens, answer.usage.completion_tokens


def responses_call(client, is_streamed, model="large", prompt="hi", ceiling=100):
    answer = client.responses.create(model=model, input=prompt, max_output_tokens=ceiling, stream=is_streamed)
    usage = list(answer)[-1].response.usage if is_streamed else answer.usage
    return usage.input_tokens, usage.output_tokens


def anthropic_call(client, is_streamed, model="large", prompt="hi", ceiling=100):
    if is_streamed:
        with client.messages.stream(**chat(model, prompt, ceiling)) as stream:
            usage = stream.get_final_message().usage
    else:
        usage = client.messages.create(**chat(model, prompt, ceiling)).usage
    return usage.input_tokens + usage.cache_read_input_tokens, usage.output_tokens


def gemini_call(client, is_streamed, model="large", prompt="hi", ceiling=100):
    request = {"model": model, "contents": prompt, "config": {"max_output_tokens": ceiling}}
    if is_streamed:
        *_, answer = client.models.generate_content_stream(**request)
    else:
        answer = client.models.generate_content(**request)
    usage = answer.usage_metadata
    return usage.prompt_token_count, usage.candidates_token_count + usage.thoughts_token_count


# The heading in the page on clients, the `api`, and the call.
SDKS = {
    "openai": ("OpenAI", "openai", openai_call),
    "responses": ("OpenAI", "openai", responses_call),
    "azure": ("Azure OpenAI", "openai", openai_call),
    "anthropic": ("Anthropic", "anthropic", anthropic_call),
    "gemini": ("Gemini", "gemini", gemini_call),
}


class Site:
    def __init__(self, gateway, upstream, call):
        self.gateway = gateway
        self.upstream = upstream
        self.call = call

    def agent(self, quota=QUOTA, scope="models:large"):
        """A new agent, and its SDK's client."""
        agent = self.gateway.agent(f"--quota {quota}/total")
        self.gateway.wardkey.run(f"key update {agent['keyId']} --scope {scope}")
        return agent, self.gateway.python(agent)["client"]

    def spent(self, agent):
        request = urllib.request.Request(
            f"http://127.0.0.1:{self.gateway.port}/v1/limits", headers={"X-API-Key": agent["key"]}
        )
        with urllib.request.urlopen(request) as response:
            [left] = re.findall(r'"quotaRemaining": (\d+)', json.dumps(json.load(response)))
        return QUOTA - int(left)


def serve(name, folder):
    heading, api, call = SDKS[name]
    [budget] = [text for kind, text in code_blocks("models-and-tools.md", "Token budgets") if kind == "toml"]
    budget = budget[budget.index("api = ") :].replace('"openai"', f'"{api}"', 1)
    with (
        in_thread(LlmUpstream()) as upstream,
        gateway_for(heading, folder, upstream.server_port, lambda config: config + budget) as gateway,
    ):
        yield Site(gateway, upstream, call)


@pytest.fixture(scope="module", params=SDKS)
def site(request, tmp_path_factory):
    yield from serve(request.param, tmp_path_factory.mktemp("budget"))


@pytest.fixture
def openai_site(tmp_path):
    yield from serve("openai", tmp_path)


@pytest.mark.parametrize("is_streamed", [False, True])
def test_a_call_costs_the_usage_that_the_sdk_reports_times_the_weights(site, is_streamed):
    agent, client = site.agent()
    input_tokens, output_tokens = site.call(client, is_streamed)
    assert (input_tokens, output_tokens) == (INPUT_TOKENS, OUTPUT_TOKENS)
    assert site.spent(agent) == input_tokens * INPUT_WEIGHT + output_tokens * OUTPUT_WEIGHT


@pytest.mark.parametrize("options", [{}, {"stream_options": {"include_usage": False}}])
def test_a_stream_that_asks_for_no_usage_is_charged_and_gets_no_extra_chunk(openai_site, options):
    agent, client = openai_site.agent()
    chunks = client.chat.completions.create(**chat("large", "hi", 100), stream=True, **options)
    assert [chunk.choices[0].delta.content for chunk in chunks] == WORDS
    assert openai_site.spent(agent) == INPUT_TOKENS * INPUT_WEIGHT + OUTPUT_TOKENS * OUTPUT_WEIGHT


def test_twenty_parallel_calls_against_a_budget_for_three_admit_three(site):
    _, client = site.agent(quota=3_500)
    before = len(site.upstream.requests)
    with concurrent.futures.ThreadPoolExecutor(20) as pool:
        calls = [pool.submit(site.call, client, False, "small", WAIT, 1_000) for _ in range(20)]
        try:
            reached = lambda: len(site.upstream.requests) - before
            eventually("every call's decision", lambda: reached() + sum(call.done() for call in calls) == 20)
        finally:
            site.upstream.go.set()
    errors = [call.exception(START_TIMEOUT) for call in calls]
    assert errors.count(None) == reached() == 3
    assert all(re.search(r"429.*needs 10\d\d units", str(error)) for error in errors if error)


@pytest.mark.parametrize(
    "agent, model, reason",
    [
        ({}, "other", "other.* is not allowed"),
        ({"scope": "other"}, "large", "needs a scope.*models:large"),
        ({"quota": 50}, "small", r"needs 1\d\d units of quota, and the agent has 50 left"),
    ],
)
def test_the_sdk_shows_why_a_call_is_refused_and_does_not_retry(site, agent, model, reason, monkeypatch):
    _, client = site.agent(**agent)
    before = len(site.upstream.requests)
    monkeypatch.setattr(time, "sleep", lambda seconds: pytest.fail(f"the SDK waits {seconds} s"))
    with pytest.raises(Exception) as raised:
        site.call(client, False, model)
    assert re.search(reason, raised.value.message)
    assert len(site.upstream.requests) == before
