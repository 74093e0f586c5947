use std::io::{BufRead, Read, Write};
use std::process::Command;

use serde_json::{Value, json};
use wardkey_harness::{Certificate, Client, Signal, eventually, free_port, program};

use crate::support::*;
use crate::upstream::{GIB, Upstream};

pub(crate) const RULE: &str =
    "rules = [{ methods = ['DELETE'], path = '/invoices/{id}', scopes = ['billing:delete'] }]";

struct Gateway {
    server: Server,
    site: Site,
    agent: Value,
    client: Client,
    upstream: Upstream,
}

/// A gateway to `billing` under `base`, and an agent that is granted gateway.
fn start_gateway(base: &str, settings: &str) -> Gateway {
    let upstream = Upstream::start(None);
    let site = Site::new()
        .with_env("BILLING", "Bearer upstream-secret")
        .with_config(format!("[services.billing]\n{settings}"));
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

#[test]
fn the_upstream_sees_the_identity_and_its_own_credential_and_nothing_forged() {
    let gateway = start_gateway("/api/", "headers = { Authorization = { env = 'BILLING' } }");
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
    let reply = client.post("/proxy/billing/a%2Fb?q=1", json!("four"));
    assert!(
        !reply.text.contains("forged") && !reply.text.contains(&text(&gateway.agent["key"])),
        "{}",
        reply.text
    );
    let seen = reply.expect(200);
    assert_eq!(
        (&seen["target"], &seen["length"]),
        (&json!("/api/a%2Fb?q=1"), &json!(6))
    );
    for (name, expected) in [
        ("authorization", "Bearer upstream-secret"),
        ("x-wardkey-owner", "ada"),
        ("x-wardkey-agent-id", &text(&gateway.agent["id"])),
        ("x-wardkey-key-id", &text(&gateway.agent["keyId"])),
        ("x-forwarded-for", "127.0.0.1"),
        ("x-kept", "yes"),
        ("host", &gateway.upstream.url[7..]),
    ] {
        assert_eq!(seen["headers"][name], expected, "{name}");
    }
    assert_eq!(gateway.client.get("/proxy/billing").json["target"], "/api");
}

#[test]
fn grants_scopes_and_rules_decide() {
    let gateway = start_gateway("", &format!("scopes = ['billing:use']\n{RULE}"));
    let key = |options| {
        gateway
            .server
            .client
            .bearer(&gateway.site.key(options).secret)
    };
    let (user, deleter, plain) = (
        key("--scope billing:use"),
        key("--scope billing:*"),
        key("--scope other"),
    );
    for (client, method, path, expected) in [
        (
            &gateway.server.client,
            "GET",
            "/billing/",
            (401, "missing_credentials"),
        ),
        (
            &gateway.client,
            "GET",
            "/search/",
            (403, "service_not_granted"),
        ),
        (
            &gateway.client,
            "GET",
            "/nothing/",
            (403, "service_not_granted"),
        ),
        (&plain, "GET", "/billing/", (403, "service_not_granted")),
        (&deleter, "GET", "/search/", (403, "service_not_granted")),
        (&user, "GET", "/billing/invoices/1", (200, "")),
        (&user, "DELETE", "/billing/invoices/1/export", (200, "")),
        (
            &user,
            "DELETE",
            "/billing/invoices/1",
            (403, "insufficient_scope"),
        ),
        (
            &gateway.client,
            "DELETE",
            "/billing//%49nvoices;x/1/",
            (403, "insufficient_scope"),
        ),
        (
            &gateway.client,
            "POST",
            "/billing/invoices/1?_method=delete",
            (403, "insufficient_scope"),
        ),
        (&deleter, "DELETE", "/billing/invoices/1", (200, "")),
        (
            &gateway.client,
            "GET",
            "/billing/../search/",
            (400, "invalid_path"),
        ),
        (
            &gateway.client,
            "GET",
            "/billing/a/%252e%252e%2fb",
            (400, "invalid_path"),
        ),
        (
            &gateway.client,
            "TRACE",
            "/billing/",
            (405, "method_not_allowed"),
        ),
    ] {
        assert_eq!(
            client
                .call(method, &format!("/proxy{path}"), Value::Null)
                .outcome(),
            expected,
            "{method} {path}"
        );
    }
    assert_eq!(
        gateway
            .client
            .get("/proxy/billing/moved")
            .header("location"),
        Some("/elsewhere")
    );
}

#[test]
fn a_rule_sets_what_a_request_costs() {
    let gateway = start_gateway(
        "",
        "scopes = ['a']\nrules = [{ path = '/export', cost = 4 }]",
    );
    let client = gateway
        .server
        .client
        .bearer(&gateway.site.key("--scope a --quota 5/day").secret);
    let statuses = ["export", "export", "other", "other"]
        .map(|path| client.get(&format!("/proxy/billing/{path}")).status);
    assert_eq!(statuses, [200, 429, 200, 429]);
}

#[test]
fn whatever_path_is_admitted_reaches_the_upstream_unchanged() {
    let (gateway, mut random) = (start_gateway("/base", ""), fastrand::Rng::with_seed(1));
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
    let (mut events, mut download) = (
        gateway.client.stream("/proxy/billing/events"),
        gateway.client.stream("/proxy/billing/unending"),
    );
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
    events.read_to_string(&mut line).unwrap();
    assert_eq!(
        download.read_to_string(&mut line).unwrap_err().kind(),
        std::io::ErrorKind::UnexpectedEof
    );
    assert!(socket.read().unwrap_err().to_string().contains("reset"));
}

#[test]
fn an_upstream_that_is_silent_or_gone_is_a_problem_document() {
    let gateway = start_gateway("", "idle_timeout = '200ms'");
    assert_eq!(
        gateway.client.get("/proxy/billing/silent").outcome(),
        (504, "gateway_timeout")
    );
    assert_eq!(
        gateway.client.get("/proxy/billing/events").text,
        "data: hello\n\n"
    );
    drop(gateway.upstream);
    assert_eq!(
        gateway.client.get("/proxy/billing/").outcome(),
        (502, "bad_gateway")
    );
}

#[test]
fn sighup_reloads_services_and_a_bad_file_keeps_the_old_ones() {
    let gateway = start_gateway("", "headers = { X-Token = 'first' }");
    let reload = |config: &str, outcome: &str| {
        gateway.site.write("wardkey.toml", config);
        gateway.server.process.signal(Signal::HUP);
        eventually(outcome, || {
            gateway
                .server
                .process
                .output()
                .contains(outcome)
                .then_some(())
        });
        gateway.client.get("/proxy/billing/").expect(200)["headers"]["x-token"].take()
    };
    assert_eq!(
        reload(
            "[services.billing]\nurl = 'ftp://x'",
            "line 2: `services.billing.url`"
        ),
        "first"
    );
    gateway.site.write("token", "\u{feff}second\r\n");
    assert_eq!(
        reload(
            "[services.billing]\nheaders.X-Token.file = 'token'\n[services.new]",
            "reloaded"
        ),
        "second"
    );
    assert_eq!(gateway.site.json("service list")["items"][0]["name"], "new");
}

#[test]
#[ignore = "needs curl"]
fn tls_and_http2_work_on_both_sides() {
    let certificate = Certificate::for_loopback();
    let (secure, plain, port) = (
        Upstream::start(Some(&certificate)),
        Upstream::start(None),
        free_port(),
    );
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
    let (authority, key) = (site.path("cert.pem"), format!("Agent-Key: {key}"));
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
            &key,
            "-w",
            " %{http_version}",
            &url,
        ]);
        assert!(
            answer.contains(expected) && answer.ends_with(&flag[6..]),
            "{answer}"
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
    (0..1024).for_each(|_| upload.write_all(&block).unwrap());
    assert!(
        std::io::read_to_string(upload)
            .unwrap()
            .contains(&format!(r#""length":{GIB}"#))
    );
    assert!(gateway.server.process.memory("VmHWM") - before < 32 << 20);
}

#[test]
fn no_other_spelling_of_a_header_that_the_gateway_sets_or_removes_gets_through() {
    let gateway = start_gateway("", "headers = { X-Tenant = 'acme', X_Region = 'eu' }");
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
    let unrelated = gateway
        .client
        .header("x_trace_id", "7")
        .get("/proxy/billing/");
    assert_eq!(unrelated.json["headers"]["x_trace_id"], "7");
}

#[test]
fn a_rule_applies_to_a_method_that_is_claimed_in_another_spelling() {
    let gateway = start_gateway("", RULE);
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
