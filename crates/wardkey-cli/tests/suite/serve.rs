//! `wardkey serve`: its first start, its listeners, its log and its shutdown.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::time::Duration;

use serde_json::{Value, json};
use wardkey_harness::{Client, Signal, program};

use crate::support::*;

#[test]
#[ignore = "needs curl"]
fn the_printed_curl_line_works() {
    let site = Site::new();
    let server = site.serve("");
    let output = server.process.output();
    let line = output
        .lines()
        .find_map(|line| line.trim().strip_prefix("curl "))
        .unwrap();
    let script = format!("{} --noproxy '*' {line}", program("curl").display());
    let answer = Command::new("sh")
        .args(["-c", &script])
        .output()
        .unwrap()
        .stdout;
    assert_eq!(
        serde_json::from_slice::<Value>(&answer).unwrap()["scopes"],
        json!(["wardkey:admin"])
    );
}

#[test]
fn the_admin_key_is_printed_only_at_the_first_start() {
    let site = Site::new();
    let mut server = site.serve("");
    assert!(server.process.output().contains("wk_"));
    assert!(server.process.stop(Signal::INT).success());
    assert!(!site.serve("").process.output().contains("wk_"));
}

/// What is left after a key was created, disabled, enabled, rotated and revoked over HTTP, on a
/// server that logged everything and then shut down.
struct KeyHistory {
    site: Site,
    id: String,
    secrets: [String; 2],
    /// The status of a request with the key, at each stage.
    statuses: Vec<(&'static str, u16)>,
    /// The bodies of the answers that came after the last secret was issued.
    later_answers: String,
    log: String,
}

fn key_history() -> KeyHistory {
    let site = Site::new().with_env("RUST_LOG", "trace");
    let mut server = site.serve("--log-format json");
    let admin = server.admin();
    let created = admin.post("/v1/keys", json!({ "name": "n", "owner": "ada" }));
    let Key { id, secret: first } = Key::from_json(&created.expect(201));
    let path = format!("/v1/keys/{id}");
    let mut statuses = vec![("created", server.whoami(&first))];

    admin
        .call("PATCH", &path, json!({ "enabled": false }))
        .expect(200);
    statuses.push(("disabled", server.whoami(&first)));
    admin
        .call("PATCH", &path, json!({ "enabled": true }))
        .expect(200);

    let rotated = admin.post(&format!("{path}/rotate"), json!({ "graceSeconds": 0 }));
    let second = text(&rotated.expect(200)["key"]);
    statuses.push(("old secret", server.whoami(&first)));
    statuses.push(("new secret", server.whoami(&second)));

    let mut later_answers = admin.get(&format!("/v1/keys/{second}?key={second}")).text;
    later_answers += &server
        .client
        .post("/v1/verify", json!({ "key": second }))
        .text;
    later_answers += &admin.delete(&path).text;
    assert_eq!(admin.delete(&path).expect(200)["status"], "revoked");
    statuses.push(("revoked", server.whoami(&second)));
    for path in [&path, "/v1/keys", "/v1/owners/ada", "/v1/audit", "/metrics"] {
        later_answers += &admin.get(path).text;
    }

    assert!(server.process.stop(Signal::TERM).success());
    KeyHistory {
        site,
        id,
        secrets: [first, second],
        statuses,
        later_answers,
        log: server.process.output(),
    }
}

fn contents_of_every_file(site: &Site) -> String {
    let mut bytes = Vec::new();
    for file in std::fs::read_dir(&site.folder).unwrap() {
        bytes.extend(std::fs::read(file.unwrap().path()).unwrap());
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

#[test]
fn each_change_over_http_applies_to_the_next_request() {
    assert_eq!(
        key_history().statuses,
        [
            ("created", 200),
            ("disabled", 401),
            ("old secret", 401),
            ("new secret", 200),
            ("revoked", 401)
        ]
    );
}

#[test]
fn the_log_says_why_a_revoked_key_was_refused() {
    let KeyHistory { id, log, .. } = key_history();
    let lines = log.lines().filter(|line| line.starts_with('{'));
    let mut events = lines.map(|line| serde_json::from_str::<Value>(line).unwrap());
    assert!(events.any(|event| event["key_id"] == id && event["cause"] == "revoked"));
}

#[test]
fn no_answer_log_or_file_spells_out_a_secret_or_its_digest() {
    let history = key_history();
    let files = contents_of_every_file(&history.site);
    assert!(files.contains(&history.id));
    let places = [
        ("answers", &history.later_answers),
        ("log", &history.log),
        ("files", &files),
    ];
    for secret in &history.secrets {
        let digest = *wardkey::Digest::of(secret).as_bytes();
        for (form, needle) in [
            ("secret", secret[9..30].to_owned()),
            ("digest in hex", hex::encode(digest)),
            ("digest as a list", format!("{digest:?}")),
        ] {
            for (place, content) in places {
                assert!(!content.contains(&needle), "{form} in the {place}");
            }
        }
    }
}

#[test]
fn a_clean_shutdown_writes_the_usage() {
    let KeyHistory { site, id, .. } = key_history();
    assert_eq!(site.json(&format!("key show {id}"))["usageCount"], 3);
}

#[test]
fn a_clean_shutdown_gives_the_lease_back() {
    assert_eq!(key_history().site.json("nodes")["items"], json!([]));
}

/// A server with an admin listener, and a client with the admin key for each of its listeners.
struct TwoListeners {
    server: Server,
    public: Client,
    admin: Client,
    _site: Site,
}

fn two_listeners() -> TwoListeners {
    let site = Site::new().with_config("[throttle]\nfailures = '1/min'");
    let mut server = site.serve("--admin-listen 127.0.0.1:0");
    let public = server.admin();
    let mut admin = public.clone();
    admin.base = server.process.word_after("management is on");
    TwoListeners {
        server,
        public,
        admin,
        _site: site,
    }
}

#[test]
fn both_listeners_serve_whoami_and_the_health_routes() {
    let TwoListeners { public, admin, .. } = &two_listeners();
    for path in ["/v1/whoami", "/healthz", "/readyz"] {
        assert_eq!(public.get(path).status, 200, "{path}");
        assert_eq!(admin.get(path).status, 200, "{path}");
    }
}

#[test]
fn management_and_metrics_move_to_the_admin_listener() {
    let TwoListeners { public, admin, .. } = &two_listeners();
    for path in ["/v1/keys", "/metrics", "/openapi.json"] {
        assert_eq!(public.get(path).outcome(), (404, "not_found"), "{path}");
        assert_eq!(admin.get(path).status, 200, "{path}");
    }
}

#[test]
fn a_wrong_method_is_a_problem_document() {
    let TwoListeners { admin, .. } = &two_listeners();
    assert_eq!(
        admin.post("/healthz", json!({})).outcome(),
        (405, "method_not_allowed")
    );
}

#[test]
fn an_address_that_fails_too_often_is_throttled() {
    let TwoListeners { server, .. } = &two_listeners();
    assert_eq!([server.whoami("a"), server.whoami("b")], [401, 429]);
}

#[test]
fn metrics_count_the_decisions_of_both_listeners_and_no_other_request() {
    let TwoListeners {
        server,
        public,
        admin,
        ..
    } = &two_listeners();
    for path in [
        "/v1/whoami",
        "/healthz",
        "/readyz",
        "/v1/keys",
        "/metrics",
        "/openapi.json",
    ] {
        public.get(path);
        admin.get(path);
    }
    server.whoami("a");
    server.whoami("b");
    let metrics = admin.get("/metrics").text;
    for line in [
        r#"wardkey_decisions_total{code="ok"} 3"#,
        r#"wardkey_decisions_total{code="too_many_failures"} 1"#,
        "wardkey_cache_hits_total 2",
        "wardkey_store_lookup_seconds_count 1",
        "wardkey_feed_lag_seconds",
    ] {
        assert!(metrics.contains(line), "{line}\n{metrics}");
    }
}

#[test]
fn silent_slow_and_idle_connections_are_closed() {
    let site = Site::new().with_config("header_timeout = '300ms'");
    let server = site.serve("");
    for sent in [
        "",
        "PRI * HTTP/2",
        "GET / HTTP/1.1\r\nHost:",
        "GET /healthz HTTP/1.1\r\nHost: a\r\n\r\n",
    ] {
        let mut stream = TcpStream::connect(server.address()).unwrap();
        stream
            .set_read_timeout(Some(Duration::from_secs(30)))
            .unwrap();
        stream.write_all(sent.as_bytes()).unwrap();
        let closed = stream.read_to_end(&mut Vec::new());
        assert!(closed.is_ok(), "after {sent:?}: {closed:?}");
    }
}

#[test]
fn a_huge_key_is_refused_like_any_wrong_one() {
    let site = Site::new().with_config("header_timeout = '300ms'");
    assert_eq!(site.serve("").whoami(&"k".repeat(60_000)), 401);
}

#[test]
#[ignore = "needs schemathesis"]
fn schemathesis_finds_no_server_error_and_no_schema_mismatch() {
    let site = Site::new().with_config("[throttle]\nfailures = 'off'");
    let server = site.serve("");
    // An owner that no generated request will name, so that the run cannot erase its own key.
    let key =
        text(&site.json("key create --owner fuzz-9c1e7b --name k --scope wardkey:admin")["key"]);
    // It would otherwise learn that owner's id from the answers.
    site.write(
        "schemathesis.toml",
        "phases.fuzzing.extra-data-sources.responses = false
         phases.coverage.extra-data-sources.responses = false",
    );
    let checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance";
    let output = Command::new(program("schemathesis"))
        .current_dir(&site.folder)
        .env("NO_PROXY", "*")
        .args([
            "run",
            &format!("{}/openapi.json", server.client.base),
            "--checks",
            checks,
        ])
        .args([
            "--max-examples",
            "20",
            "--seed",
            "1",
            "--phases",
            "examples,coverage,fuzzing",
        ])
        .args([
            "--suppress-health-check",
            "all",
            "--header",
            &format!("X-API-Key: {key}"),
        ])
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stdout)
    );
    assert_eq!(server.whoami(&key), 200, "the run ended its own key");
    let created = item_count(&site.json("audit --limit 1000"));
    assert!(created > 20, "the run made only {created} changes");
}

/// systemd restarts a unit whose commands fail, so they must fail, and it must never stop trying.
#[test]
fn the_systemd_unit_keeps_trying_while_the_database_is_down() {
    let unit = include_str!("../../../../examples/wardkey.service");
    let (unit_section, service_section) = unit.split_once("[Service]").unwrap();
    assert!(unit_section.contains("\nStartLimitIntervalSec=0\n"));
    assert!(service_section.contains("\nRestart=on-failure\nRestartSec="));

    let url = with_closed_port("postgres://wardkey@NOWHERE/app");
    let site = Site::new().with_env("WARDKEY_DATABASE_URL", url);
    for command in ["migrate", "serve --listen 127.0.0.1:0"] {
        assert_eq!(site.run(command).code, 1, "{command}");
    }
}
