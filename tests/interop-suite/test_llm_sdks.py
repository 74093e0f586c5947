"""The OpenAI, Azure OpenAI, Anthropic and Gemini SDKs."""

import time

import pytest
from gateway import UPSTREAM_SECRET, gateway_for
from llm_upstream import STALL, WORDS, LlmUpstream
from support import in_thread


def chat(prompt):
    return {"model": "small", "max_tokens": 16, "messages": [{"role": "user", "content": prompt}]}


class OpenAi:
    def __init__(self, client):
        self.client = client

    def ask(self, prompt):
        return self.client.chat.completions.create(**chat(prompt)).choices[0].message.content

    def stream(self, prompt):
        for chunk in self.client.chat.completions.create(**chat(prompt), stream=True):
            yield chunk.choices[0].delta.content


class Anthropic:
    def __init__(self, client):
        self.client = client

    def ask(self, prompt):
        return self.client.messages.create(**chat(prompt)).content[0].text

    def stream(self, prompt):
        with self.client.messages.stream(**chat(prompt)) as stream:
            yield from stream.text_stream


class Gemini:
    def __init__(self, client):
        self.client = client

    def ask(self, prompt):
        return self.client.models.generate_content(model="small", contents=prompt).text

    def stream(self, prompt):
        for chunk in self.client.models.generate_content_stream(model="small", contents=prompt):
            yield chunk.text


SDKS = {"OpenAI": OpenAi, "Azure OpenAI": OpenAi, "Anthropic": Anthropic, "Gemini": Gemini}


class Site:
    def __init__(self, gateway, upstream, sdk_class):
        self.gateway = gateway
        self.upstream = upstream
        self.sdk_class = sdk_class

    def sdk(self, agent):
        return self.sdk_class(self.gateway.python(agent)["client"])


@pytest.fixture(scope="module", params=SDKS)
def site(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("llm")
    with in_thread(LlmUpstream()) as upstream, gateway_for(request.param, folder, upstream.server_port) as gateway:
        yield Site(gateway, upstream, SDKS[request.param])


def test_a_call_is_answered_with_and_without_streaming(site):
    sdk = site.sdk(site.gateway.agent())
    assert sdk.ask("hi") == "".join(WORDS)
    assert list(sdk.stream("hi")) == WORDS


def test_the_provider_gets_its_own_credential_and_nothing_of_the_callers(site):
    agent = site.gateway.agent()
    site.sdk(agent).ask("hi")
    seen = site.upstream.requests[-1]
    assert UPSTREAM_SECRET in seen
    assert agent["key"] not in seen and "x-wardkey" not in seen.lower()


def test_a_revoke_during_a_stream_is_an_error(site):
    agent = site.gateway.agent()
    stream = site.sdk(agent).stream(STALL)
    assert next(stream) == WORDS[0]
    site.gateway.revoke(agent)
    with pytest.raises(Exception, match="(?i)connection|incomplete"):
        list(stream)


@pytest.mark.parametrize("limit, code", [("--quota 1/day", "quota_exceeded"), ("--rate-limit 1/day", "rate_limited")])
def test_a_spent_limit_fails_at_once(site, limit, code, monkeypatch):
    sdk = site.sdk(site.gateway.agent(limit))
    sdk.ask("hi")
    monkeypatch.setattr(time, "sleep", lambda seconds: pytest.fail(f"the SDK waits {seconds} s"))
    with pytest.raises(Exception, match="429") as raised:
        sdk.ask("hi")
    assert raised.value.response.json()["code"] == code
