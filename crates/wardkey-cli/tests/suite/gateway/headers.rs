//! A service's settings for headers, and the upstream's own rate limit.

use super::*;

#[test]
fn a_removed_header_is_removed_in_every_spelling() {
    let gateway = start_gateway("", "remove_headers = ['OpenAI-Organization']");
    for name in ["openai-organization", "OpenAI_Organization"] {
        let reply = gateway.client.header(name, "forged").get("/proxy/billing/");
        assert!(!reply.text.contains("forged"), "{}", reply.text);
        reply.expect(200);
    }
}

#[test]
fn a_third_party_learns_nothing_of_the_caller() {
    let gateway = start_gateway("", "identity_headers = false");
    let reply = post_with_forged_headers(&gateway);
    for text in ["x-wardkey", "x-forwarded", "forged"] {
        assert!(!reply.text.contains(text), "{}", reply.text);
    }
    reply.expect(200);
}

#[test]
fn forwarded_headers_describe_the_address_that_the_client_used() {
    let settings = "forwarded_headers = true\nhosts = ['billing.test']";
    let public = "public_url = 'https://api.test'";
    for (top, host, path, expected) in [
        (
            "",
            "a.test:81",
            "/proxy/billing/",
            json!(["a.test:81", "http", "/proxy/billing"]),
        ),
        (
            public,
            "a.test",
            "/proxy/billing/",
            json!(["api.test", "https", "/proxy/billing"]),
        ),
        (
            public,
            "billing.test",
            "/",
            json!(["billing.test", "https", null]),
        ),
    ] {
        let gateway = start_gateway_with(top, "", settings);
        let client = gateway.client.header("host", host);
        let client = client.header("x-forwarded-prefix", "/forged");
        let seen = client.get(path).expect(200);
        let sent =
            ["host", "proto", "prefix"].map(|name| &seen["headers"][format!("x-forwarded-{name}")]);
        assert_eq!(json!(sent), expected, "{top} {host}");
    }
}

#[test]
fn forwarded_headers_are_off_by_default() {
    let gateway = start_gateway("", "");
    assert_eq!(gateway.upstream_header("x-forwarded-host"), Value::Null);
}

#[test]
fn an_upstreams_own_refusal_keeps_its_rate_headers() {
    let gateway = start_gateway("", "scopes = ['a']");
    let client = gateway.client_with_key("--scope a --rate-limit 60/min");
    let reply = client
        .header("answer-x-ratelimit-remaining", "0")
        .get("/proxy/billing/answer/429");
    assert_eq!(reply.header("x-ratelimit-remaining"), Some("0"));
    assert_eq!(reply.header("x-ratelimit-limit"), None);
    let admitted = client.get("/proxy/billing/");
    assert_eq!(admitted.header("x-ratelimit-remaining"), Some("58"));
}

#[test]
fn an_upstreams_alternative_services_are_not_passed_on() {
    let gateway = start_gateway("", "");
    let client = gateway.client.header("answer-alt-svc", r#"h3=":443""#);
    let reply = client.get("/proxy/billing/answer/200");
    assert_eq!((reply.status, reply.header("alt-svc")), (200, None));
}

#[test]
fn a_transfer_coding_that_would_be_lost_is_refused() {
    let gateway = start_gateway("", "");
    let answer = gateway.send_raw(&format!(
        "POST /proxy/billing/ HTTP/1.1\r\nHost: a\r\nAgent-Key: {}\r\nConnection: close\r\n\
         Transfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n",
        gateway.key()
    ));
    let answer = std::io::read_to_string(answer).unwrap();
    assert!(answer.starts_with("HTTP/1.1 501"), "{answer}");
}
