//! Runs each example, and calls it as the line that it prints says to.

#![allow(clippy::unwrap_used)]

use std::io::{BufRead, Read};

use rmcp::ServiceExt;
use rmcp::model::CallToolRequestParams;
use rmcp::transport::StreamableHttpClientTransport;
use rmcp::transport::streamable_http_client::StreamableHttpClientTransportConfig;
use serde_json::json;
use tonic::Code;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;
use wardkey_harness::{Client, Process, example, token};

/// A running example.
struct Example {
    process: Process,
    anonymous: Client,
    /// Sends the key that the example printed.
    keyed: Client,
}

fn start(name: &str, header: &str) -> Example {
    let mut process = Process::spawn(example(name).env("JWT_SECRET", token::SECRET));
    let url = process.word_after("http://");
    let anonymous = Client::new(format!(
        "http://{}",
        url.split('/').next().unwrap_or_default()
    ));
    let keyed = anonymous.header(header, &process.word_after(&format!("{header}:")));
    Example {
        process,
        anonymous,
        keyed,
    }
}

#[test]
fn the_quick_start_admits_its_key() {
    let example = start("quickstart", "X-API-Key");
    assert_eq!(example.keyed.get("/me").text, "ada");
}

#[test]
fn the_quick_start_refuses_a_request_without_a_key() {
    let example = start("quickstart", "X-API-Key");
    assert_eq!(example.anonymous.get("/me").status, 401);
}

#[test]
fn the_quick_start_refuses_a_service_that_is_not_granted() {
    let example = start("quickstart", "X-API-Key");
    assert_eq!(example.keyed.get("/call/billing").status, 403);
}

#[test]
fn the_quick_start_counts_every_route_against_one_rate_limit() {
    let Example { keyed, .. } = &start("quickstart", "X-API-Key");
    keyed.get("/me");
    keyed.get("/call/billing");
    assert_eq!(
        [(); 4].map(|()| keyed.get("/reports").status),
        [200, 200, 200, 429]
    );
}

#[test]
fn the_proxy_forwards_only_to_a_granted_service() {
    let Example { keyed: agent, .. } = &start("proxy", "Agent-Key");
    assert_eq!(agent.get("/proxy/billing").text, "hello from billing");
    assert_eq!(
        agent.get("/proxy/payroll").outcome(),
        (403, "service_not_granted")
    );
}

#[test]
fn plain_hyper_an_own_table_and_a_remote_node_admit_their_key_and_no_other() {
    for name in ["hyper", "own_table", "remote"] {
        let Example {
            anonymous, keyed, ..
        } = &start(name, "X-API-Key");
        assert_eq!(keyed.get("/me").text, "ada", "{name}");
        assert_eq!(
            anonymous
                .bearer("tok_a-guess-of-the-right-shape")
                .get("/me")
                .outcome(),
            (401, "invalid_key"),
            "{name}"
        );
    }
}

#[test]
#[ignore = "needs PyJWT"]
fn dual_auth_takes_keys_and_tokens() {
    let Example {
        anonymous, keyed, ..
    } = &start("dual_auth", "X-API-Key");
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
    let url = process.word_after(" at ");
    let key = process.word_after("X-API-Key:");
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
    for (row, key, expected) in [
        ("wrong key", "wrong", Code::Unauthenticated),
        ("second call", &key, Code::Ok),
        ("third call", &key, Code::Ok),
        ("fourth call", &key, Code::ResourceExhausted),
    ] {
        let code = match client.check(request(key)).await {
            Ok(_) => Code::Ok,
            Err(status) => status.code(),
        };
        assert_eq!(code, expected, "{row}");
    }
    assert!(watch.message().await.unwrap().is_some());
    let end = watch.message().await.unwrap_err();
    assert_eq!(
        (end.code(), end.message()),
        (Code::Unauthenticated, "key_expired")
    );
}

#[test]
fn an_mcp_client_can_find_the_issuer() {
    let Example { anonymous, .. } = &start("mcp", "X-API-Key");
    let refusal = anonymous.post("/mcp", json!({}));
    let challenge = refusal.header("www-authenticate").unwrap();
    let (_, path) = challenge.split_once(&anonymous.base).unwrap();
    let metadata = anonymous.get(path.trim_end_matches('"')).expect(200);
    assert_eq!(metadata["resource"], format!("{}/mcp", anonymous.base));
    assert_eq!(metadata["authorization_servers"], json!([token::ISSUER]));
}

#[tokio::test]
async fn an_mcp_client_can_call_with_either_credential() {
    let mut example = start("mcp", "X-API-Key");
    let url = format!("{}/mcp", example.anonymous.base);

    for (credential, expected) in [
        (example.process.word_after("X-API-Key:"), "Key ada"),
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
    let Example { keyed, .. } = &start("streams", "X-API-Key");
    let mut events = keyed.stream("/events");
    let mut first = String::new();
    events.read_line(&mut first).unwrap();
    assert_eq!(first, "data: hello\n");
    let mut socket = keyed.websocket("/echo");
    socket.send("ping".into()).unwrap();
    assert_eq!(socket.read().unwrap(), "ping".into());

    assert_eq!(keyed.delete("/me").text, "revoked");
    events.read_to_string(&mut first).unwrap();
    assert!(first.contains("\n\nevent: error\n"), "{first}");
    assert!(socket.read().unwrap().is_close());
}

#[test]
fn the_sub_agent_is_stopped_at_its_tools_and_its_budget_and_the_planner_is_not() {
    let mut process = Process::spawn(&mut example("sub_agent"));
    assert!(process.wait().success(), "{}", process.output());
    let output = process.output();
    let refused: Vec<&str> = output
        .lines()
        .filter(|line| !line.ends_with("done"))
        .collect();
    let [tool, chat] = refused[..] else {
        panic!("{output}");
    };
    assert!(
        tool.starts_with("sub-agent, delete_note") && tool.contains("notes:write"),
        "{tool}"
    );
    assert!(
        chat.starts_with("sub-agent, chat 3: This call needs"),
        "{chat}"
    );
    assert_eq!(output.lines().count(), 10);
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
