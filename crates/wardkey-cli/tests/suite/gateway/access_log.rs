//! `access_log`.

use super::*;

const SETTINGS: &str = "access_log = true\nlog_format = 'json'\ncredentials.query_param = 'key'";

/// The access log, once it has this many lines.
fn access_log(gateway: &Gateway, count: usize) -> Vec<Value> {
    eventually("the access log", || {
        let output = gateway.server.process.output();
        let lines = output
            .lines()
            .filter_map(|line| serde_json::from_str(line).ok());
        let lines: Vec<Value> = lines
            .filter(|line: &Value| line["target"] == "wardkey::access")
            .collect();
        (lines.len() >= count).then_some(lines)
    })
}

#[test]
fn each_request_has_one_line_with_its_caller_service_and_status() {
    let gateway = start_gateway_with(SETTINGS, "", "");
    let id = &gateway.agent["keyId"];
    let requests = [
        (
            &gateway.client,
            "/proxy/billing/a",
            json!([id, "ada", "billing", 200]),
        ),
        (
            &gateway.client,
            "/proxy/search/",
            json!([id, "ada", "search", 403]),
        ),
        (
            &gateway.client,
            "/proxy/made-up/",
            json!([id, "ada", null, 403]),
        ),
        (
            &gateway.client,
            "/v1/forward-auth/billing",
            json!([id, "ada", "billing", 200]),
        ),
        (&gateway.client, "/v1/whoami", json!([id, "ada", null, 200])),
        (&gateway.client, "/v1/keys", json!([id, "ada", null, 403])),
        (
            &gateway.server.client,
            "/proxy/billing/",
            json!([null, null, "billing", 401]),
        ),
        (
            &gateway.server.client,
            "/nothing",
            json!([null, null, null, 404]),
        ),
    ];
    for (client, path, _) in &requests {
        client.get(path);
    }
    let lines = access_log(&gateway, requests.len());
    assert_eq!(lines.len(), requests.len());
    for (line, (_, path, expected)) in lines.iter().zip(requests) {
        let logged = ["key_id", "owner", "service", "status"].map(|name| &line[name]);
        assert_eq!(json!(logged), expected, "{path}");
        assert_eq!(line["path"], path);
        assert!(line["duration_ms"].is_number(), "{line}");
    }
}

#[test]
fn no_line_has_a_query_or_a_key() {
    let gateway = start_gateway_with(SETTINGS, "", "");
    let key = gateway.key();
    let client = &gateway.server.client;
    client
        .get(&format!("/proxy/billing/?key={key}&private"))
        .expect(200);
    client.get(&format!("/proxy/billing/{key}"));
    client.get(&format!("/proxy/{key}/"));
    access_log(&gateway, 3);
    let output = gateway.server.process.output();
    assert!(
        !output.contains(&key) && !output.contains("private"),
        "{output}"
    );
}

#[test]
fn a_client_that_hangs_up_is_logged_too() {
    let gateway = start_gateway_with(SETTINGS, "", "");
    let connection = gateway.send_raw(&format!(
        "GET /proxy/billing/silent HTTP/1.1\r\nHost: a\r\nAgent-Key: {}\r\n\r\n",
        gateway.key()
    ));
    eventually("the request's admission", || {
        let metrics = gateway.server.client.get("/metrics").text;
        metrics.contains(r#"{code="ok"} 1"#).then_some(())
    });
    drop(connection);
    assert_eq!(access_log(&gateway, 1)[0]["status"], 499);
}

#[test]
fn the_log_is_off_by_default() {
    let mut gateway = start_gateway("", "");
    gateway.client.get("/proxy/billing/").expect(200);
    gateway.server.process.signal(Signal::TERM);
    gateway.server.process.wait();
    assert!(!gateway.server.process.output().contains("wardkey::access"));
}
