//! Runs each example, and calls it as the line that it prints says to.

#![allow(clippy::unwrap_used)]

use rmcp::ServiceExt;
use rmcp::model::CallToolRequestParams;
use rmcp::transport::StreamableHttpClientTransport;
use rmcp::transport::streamable_http_client::StreamableHttpClientTransportConfig;
use serde_json::json;
use tonic::Code;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;
use wardkey_harness::{Client, Process, example, token};

/// The example, a client with no credential, and one with the printed key.
fn start(name: &str, header: &str) -> (Process, Client, Client) {
    let mut process = Process::spawn(example(name).env("JWT_SECRET", token::SECRET));
    let url = process.word_after("http://");
    let anonymous = Client::new(format!(
        "http://{}",
        url.split('/').next().unwrap_or_default()
    ));
    let keyed = anonymous.header(header, &process.word_after(&format!("{header}:")));
    (process, anonymous, keyed)
}

#[test]
fn the_quick_start_answers_200_401_403_and_429() {
    let (_process, anonymous, keyed) = start("quickstart", "X-API-Key");
    assert_eq!(keyed.get("/me").text, "ada");
    assert_eq!(anonymous.get("/me").status, 401);
    assert_eq!(keyed.get("/call/billing").status, 403);
    assert_eq!(
        [(); 4].map(|()| keyed.get("/reports").status),
        [200, 200, 200, 429]
    );
}

#[test]
fn the_proxy_forwards_only_to_a_granted_service() {
    let (_process, _, agent) = start("proxy", "Agent-Key");
    assert_eq!(agent.get("/proxy/billing").text, "hello from billing");
    assert_eq!(
        agent.get("/proxy/payroll").outcome(),
        (403, "service_not_granted")
    );
}

#[test]
fn plain_hyper_an_own_table_and_a_remote_node_admit_their_key_and_no_other() {
    for name in ["hyper", "own_table", "remote"] {
        let (_process, anonymous, keyed) = start(name, "X-API-Key");
        assert_eq!(keyed.get("/me").text, "ada");
        assert_eq!(
            anonymous
                .bearer("tok_a-guess-of-the-right-shape")
                .get("/me")
                .outcome(),
            (401, "invalid_key")
        );
    }
}

#[test]
#[ignore = "needs PyJWT"]
fn dual_auth_takes_keys_and_tokens() {
    let (_process, anonymous, keyed) = start("dual_auth", "X-API-Key");
    let user = anonymous.bearer(
        token::from_pyjwt(token::ISSUER)["HS256"]["token"]
            .as_str()
            .unwrap(),
    );
    assert_eq!(
        [keyed.get("/me").text, user.get("/me").text],
        ["Key ada", "User ada"]
    );
    assert_eq!(
        [keyed.get("/profile").status, user.get("/profile").status],
        [403, 200]
    );
    user.post("/v1/keys", json!({ "name": "phone" }))
        .expect(201);
}

#[tokio::test]
async fn tonic_gets_grpc_statuses_also_in_the_middle_of_a_stream() {
    let mut process = Process::spawn(example("grpc").arg("5s"));
    let (url, key) = (process.word_after(" at "), process.word_after("X-API-Key:"));
    let mut client = HealthClient::new(
        tonic::transport::Endpoint::new(url)
            .unwrap()
            .connect()
            .await
            .unwrap(),
    );
    let request = |key: &str| {
        let mut request = tonic::Request::new(HealthCheckRequest::default());
        request
            .metadata_mut()
            .insert("x-api-key", key.parse().unwrap());
        request
    };
    let mut watch = client.watch(request(&key)).await.unwrap().into_inner();
    for (key, expected) in [
        ("wrong", Code::Unauthenticated),
        (&key, Code::Ok),
        (&key, Code::Ok),
        (&key, Code::ResourceExhausted),
    ] {
        assert_eq!(
            client
                .check(request(key))
                .await
                .map_or_else(|status| status.code(), |_| Code::Ok),
            expected
        );
    }
    assert!(watch.message().await.unwrap().is_some());
    let end = watch.message().await.unwrap_err();
    assert_eq!(
        (end.code(), end.message()),
        (Code::Unauthenticated, "key_expired")
    );
}

#[tokio::test]
async fn an_mcp_client_can_find_the_issuer_and_call_with_either_credential() {
    let (mut process, anonymous, _) = start("mcp", "X-API-Key");
    let (url, refusal) = (
        format!("{}/mcp", anonymous.base),
        anonymous.post("/mcp", json!({})),
    );
    let path = refusal
        .header("www-authenticate")
        .unwrap()
        .split_once(&anonymous.base)
        .unwrap()
        .1;
    let metadata = anonymous.get(path.trim_end_matches('"')).expect(200);
    assert_eq!(
        (&metadata["resource"], &metadata["authorization_servers"]),
        (&json!(url), &json!([token::ISSUER]))
    );

    for (credential, expected) in [
        (process.word_after("X-API-Key:"), "Key ada"),
        (token::with(json!({})), "User ada"),
    ] {
        let config = StreamableHttpClientTransportConfig::with_uri(&*url).auth_header(credential);
        let client = ().serve(StreamableHttpClientTransport::from_config(config)).await.unwrap();
        let result = client
            .call_tool(CallToolRequestParams::new("whoami"))
            .await
            .unwrap();
        assert_eq!(json!(result)["content"][0]["text"], expected);
        client.cancel().await.unwrap();
    }
}

#[test]
fn an_idle_event_stream_and_websocket_close_on_revocation() {
    use std::io::{BufRead, Read};

    let (_process, _, keyed) = start("streams", "X-API-Key");
    let mut events = keyed.stream("/events");
    let mut first = String::new();
    events.read_line(&mut first).unwrap();
    assert_eq!(first, "data: hello\n");
    let mut socket = keyed.websocket("/echo");
    socket.send("ping".into()).unwrap();
    assert_eq!(socket.read().unwrap(), "ping".into());

    assert_eq!(keyed.delete("/me").text, "revoked");
    events.read_to_string(&mut first).unwrap();
    assert!(socket.read().unwrap().is_close());
}

#[test]
#[ignore = "needs Chromium"]
fn the_console_works_under_a_hosts_prefix_and_sign_in() {
    let mut process = Process::spawn(&mut example("console"));
    wardkey_harness::browse(&[
        "mounted",
        process.word_after("Open").trim_end_matches("/console"),
    ]);
}
