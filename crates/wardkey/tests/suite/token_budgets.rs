//! `TokenBudget`, in front of a handler that answers what each test says.

use std::sync::{Arc, Mutex};

use axum::Router;
use axum::body::{Body, Bytes};
use axum::extract::Request;
use futures_util::{StreamExt, stream};
use http::{HeaderMap, StatusCode};
use http_body_util::BodyExt;
use serde_json::{Value, json};
use tower::ServiceExt;
use wardkey::*;
use wardkey_harness::Reply;

use crate::support::*;

const QUOTA: u64 = 1_000_000;
const CHAT: &str = "/v1/chat/completions";
const USAGE: &str = r#"{"usage":{"prompt_tokens":10,"completion_tokens":5}}"#;
/// Holds 7 tokens of input and 100 of output.
const CALL: &str = r#"{"model":"small","max_tokens":100}"#;
const HOLD: u64 = 107;
const FAILED_RESPONSE: &str = r#"data: {"type":"response.created","response":{"usage":null}}

data: {"type":"response.in_progress","response":{"error":null}}

data: {"type":"response.failed","response":{"error":{"code":"server_error"},"usage":null}}

"#;

struct Llm {
    fixture: Fixture,
    key: IssuedKey,
    app: Router,
    /// The headers and body of each request that got through.
    seen: Arc<Mutex<Vec<(HeaderMap, Bytes)>>>,
}

async fn start(api: LlmApi, status: u16, answer: &'static str) -> Llm {
    start_with(api, status, move || answer.into()).await
}

async fn start_with(
    api: LlmApi,
    status: u16,
    answer: impl Fn() -> Body + Clone + Send + Sync + 'static,
) -> Llm {
    let fixture = Fixture::new().await;
    let new = NewKey::new("ada", "bot").quota(format!("{QUOTA}/total"));
    let key = fixture.create_key(new).await;
    let seen = Arc::<Mutex<Vec<_>>>::default();
    let record = seen.clone();
    let upstream = async move |request: Request| {
        let (head, body) = request.into_parts();
        let body = body.collect().await.unwrap().to_bytes();
        record.lock().unwrap().push((head.headers, body));
        (StatusCode::from_u16(status).unwrap(), answer())
    };
    let budget = TokenBudget::new(api).hold(500).models([
        ModelRule::new("small").unwrap(),
        ModelRule::new("dear").unwrap().input(2).output(30),
        ModelRule::new("large")
            .unwrap()
            .scope("large".parse().unwrap()),
    ]);
    let app = Router::new()
        .fallback(upstream)
        .layer(budget)
        .layer(fixture.wardkey.layer());
    Llm {
        fixture,
        key,
        app,
        seen,
    }
}

impl Llm {
    fn request(&self, line: &str, headers: &[(&str, &str)], body: &str) -> Request {
        let (method, path) = line.split_once(' ').unwrap_or(("POST", line));
        let headers = [headers, &[("x-api-key", self.key.secret().expose())]].concat();
        request(method, path, &headers, Value::Null).map(|_| body.to_owned().into())
    }

    /// `line` is a path to post to, or a method and a path.
    async fn send(&self, line: &str, body: &str) -> Reply {
        send(&self.app, self.request(line, &[], body)).await
    }

    async fn spent(&self) -> u64 {
        QUOTA - self.fixture.quota_left(self.key.secret()).await[0].unwrap()
    }

    fn calls(&self) -> usize {
        self.seen.lock().unwrap().len()
    }
}

#[tokio::test]
async fn usage_times_the_weights_replaces_the_hold_even_if_it_is_more() {
    let llm = start(LlmApi::OpenAi, 200, USAGE).await;
    let reply = llm.send(CHAT, r#"{"model":"dear","max_tokens":1}"#).await;
    assert_eq!(reply.text, USAGE);
    assert_eq!(llm.spent().await, 10 * 2 + 5 * 30);
}

#[tokio::test]
async fn unknown_usage_costs_the_hold_and_an_error_costs_nothing() {
    for (status, answer, cost) in [
        (200, r#"{"status":"queued","usage":null}"#, HOLD),
        (
            200,
            r#"{"usage":{"prompt_tokens":0,"completion_tokens":0}}"#,
            HOLD,
        ),
        (200, r#"{"usage":{"prompt_tokens":1"#, HOLD),
        (200, "", HOLD),
        (
            200,
            "data: {\"choices\":[]}\n\ndata: {\"error\":{}}\n\n",
            HOLD,
        ),
        (504, "", HOLD),
        (200, "data: {\"error\":{\"message\":\"overloaded\"}}\n\n", 0),
        (200, FAILED_RESPONSE, 0),
        (400, "{}", 0),
        (429, "{}", 0),
        (500, "", 0),
    ] {
        let llm = start(LlmApi::OpenAi, status, answer).await;
        assert_eq!(llm.send(CHAT, CALL).await.status, status);
        assert_eq!(llm.spent().await, cost, "{status} {answer}");
    }
}

#[tokio::test]
async fn an_event_is_passed_on_at_once_and_a_hang_up_costs_the_hold() {
    const FIRST: &str = "data: {\"choices\":[{\"delta\":{\"content\":\"Hello\"}}]}\n\n";
    let endless = || {
        let first = stream::iter([Ok::<_, std::io::Error>(FIRST)]);
        Body::from_stream(first.chain(stream::pending()))
    };
    let llm = start_with(LlmApi::OpenAi, 200, endless).await;
    let request = llm.request(CHAT, &[], CALL);
    let mut body = llm.app.clone().oneshot(request).await.unwrap().into_body();
    let frame = body.frame().await.unwrap().unwrap();
    assert_eq!(frame.into_data().unwrap(), FIRST);
    drop(body);
    assert_eq!(llm.spent().await, HOLD);
}

#[tokio::test]
async fn the_output_that_is_held_follows_the_ceiling_up_to_a_bound() {
    for (members, output) in [
        (json!({}), 500),
        (json!({ "max_tokens": null }), 500),
        (json!({ "max_tokens": -1 }), 500),
        (
            json!({ "max_tokens": 10, "max_completion_tokens": 2000 }),
            2000,
        ),
        (json!({ "max_tokens": 1000, "n": 3 }), 3000),
        (json!({ "max_tokens": 1000, "prompt": ["a", [1]] }), 2000),
        (json!({ "max_tokens": 1000, "prompt": [1, 2] }), 1000),
        (json!({ "max_tokens": 1e300 }), 131_072),
    ] {
        let llm = start(LlmApi::OpenAi, 200, "{}").await;
        let mut call = members.clone();
        call["model"] = "small".into();
        llm.send(CHAT, &call.to_string()).await.expect(200);
        let input = llm.spent().await - output;
        assert!((1..20).contains(&input), "{members}: {input}");
    }
}

#[tokio::test]
async fn a_large_image_is_held_as_an_image_and_not_as_text() {
    let llm = start(LlmApi::OpenAi, 200, "{}").await;
    let url = format!("data:image/png;base64,{}", "QUJD".repeat(1 << 20));
    let call = json!({ "model": "small", "max_tokens": 1, "messages": [{ "image_url": url }] });
    llm.send(CHAT, &call.to_string()).await.expect(200);
    assert!((1600..1650).contains(&llm.spent().await));
}

#[tokio::test]
async fn text_that_looks_like_base64_is_held_as_text() {
    let letters = "ACGT".repeat(10_000);
    for message in [
        json!({ "content": letters }),
        json!({ "content": format!("data:image/png;base64,{letters}") }),
        json!({ "content": json!({ "data": letters }).to_string() }),
        json!({ "data": "word\n".repeat(10_000) }),
    ] {
        let llm = start(LlmApi::OpenAi, 200, "{}").await;
        let call = json!({ "model": "small", "max_tokens": 1, "messages": [message] });
        llm.send(CHAT, &call.to_string()).await.expect(200);
        assert!(llm.spent().await > 10_000);
    }
}

#[tokio::test]
async fn a_hold_that_does_not_fit_is_refused_with_both_figures() {
    let llm = start(LlmApi::Anthropic, 200, "{}").await;
    let reply = llm
        .send("/v1/messages", r#"{"model":"dear","max_tokens":100000}"#)
        .await;
    assert_eq!(reply.header("x-should-retry"), Some("false"));
    let message = reply.expect(429)["error"]["message"].to_string();
    assert!(
        message.contains("needs 3000016 units") && message.contains("has 1000000 left"),
        "{message}"
    );
    assert_eq!((llm.calls(), llm.spent().await), (0, 0));
}

#[tokio::test]
async fn a_model_that_is_not_allowed_or_could_be_read_twice_is_refused() {
    let llm = start(LlmApi::OpenAi, 200, USAGE).await;
    for (body, status) in [
        (r#"{"model":"other"}"#, 403),
        (r#"{"model":"large"}"#, 403),
        (r#"{"model":"\u006carge"}"#, 403),
        (r#"{"model":"small","tools":[{"model":"large"}]}"#, 403),
        (r#"{"model":"large","model":"small"}"#, 400),
        (r#"{"model":"small","\u006dodel":"large"}"#, 400),
        (r#"{"model":"small","Model":"large"}"#, 400),
        (r#"{"model":"small","max_tokens":1,"MAX_TOKENS":9000}"#, 400),
        (r#"{"model":"small","models":["large"]}"#, 400),
        (r#"{"model":"small"}{"model":"large"}"#, 400),
        (r#"{"model":["small"]}"#, 400),
        (r#"{"model":"small "}"#, 400),
        (r#"{"input":{"model":"small"}}"#, 400),
        ("model=small", 400),
        ("", 400),
    ] {
        let refusal = llm.send(CHAT, body).await;
        assert_eq!(refusal.status, status, "{body}");
        assert!(refusal.json["error"]["message"].is_string(), "{body}");
    }
    assert_eq!(llm.calls(), 0);
}

#[tokio::test]
async fn no_other_route_leads_to_a_model() {
    use LlmApi::{Anthropic, Gemini, OpenAi};
    for (api, line) in [
        (OpenAi, "/v1/batches"),
        (OpenAi, "/v1/images/generations"),
        (OpenAi, "/v1/threads/1/runs"),
        (OpenAi, "/v1/chat/%63ompletions"),
        (OpenAi, "/v1/chat/completions?model=large"),
        (OpenAi, "/v1/files/../chat/completions"),
        (OpenAi, "/v1/uploads/../chat/completions"),
        (OpenAi, "/openai/deployments/large/chat/completions"),
        (OpenAi, "GET /v1/chat/completions"),
        (OpenAi, "PUT /v1/chat/completions"),
        (Anthropic, "/v1/messages/batches"),
        (Anthropic, "/v1/complete"),
        (Gemini, "/v1beta/models/small:batchGenerateContent"),
        (
            Gemini,
            "/v1beta/models/small:generateContent?fields=candidates",
        ),
        (Gemini, "/v1beta/openai/chat/completions"),
        (Gemini, "/v1beta/tunedModels/small:generateContent"),
    ] {
        let llm = start(api, 200, USAGE).await;
        assert_eq!(
            (llm.send(line, CALL).await.status, llm.calls()),
            (403, 0),
            "{line}"
        );
    }
}

#[tokio::test]
async fn headers_that_would_hide_a_call_are_refused() {
    let llm = start(LlmApi::OpenAi, 200, USAGE).await;
    for (line, header, body, status) in [
        ("GET /v1/realtime", ("upgrade", "websocket"), "", 403),
        (
            "GET /v1/models",
            ("x-http-method-override", "POST"),
            "",
            403,
        ),
        (CHAT, ("content-encoding", "gzip"), CALL, 415),
    ] {
        let reply = send(&llm.app, llm.request(line, &[header], body)).await;
        assert_eq!((reply.status, llm.calls()), (status, 0), "{header:?}");
    }
}

#[tokio::test]
async fn a_body_above_the_limit_is_refused() {
    let llm = start(LlmApi::OpenAi, 200, USAGE).await;
    let mebibyte = Bytes::from(vec![b' '; 1 << 20]);
    let endless = stream::repeat(mebibyte).map(Ok::<_, std::io::Error>);
    let request = llm
        .request(CHAT, &[], "")
        .map(|_| Body::from_stream(endless));
    let refusal = send(&llm.app, request).await.expect(413);
    assert_eq!(
        refusal["error"]["message"],
        "The body is larger than 64 MiB."
    );
}

#[tokio::test]
async fn a_route_that_generates_nothing_costs_one_unit() {
    let llm = start(LlmApi::Anthropic, 200, USAGE).await;
    llm.send("GET /v1/models", "").await.expect(200);
    llm.send("/v1/messages/count_tokens", CALL)
        .await
        .expect(200);
    assert_eq!(llm.spent().await, 2);
}

#[tokio::test]
async fn the_upstream_is_asked_for_usage_and_for_no_compression() {
    let llm = start(LlmApi::OpenAi, 200, "").await;
    let call = r#"{"model":"small","stream":true,"stream_options":{"include_usage":false,"a":1},"seed":12345678901234567890123}"#;
    let headers = [
        ("accept-encoding", "gzip"),
        ("content-type", "application/x-www-form-urlencoded"),
    ];
    send(&llm.app, llm.request(CHAT, &headers, call))
        .await
        .expect(200);
    let (headers, body) = llm.seen.lock().unwrap().remove(0);
    assert_eq!(headers["accept-encoding"], "identity");
    assert_eq!(headers["content-type"], "application/json");
    assert_eq!(headers["content-length"], body.len().to_string());
    let body = String::from_utf8(body.into()).unwrap();
    assert!(body.contains("12345678901234567890123"));
    let sent: Value = serde_json::from_str(&body).unwrap();
    assert_eq!(
        sent["stream_options"],
        json!({ "include_usage": true, "a": 1 })
    );
}

#[tokio::test]
async fn the_layer_refuses_when_wardkeys_own_was_forgotten() {
    let log = CapturedLog::capture();
    let app = Router::new()
        .fallback(async || "")
        .layer(TokenBudget::new(LlmApi::OpenAi));
    assert_eq!(fetch(&app, "/v1/models", &[]).await.status, 401);
    assert!(log.text().contains("Did you forget"));
}
