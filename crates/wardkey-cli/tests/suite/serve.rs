use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::time::Duration;

use serde_json::{Value, json};
use wardkey_harness::{Client, Signal, program};

use crate::support::*;

#[test]
#[ignore = "needs curl"]
fn the_printed_curl_line_works_and_is_printed_once() {
    let site = Site::new();
    let mut server = site.serve("");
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
    assert!(server.process.stop(Signal::INT).success());
    assert!(!site.serve("").process.output().contains("wk_"));
}

#[test]
fn a_key_lives_its_whole_life_over_http_and_its_secret_is_kept_nowhere() {
    let site = Site::new().with_env("RUST_LOG", "trace");
    let mut server = site.serve("--log-format json");
    let admin = server.admin();
    let Key { id, secret: first } = Key::from_json(
        &admin
            .post("/v1/keys", json!({ "name": "n", "owner": "ada" }))
            .expect(201),
    );
    let path = format!("/v1/keys/{id}");
    assert_eq!(server.whoami(&first), 200);
    admin
        .call("PATCH", &path, json!({ "enabled": false }))
        .expect(200);
    assert_eq!(server.whoami(&first), 401);
    admin
        .call("PATCH", &path, json!({ "enabled": true }))
        .expect(200);
    let second = text(
        &admin
            .post(&format!("{path}/rotate"), json!({ "graceSeconds": 0 }))
            .expect(200)["key"],
    );
    assert_eq!([server.whoami(&first), server.whoami(&second)], [401, 200]);

    let mut later = admin.get(&format!("/v1/keys/{second}?key={second}")).text;
    later += &server
        .client
        .post("/v1/verify", json!({ "key": second }))
        .text;
    later += &admin.delete(&path).text;
    assert_eq!(admin.delete(&path).expect(200)["status"], "revoked");
    assert_eq!(server.whoami(&second), 401);
    for path in [&path, "/v1/keys", "/v1/owners/ada", "/v1/audit", "/metrics"] {
        later += &admin.get(path).text;
    }
    assert!(server.process.stop(Signal::TERM).success());
    let log = server.process.output();
    let events = log.lines().filter(|line| line.starts_with('{'));
    let mut events = events.map(|line| serde_json::from_str::<Value>(line).unwrap());
    assert!(events.any(|event| event["key_id"] == id && event["cause"] == "revoked"));

    let files = std::fs::read_dir(&site.folder)
        .unwrap()
        .map(|file| std::fs::read(file.unwrap().path()).unwrap());
    let files = String::from_utf8_lossy(&files.collect::<Vec<_>>().concat()).into_owned();
    assert!(files.contains(&id));
    for key in [first, second] {
        let digest = *wardkey::Digest::of(&key).as_bytes();
        let hex: String = digest.iter().map(|byte| format!("{byte:02x}")).collect();
        for place in [&later, &log, &files] {
            assert!(
                !place.contains(&key[9..30])
                    && !place.contains(&hex)
                    && !place.contains(&format!("{digest:?}"))
            );
        }
    }
    // A clean shutdown wrote the usage and gave the lease back.
    assert_eq!(site.json(&format!("key show {id}"))["usageCount"], 3);
    assert_eq!(site.json("nodes")["items"], json!([]));
}

#[test]
fn management_and_metrics_move_to_the_admin_listener() {
    let site = Site::new().with_config("[throttle]\nfailures = '1/min'");
    let mut server = site.serve("--admin-listen 127.0.0.1:0");
    let public = server.admin();
    let mut admin = public.clone();
    admin.base = server.process.word_after("management is on");
    for path in ["/v1/whoami", "/healthz", "/readyz"] {
        assert_eq!(
            [public.get(path).status, admin.get(path).status],
            [200, 200]
        );
    }
    for path in ["/v1/keys", "/metrics", "/openapi.json"] {
        assert_eq!(
            (public.get(path).outcome(), admin.get(path).status),
            ((404, "not_found"), 200)
        );
    }
    assert_eq!(
        admin.post("/healthz", json!({})).outcome(),
        (405, "method_not_allowed")
    );
    assert_eq!([server.whoami("a"), server.whoami("b")], [401, 429]);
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
        stream.read_to_end(&mut Vec::new()).unwrap();
    }
    assert_eq!(
        Client::new(&server.client.base)
            .bearer(&"k".repeat(60_000))
            .get("/v1/whoami")
            .status,
        401
    );
}

#[test]
#[ignore = "needs schemathesis"]
fn schemathesis_finds_no_server_error_and_no_schema_mismatch() {
    let site = Site::new().with_config("[throttle]\nfailures = 'off'");
    let server = site.serve("");
    // An owner that no generated request will name, so that the run cannot erase its own key.
    let key =
        text(&site.json("key create --owner fuzz-9c1e7b --name k --scope wardkey:admin")["key"]);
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
    let created = site.json("audit --limit 1000")["items"]
        .as_array()
        .unwrap()
        .len();
    assert!(created > 20, "the run made only {created} changes");
}
