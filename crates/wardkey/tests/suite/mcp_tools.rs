//! `RequireTools`, in front of a handler that answers what each test says.

use std::sync::{Arc, Mutex};

use axum::Router;
use axum::extract::Request;
use http::request::Parts;
use serde_json::{Value, json};
use wardkey::*;
use wardkey_harness::{Reply, token};

use crate::support::*;

const JSON: &str = "application/json";
const EVENTS: &str = "text/event-stream";
const LIST: &str = r#"{"jsonrpc":"2.0","id":1,"method":"tools/list","params":{"cursor":"2"}}"#;
const PAGE: &str = r#"{"jsonrpc":"2.0","id":1,"result":{"tools":[{"name":"delete_note"},{"name":"read_note"},{"name":"other"}],"nextCursor":"3"}}"#;

struct Mcp {
    fixture: Fixture,
    app: Router,
    /// The head of each request that got through.
    seen: Arc<Mutex<Vec<Parts>>>,
}

fn rules() -> RequireTools {
    RequireTools::new([
        ToolRule::new("read_*").unwrap(),
        ToolRule::new("delete_*")
            .unwrap()
            .scope("notes:write".parse().unwrap())
            .cost(5),
    ])
}

async fn start(tools: RequireTools, content_type: &'static str, answer: &str) -> Mcp {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    let seen = Arc::<Mutex<Vec<_>>>::default();
    let (record, answer) = (seen.clone(), answer.to_owned());
    let upstream = async move |request: Request| {
        record.lock().unwrap().push(request.into_parts().0);
        (
            [("content-type", content_type), ("mcp-session-id", "s1")],
            answer,
        )
    };
    let app = Router::new()
        .fallback(upstream)
        .layer(tools)
        .layer(fixture.wardkey.layer());
    Mcp { fixture, app, seen }
}

fn call(tool: &str) -> String {
    json!({ "jsonrpc": "2.0", "id": 7, "method": "tools/call", "params": { "name": tool } })
        .to_string()
}

impl Mcp {
    async fn key(&self, scope: &str) -> Secret {
        let new = NewKey::new("ada", "bot").scope(scope).quota("10/total");
        self.fixture.create_key(new).await.secret().clone()
    }

    async fn send(
        &self,
        credential: &str,
        line: &str,
        headers: &[(&str, &str)],
        body: &str,
    ) -> Reply {
        let (method, path) = line.split_once(' ').unwrap();
        let bearer = format!("Bearer {credential}");
        let headers = [headers, &[("authorization", &bearer)]].concat();
        let request = request(method, path, &headers, Value::Null);
        send(&self.app, request.map(|_| body.to_owned().into())).await
    }

    async fn post(&self, key: &Secret, body: &str) -> Reply {
        self.send(key.expose(), "POST /mcp", &[], body).await
    }

    fn calls(&self) -> usize {
        self.seen.lock().unwrap().len()
    }
}

#[tokio::test]
async fn a_call_costs_what_its_rule_says_until_the_quota_is_spent() {
    let mcp = start(rules(), JSON, "{}").await;
    let key = mcp.key("notes:write").await;
    mcp.post(&key, &call("read_note")).await.expect(200);
    mcp.post(&key, &call("delete_note")).await.expect(200);
    assert_eq!(mcp.fixture.quota_left(&key).await, [Some(4)]);
    let refusal = mcp.post(&key, &call("delete_note")).await.expect(429);
    assert_eq!((&refusal["id"], mcp.calls()), (&json!(7), 2));
}

#[tokio::test]
async fn a_key_is_denied_with_an_error_that_names_the_cause() {
    let mcp = start(rules(), JSON, "{}").await;
    let key = mcp.key("other").await;
    for (tool, cause) in [
        ("delete_note", "notes:write"),
        ("other", "not allowed"),
        ("read_note ", "not allowed"),
    ] {
        let answer = mcp.post(&key, &call(tool)).await.expect(200);
        assert_eq!(
            (&answer["id"], &answer["error"]["code"]),
            (&json!(7), &json!(-32602))
        );
        assert!(
            answer["error"]["message"].to_string().contains(cause),
            "{answer}"
        );
    }
    assert_eq!(mcp.calls(), 0);
}

#[tokio::test]
async fn a_user_is_challenged_for_the_missing_scope() {
    let mcp = start(rules(), JSON, "{}").await;
    let user = token::with(json!({ "scope": "notes:use" }));
    let reply = mcp
        .send(
            &user,
            "POST /mcp",
            &[("host", "api.test")],
            &call("delete_note"),
        )
        .await;
    assert_eq!((reply.status, mcp.calls()), (403, 0));
    let challenge = reply.header("www-authenticate").unwrap();
    for part in [
        "insufficient_scope",
        "notes:use",
        "notes:write",
        "resource_metadata",
    ] {
        assert!(challenge.contains(part), "{challenge}");
    }
}

#[tokio::test]
async fn a_name_in_another_case_does_not_slip_past_its_rule() {
    let guarded = ToolRule::new("delete_*")
        .unwrap()
        .scope("notes:write".parse().unwrap());
    let mcp = start(
        RequireTools::new([guarded, ToolRule::new("*").unwrap()]),
        JSON,
        "{}",
    )
    .await;
    mcp.post(&mcp.key("other").await, &call("DELETE_note"))
        .await;
    assert_eq!(mcp.calls(), 0);
}

#[tokio::test]
async fn a_body_that_could_be_read_in_two_ways_is_refused() {
    let mcp = start(rules(), JSON, "{}").await;
    for body in [
        r#"[{"id":1,"method":"tools/call","params":{"name":"read_note"}}]"#,
        r#"{"id":1,"method":"tools/call","params":{"name":"other","name":"read_note"}}"#,
        r#"{"id":1,"method":"tools/call","params":{"name":"read_note","Name":"other"}}"#,
        r#"{"id":1,"method":"tools/call","params":{"name":"read_note"},"paramſ":{"name":"other"}}"#,
        r#"{"id":1,"method":"ping","\u006dethod":"tools/call","params":{"name":"other"}}"#,
        r#"{"id":1,"METHOD":"tools/call","params":{"name":"other"}}"#,
        r#"{"id":1,"method":"Tools/Call","params":{"name":"other"}}"#,
        r#"{"id":1,"method":"tools/call","params":["other"]}"#,
        r#"{"id":1,"method":"ping"}{"id":2,"method":"tools/call","params":{"name":"other"}}"#,
        "\u{feff}{\"id\":1,\"method\":\"tools/call\",\"params\":{\"name\":\"other\"}}",
        "",
    ] {
        let reply = mcp.post(&mcp.key("other").await, body).await;
        assert_eq!((reply.status, mcp.calls()), (400, 0), "{body}");
    }
}

#[tokio::test]
async fn no_header_or_method_is_a_way_around_the_body() {
    let mcp = start(rules(), JSON, "{}").await;
    for (line, header, tool, status) in [
        ("POST /mcp", ("mcp-name", "other"), "read_note", 400),
        ("POST /mcp", ("mcp_name", "other"), "read_note", 400),
        ("POST /mcp", ("mcp-method", "ping"), "read_note", 400),
        ("POST /mcp", ("content-encoding", "gzip"), "read_note", 415),
        ("GET /mcp", ("upgrade", "websocket"), "read_note", 403),
        ("POST /mcp", ("content-type", "text/plain"), "other", 200),
        ("PUT /elsewhere", ("accept", "*/*"), "other", 200),
        ("GET /mcp", ("accept", "*/*"), "other", 200),
    ] {
        let key = mcp.key("other").await;
        let reply = mcp.send(key.expose(), line, &[header], &call(tool)).await;
        assert_eq!(
            (reply.status, mcp.calls()),
            (status, 0),
            "{line} {header:?}"
        );
    }
}

#[tokio::test]
async fn text_that_only_looks_like_a_call_passes_and_so_do_resources() {
    let mcp = start(rules(), JSON, "{}").await;
    let key = mcp.key("other").await;
    let arguments = json!({ "name": "delete_note", "text": call("delete_note") });
    for message in [
        json!({ "id": 1, "method": "tools/call", "params": { "arguments": arguments, "name": "read_note" } }),
        json!({ "id": 2, "method": "resources/read", "params": { "uri": "notes://1" } }),
        json!({ "id": 3, "result": {} }),
    ] {
        mcp.post(&key, &message.to_string()).await.expect(200);
    }
    assert_eq!(mcp.calls(), 3);
}

#[tokio::test]
async fn a_page_of_tools_is_filtered_in_json_and_in_every_stream() {
    let event = format!("id: 1\r\nevent: message\r\ndata: {PAGE}\r\n\r\n");
    for (line, body, content_type, answer) in [
        ("POST /mcp", LIST, JSON, PAGE),
        ("POST /mcp", LIST, EVENTS, &event),
        ("GET /mcp", "", EVENTS, &event),
    ] {
        let mcp = start(rules(), content_type, answer).await;
        let text = mcp
            .send(mcp.key("other").await.expose(), line, &[], body)
            .await
            .text;
        let page: Value = serde_json::from_str(&text[text.find('{').unwrap()..]).unwrap();
        assert_eq!(
            page["result"]["tools"],
            json!([{ "name": "read_note" }]),
            "{text}"
        );
        assert_eq!(page["result"]["nextCursor"], "3");
    }
}

#[tokio::test]
async fn a_session_opens_only_for_its_caller() {
    let mcp = start(RequireTools::any(), JSON, "{}").await;
    let (own, other) = (mcp.key("a").await, mcp.key("a").await);
    let opened = mcp.post(&own, "{}").await;
    let session = opened.header("mcp-session-id").unwrap();
    for (key, line, header, status) in [
        (&other, "POST /mcp", ("mcp-session-id", session), 404),
        (&other, "DELETE /mcp", ("mcp-session-id", session), 404),
        (&other, "GET /mcp", ("mcp-session-id", "s1"), 404),
        (&other, "GET /mcp", ("mcp_session_id", "s1"), 404),
        (
            &other,
            "POST /messages?session_id=s1",
            ("accept", "*/*"),
            404,
        ),
        (&own, "POST /mcp", ("mcp-session-id", session), 200),
    ] {
        let reply = mcp.send(key.expose(), line, &[header], "{}").await;
        assert_eq!(reply.status, status, "{line} {header:?}");
    }
    assert_eq!(mcp.calls(), 2);
    assert_eq!(mcp.seen.lock().unwrap()[1].headers["mcp-session-id"], "s1");
}

#[tokio::test]
async fn only_nodes_with_the_same_secret_share_sessions() {
    let node = async |secret| start(rules().session_secret(secret).unwrap(), JSON, "{}").await;
    let user = token::with(json!({}));
    let opened = node("the-first-of-two-secrets")
        .await
        .send(&user, "GET /mcp", &[], "")
        .await;
    let session = [("mcp-session-id", opened.header("mcp-session-id").unwrap())];
    for (secret, status) in [
        ("the-first-of-two-secrets", 200),
        ("the-second-of-two-secrets", 404),
    ] {
        assert_eq!(
            node(secret)
                .await
                .send(&user, "GET /mcp", &session, "")
                .await
                .status,
            status
        );
    }
}
