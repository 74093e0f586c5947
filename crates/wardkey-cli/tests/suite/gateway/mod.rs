//! The gateway, between a client and an upstream that echoes what it gets.

mod access_log;
mod apis;
mod certificates;
mod connections;
mod cors;
mod credentials;
mod headers;
mod hosts;
mod redirects;
mod usage;
mod versions;

use std::io::{BufRead, Read, Write};
use std::process::Command;

use serde_json::{Value, json};
use wardkey_harness::{Certificate, Client, Reply, Signal, eventually, free_port, program};

use crate::support::*;
use crate::upstream::{GIB, Upstream};

struct Gateway {
    server: Server,
    site: Site,
    agent: Value,
    /// Sends the agent's key.
    client: Client,
    upstream: Upstream,
}

/// A gateway to `billing` under `base`, and an agent that is granted that service.
fn start_gateway(base: &str, settings: &str) -> Gateway {
    start_gateway_with("", base, settings)
}

/// Like [`start_gateway`], with `top` at the start of the configuration file.
fn start_gateway_with(top: &str, base: &str, settings: &str) -> Gateway {
    let upstream = Upstream::start(None);
    let site = Site::new()
        .with_env("BILLING", "Bearer upstream-secret")
        .with_config(format!("{top}\n[services.billing]\n{settings}"));
    let server = site.serve(&format!(
        "--upstream billing={0}{base} --upstream search={0}",
        upstream.url
    ));
    let agent = site.json("agent create --owner ada --name bot --service billing");
    let client = server.client.header("agent-key", &text(&agent["key"]));
    Gateway {
        server,
        site,
        agent,
        client,
        upstream,
    }
}

impl Gateway {
    /// The agent's key.
    fn key(&self) -> String {
        text(&self.agent["key"])
    }

    /// Sends a request as it is written, and returns the connection.
    fn send_raw(&self, request: &str) -> std::net::TcpStream {
        let mut stream = std::net::TcpStream::connect(self.server.address()).unwrap();
        let timeout = std::time::Duration::from_secs(60);
        stream.set_read_timeout(Some(timeout)).unwrap();
        stream.write_all(request.as_bytes()).unwrap();
        stream
    }

    /// A client with a new key that is no agent's.
    fn client_with_key(&self, options: &str) -> Client {
        self.server.client.bearer(&self.site.key(options).secret)
    }

    /// Replaces the configuration file, sends SIGHUP, and waits for `logged` in the log.
    fn reload(&self, config: &str, logged: &str) {
        self.site.write("wardkey.toml", config);
        self.server.process.signal(Signal::HUP);
        eventually(logged, || {
            self.server.process.output().contains(logged).then_some(())
        });
    }

    /// The value of a header that the upstream gets with the agent's request.
    fn upstream_header(&self, name: &str) -> Value {
        self.client.get("/proxy/billing/").expect(200)["headers"][name].take()
    }
}

fn curl(arguments: &[&str]) -> String {
    let output = Command::new(program("curl"))
        .args(["-sS", "--noproxy", "*", "--max-time", "60"])
        .args(arguments)
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

fn gateway_with_credential() -> Gateway {
    start_gateway("/api/", "headers = { Authorization = { env = 'BILLING' } }")
}

/// Posts with a forged value in each header that the gateway sets or removes.
fn post_with_forged_headers(gateway: &Gateway) -> Reply {
    let mut client = gateway
        .client
        .header("connection", "x-hop, x-wardkey-owner, authorization")
        .header("x-kept", "yes");
    for name in [
        "x-api-key",
        "authorization",
        "x-hop",
        "x-wardkey-owner",
        "x_wardkey_scopes",
        "x-wardkey-new",
        "x-forwarded-for",
        "x-original-url",
    ] {
        client = client.header(name, "forged");
    }
    client.post("/proxy/billing/a%2Fb?q=1", json!("four"))
}

#[test]
fn the_upstream_sees_nothing_forged_and_not_the_callers_key() {
    let gateway = gateway_with_credential();
    let reply = post_with_forged_headers(&gateway);
    assert!(
        !reply.text.contains("forged") && !reply.text.contains(&text(&gateway.agent["key"])),
        "{}",
        reply.text
    );
    reply.expect(200);
}

#[test]
fn the_upstream_gets_the_path_query_and_body_under_its_base() {
    let seen = post_with_forged_headers(&gateway_with_credential()).expect(200);
    assert_eq!(seen["target"], "/api/a%2Fb?q=1");
    assert_eq!(seen["length"], 6);
}

#[test]
fn the_upstream_sees_the_identity_and_its_own_credential() {
    let gateway = gateway_with_credential();
    let seen = post_with_forged_headers(&gateway).expect(200);
    for (name, expected) in [
        ("authorization", "Bearer upstream-secret"),
        ("x-wardkey-owner", "ada"),
        ("x-wardkey-agent-id", &text(&gateway.agent["id"])),
        ("x-wardkey-key-id", &text(&gateway.agent["keyId"])),
        ("x-forwarded-for", "127.0.0.1"),
        ("x-kept", "yes"),
        ("host", gateway.upstream.address()),
    ] {
        assert_eq!(seen["headers"][name], expected, "{name}");
    }
}

#[test]
fn a_request_with_no_path_goes_to_the_upstreams_base() {
    for base in ["/api", "/api/"] {
        let gateway = start_gateway(base, "");
        assert_eq!(gateway.client.get("/proxy/billing").json["target"], base);
    }
}

fn gateway_with_scope_and_rule() -> Gateway {
    start_gateway("", &format!("scopes = ['billing:use']\n{DELETE_RULE}"))
}

/// Sends a request such as `GET /billing/` below `/proxy`, and checks its status and code.
#[track_caller]
fn assert_outcome(client: &Client, request: &str, expected: (u16, &str)) {
    let (method, path) = request.split_once(' ').unwrap();
    let reply = client.call(method, &format!("/proxy{path}"), Value::Null);
    assert_eq!(reply.outcome(), expected, "{request}");
}

#[test]
fn a_request_without_a_credential_is_refused() {
    let gateway = gateway_with_scope_and_rule();
    assert_outcome(
        &gateway.server.client,
        "GET /billing/",
        (401, "missing_credentials"),
    );
}

#[test]
fn an_ungranted_service_and_an_unknown_one_answer_alike() {
    let gateway = gateway_with_scope_and_rule();
    for request in ["GET /search/", "GET /nothing/"] {
        assert_outcome(&gateway.client, request, (403, "service_not_granted"));
    }
}

#[test]
fn a_key_reaches_only_a_service_whose_scopes_it_holds() {
    let gateway = gateway_with_scope_and_rule();
    let unrelated = gateway.client_with_key("--scope other");
    let wildcard = gateway.client_with_key("--scope billing:*");
    let user = gateway.client_with_key("--scope billing:use");
    assert_outcome(&unrelated, "GET /billing/", (403, "service_not_granted"));
    assert_outcome(&wildcard, "GET /search/", (403, "service_not_granted"));
    assert_outcome(&user, "GET /billing/invoices/1", (200, ""));
}

#[test]
fn a_rule_asks_for_its_scope_only_on_its_own_path() {
    let gateway = gateway_with_scope_and_rule();
    let user = gateway.client_with_key("--scope billing:use");
    let deleter = gateway.client_with_key("--scope billing:*");
    assert_outcome(&user, "DELETE /billing/invoices/1/export", (200, ""));
    assert_outcome(
        &user,
        "DELETE /billing/invoices/1",
        (403, "insufficient_scope"),
    );
    assert_outcome(&deleter, "DELETE /billing/invoices/1", (200, ""));
}

#[test]
fn a_rule_applies_to_a_disguised_path_or_method() {
    let gateway = gateway_with_scope_and_rule();
    for request in [
        "DELETE /billing//%49nvoices;x/1/",
        "POST /billing/invoices/1?_method=delete",
    ] {
        assert_outcome(&gateway.client, request, (403, "insufficient_scope"));
    }
}

#[test]
fn a_path_that_could_leave_the_service_is_refused() {
    let gateway = gateway_with_scope_and_rule();
    for request in ["GET /billing/../search/", "GET /billing/a/%252e%252e%2fb"] {
        assert_outcome(&gateway.client, request, (400, "invalid_path"));
    }
}

#[test]
fn trace_is_not_forwarded() {
    let gateway = gateway_with_scope_and_rule();
    assert_outcome(
        &gateway.client,
        "TRACE /billing/",
        (405, "method_not_allowed"),
    );
}

#[test]
fn a_redirect_is_passed_on_and_not_followed() {
    let gateway = gateway_with_scope_and_rule();
    let reply = gateway.client.get("/proxy/billing/moved");
    assert_eq!(reply.header("location"), Some("/proxy/billing/elsewhere"));
}

#[test]
fn a_rule_sets_what_a_request_costs() {
    let gateway = start_gateway(
        "",
        "scopes = ['a']\nrules = [{ path = '/export', cost = 4 }]",
    );
    let client = gateway.client_with_key("--scope a --quota 5/day");
    let statuses = ["export", "export", "other", "other"]
        .map(|path| client.get(&format!("/proxy/billing/{path}")).status);
    assert_eq!(statuses, [200, 429, 200, 429]);
}

#[test]
fn whatever_path_is_admitted_reaches_the_upstream_unchanged() {
    let gateway = start_gateway("/base", "");
    let mut random = fastrand::Rng::with_seed(1);
    let pieces = [
        "/", "/", "a", "B", ".", "..", "%2e", "%2F", "%25", "%20", ";", "@", ":", "%00", "%",
    ];
    let mut admitted = 0;
    for _ in 0..300 {
        let path: String = ["/"]
            .into_iter()
            .chain((0..5).map(|_| random.choice(pieces).unwrap()))
            .collect();
        let reply = gateway.client.get(&format!("/proxy/billing{path}"));
        if reply.outcome() != (400, "invalid_path") {
            assert_eq!(reply.expect(200)["target"], format!("/base{path}"));
            admitted += 1;
        }
    }
    assert!((50..250).contains(&admitted), "{admitted}");
}

#[test]
fn streams_flow_at_once_and_end_with_the_grant() {
    let gateway = start_gateway("", "");
    let mut events = gateway.client.stream("/proxy/billing/events");
    let mut download = gateway.client.stream("/proxy/billing/unending");
    let mut line = String::new();
    events.read_line(&mut line).unwrap();
    assert_eq!(line, "data: hello\n");
    let mut socket = gateway.client.websocket("/proxy/billing/socket");
    socket.send("ping".into()).unwrap();
    assert_eq!(socket.read().unwrap(), "ping".into());

    gateway.site.json(&format!(
        "agent ungrant {} billing",
        text(&gateway.agent["id"])
    ));
    for stream in [&mut events, &mut download] {
        let error = stream.read_to_string(&mut line).unwrap_err();
        assert_eq!(error.kind(), std::io::ErrorKind::UnexpectedEof);
    }
    assert!(socket.read().unwrap_err().to_string().contains("reset"));
}

fn gateway_with_short_idle_timeout() -> Gateway {
    start_gateway("", "idle_timeout = '200ms'")
}

#[test]
fn a_silent_upstream_is_a_gateway_timeout() {
    let gateway = gateway_with_short_idle_timeout();
    assert_outcome(
        &gateway.client,
        "GET /billing/silent",
        (504, "gateway_timeout"),
    );
}

#[test]
fn an_event_stream_that_falls_silent_ends_as_an_error() {
    let gateway = gateway_with_short_idle_timeout();
    let mut events = gateway.client.stream("/proxy/billing/events");
    let mut received = Vec::new();
    events.read_to_end(&mut received).unwrap_err();
    assert_eq!(received, b"data: hello\n\n");
}

#[test]
fn an_upstream_that_has_gone_is_a_bad_gateway() {
    let gateway = gateway_with_short_idle_timeout();
    gateway.client.get("/proxy/billing/").expect(200);
    drop(gateway.upstream);
    assert_outcome(&gateway.client, "GET /billing/", (502, "bad_gateway"));
}

#[test]
fn sighup_keeps_the_old_services_until_the_file_is_valid() {
    let gateway = start_gateway("", "headers = { X-Token = 'first' }");
    gateway.reload(
        "[services.billing]\nurl = 'ftp://x'",
        "line 2: `services.billing.url`",
    );
    assert_eq!(gateway.upstream_header("x-token"), "first");

    gateway.site.write("token", "\u{feff}second\r\n");
    gateway.reload(
        "[services.billing]\nheaders.X-Token.file = 'token'\n[services.new]",
        "reloaded",
    );
    assert_eq!(gateway.upstream_header("x-token"), "second");
}

#[test]
fn sighup_registers_a_service_that_the_file_has_gained() {
    let gateway = start_gateway("", "");
    gateway.reload("[services.billing]\n[services.new]", "reloaded");
    let newest_first = field_of_each(&gateway.site.json("service list")["items"], "name");
    assert_eq!(newest_first.first().unwrap(), "new");
}

#[test]
#[ignore = "needs curl"]
fn tls_and_http2_work_on_both_sides() {
    let certificate = Certificate::for_loopback();
    let secure = Upstream::start(Some(&certificate));
    let plain = Upstream::start(None);
    let port = free_port();
    let site = Site::new().with_config(format!(
        "tls = {{ cert_file = 'cert.pem', key_file = 'key.pem' }}\n\
         services.trusted = {{ url = '{0}', ca_file = 'cert.pem' }}\n\
         services.untrusted.url = '{0}'\nservices.h2c = {{ url = '{1}', http2 = true }}",
        secure.url, plain.url
    ));
    site.write("cert.pem", &certificate.pem);
    site.write("key.pem", &certificate.key);
    let server = site.serve_on(&format!("127.0.0.1:{port}"), "");
    let key = text(
        &site.json("agent create --owner ada --name bot --service trusted,untrusted,h2c")["key"],
    );
    let authority = site.path("cert.pem");
    let key_header = format!("Agent-Key: {key}");
    for (service, flag, expected) in [
        ("trusted", "--http2", "HTTP/2.0"),
        ("h2c", "--http1.1", "HTTP/2.0"),
        ("untrusted", "--http2", "bad_gateway"),
    ] {
        let url = format!("{}/proxy/{service}/", server.client.base);
        let answer = curl(&[
            flag,
            "--cacert",
            authority.to_str().unwrap(),
            "-H",
            &key_header,
            "-w",
            " %{http_version}",
            &url,
        ]);
        assert!(
            answer.contains(expected) && answer.ends_with(flag.trim_start_matches("--http")),
            "{service}: {answer}"
        );
    }
}

#[test]
fn a_gibibyte_each_way_needs_little_memory() {
    let gateway = start_gateway("", "");
    gateway.client.get("/proxy/billing/").expect(200);
    let before = gateway.server.process.memory("VmRSS");
    assert_eq!(
        std::io::copy(
            &mut gateway.client.stream("/proxy/billing/large"),
            &mut std::io::sink()
        )
        .unwrap(),
        GIB as u64
    );

    let mut upload = std::net::TcpStream::connect(gateway.server.address()).unwrap();
    let key = text(&gateway.agent["key"]);
    write!(
        upload,
        "PUT /proxy/billing/ HTTP/1.1\r\nHost: x\r\nAgent-Key: {key}\r\nConnection: close\r\n\
     Content-Length: {GIB}\r\n\r\n"
    )
    .unwrap();
    let block = vec![0; 1 << 20];
    for _ in 0..GIB / block.len() {
        upload.write_all(&block).unwrap();
    }
    assert!(
        std::io::read_to_string(upload)
            .unwrap()
            .contains(&format!(r#""length":{GIB}"#))
    );
    assert!(gateway.server.process.memory("VmHWM") - before < 32 << 20);
}

fn gateway_with_own_headers() -> Gateway {
    start_gateway("", "headers = { X-Tenant = 'acme', X_Region = 'eu' }")
}

#[test]
fn no_other_spelling_of_a_header_that_the_gateway_sets_or_removes_gets_through() {
    let gateway = gateway_with_own_headers();
    for name in [
        "x_tenant",
        "x.tenant",
        "x-region",
        "x~wardkey~owner",
        "x.forwarded.for",
        "x.api.key",
        "proxy_authorization",
        "transfer_encoding",
        "content_length",
        "x.http.method.override",
    ] {
        let reply = gateway.client.header(name, "forged").get("/proxy/billing/");
        assert!(
            reply.status == 200 && !reply.text.contains("forged"),
            "{name}: {}",
            reply.text
        );
    }
}

#[test]
fn an_unrelated_header_with_underscores_gets_through() {
    let gateway = gateway_with_own_headers();
    let unrelated = gateway
        .client
        .header("x_trace_id", "7")
        .get("/proxy/billing/");
    assert_eq!(unrelated.json["headers"]["x_trace_id"], "7");
}

#[test]
fn a_rule_applies_to_a_method_that_is_claimed_in_another_spelling() {
    let gateway = start_gateway("", DELETE_RULE);
    let claiming = gateway.client.header("x.http.method.override", "DELETE");
    assert_eq!(claiming.get("/proxy/billing/invoices/1").status, 403);
    assert_eq!(
        gateway
            .client
            .get("/proxy/billing/invoices/1?.method=DELETE")
            .status,
        403
    );
}
