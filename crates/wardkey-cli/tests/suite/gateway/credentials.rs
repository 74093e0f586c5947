//! `[credentials]`, and keeping the key from the upstream wherever a client puts it.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use super::*;

const PLACES: &str = "[credentials]
headers = ['api-key', 'X-Goog-Api-Key']
schemes = ['Api-Key', 'token']
basic = true
query_param = 'api_key'
websocket_subprotocol = 'key.'";

fn basic(user_and_password: &str) -> String {
    format!("Basic {}", BASE64_STANDARD.encode(user_and_password))
}

/// A header for each place that `PLACES` adds.
fn headers_with(key: &str) -> Vec<(&'static str, String)> {
    vec![
        ("api-key", key.into()),
        ("x-goog-api-key", key.into()),
        ("authorization", format!("api-key {key}")),
        ("authorization", format!("token {key}")),
        ("authorization", basic(&format!("git:{key}"))),
        ("authorization", basic(&format!("{key}:"))),
        ("authorization", basic(key)),
        ("sec-websocket-protocol", format!("chat, key.{key}")),
    ]
}

#[test]
fn each_place_works_on_the_gateway_forward_auth_and_the_api() {
    let gateway = start_gateway_with(PLACES, "", "");
    let key = gateway.key();
    for path in ["/proxy/billing/", "/v1/forward-auth/billing", "/v1/whoami"] {
        for (name, value) in headers_with(&key) {
            let reply = gateway.server.client.header(name, &value).get(path);
            assert_eq!(reply.status, 200, "{path} with {name}: {value}");
            assert!(!reply.text.contains(&key), "{}", reply.text);
            assert!(!reply.text.contains("authorization"), "{}", reply.text);
        }
        let in_query = gateway.server.client.get(&format!("{path}?api_key={key}"));
        assert_eq!(in_query.status, 200, "{path}");
    }
}

#[test]
fn the_places_are_off_by_default() {
    let gateway = start_gateway("", "");
    for (name, value) in headers_with(&gateway.key()) {
        let reply = gateway
            .server
            .client
            .header(name, &value)
            .get("/proxy/billing/");
        assert_eq!(reply.outcome(), (401, "missing_credentials"), "{name}");
        assert_eq!(
            reply.header("www-authenticate"),
            Some(r#"Bearer realm="api""#)
        );
    }
}

#[test]
fn basic_without_a_usable_key_is_refused() {
    let gateway = start_gateway_with(PLACES, "", "");
    for (value, code) in [
        (basic(&format!("{}:wrong", gateway.key())), "invalid_key"),
        ("Basic %%%".into(), "invalid_key"),
        (basic(":"), "missing_credentials"),
    ] {
        let client = gateway.server.client.header("authorization", &value);
        assert_eq!(
            client.get("/proxy/billing/").outcome(),
            (401, code),
            "{value}"
        );
    }
}

#[test]
fn with_basic_a_401_has_its_challenge() {
    let gateway = start_gateway_with(PLACES, "", "");
    let bearer = r#"Bearer realm="api""#;
    let basic = r#"Basic realm="api""#;
    // nginx passes on only the first line.
    let one_line = format!("{bearer}, {basic}");
    for (path, expected) in [
        ("/proxy/billing/", vec![bearer, basic]),
        ("/v1/whoami", vec![bearer, basic]),
        ("/v1/forward-auth/billing", vec![bearer, basic]),
        ("/v1/auth-request/billing", vec![&one_line]),
    ] {
        let reply = gateway.server.client.get(path);
        let lines: Vec<_> = reply.headers.get_all("www-authenticate").iter().collect();
        assert_eq!(lines, expected, "{path}");
    }
}

#[test]
fn forward_auth_finds_a_key_in_the_clients_query() {
    let gateway = start_gateway_with(PLACES, "", "");
    let client = gateway.server.client.header("x-forwarded-method", "GET");
    let uri = format!("/a?api_key={}", gateway.key());
    let reply = client
        .header("x-forwarded-uri", &uri)
        .get("/v1/auth-request/billing");
    assert_eq!(reply.header("x-wardkey-owner"), Some("ada"));
}

#[test]
fn the_key_is_taken_out_of_the_query_and_the_rest_stays() {
    let gateway = start_gateway_with(PLACES, "", "");
    let key = gateway.key();
    let encoded = key.replace('_', "%5F");
    for (query, expected) in [
        (format!("?a=%20&api_key={key}&b"), "/?a=%20&b"),
        (format!("?api_key={key}"), "/"),
        (format!("?api_key={key}&key={encoded}&c=1"), "/?c=1"),
    ] {
        let reply = gateway
            .server
            .client
            .get(&format!("/proxy/billing/{query}"));
        assert_eq!(reply.expect(200)["target"], expected, "{query}");
    }
}

#[test]
fn no_header_that_holds_the_key_is_forwarded() {
    let gateway = start_gateway("", "");
    let key = gateway.key();
    for (name, value, expected) in [
        ("api-key", key.clone(), Value::Null),
        ("referer", format!("https://a.test/?k={key}"), Value::Null),
        ("x-auth", basic(&format!("git:{key}")), Value::Null),
        ("cookie", format!("a=1; key={key}; b=2"), json!("a=1; b=2")),
        (
            "sec-websocket-protocol",
            format!("chat, k.{key}"),
            json!("chat"),
        ),
    ] {
        let seen = gateway.client.header(name, &value).get("/proxy/billing/");
        assert_eq!(seen.expect(200)["headers"][name], expected, "{name}");
    }
}

#[test]
fn a_place_that_did_not_decide_is_emptied_too() {
    let gateway = start_gateway_with(PLACES, "", "");
    for name in ["api-key", "api_key"] {
        let client = gateway.client.header(name, "another");
        let reply = client.get("/proxy/billing/?api_key=another");
        assert!(!reply.text.contains("another"), "{}", reply.text);
        reply.expect(200);
    }
}

#[test]
fn a_path_that_holds_the_key_is_refused() {
    let gateway = start_gateway("", "");
    let reply = gateway
        .client
        .get(&format!("/proxy/billing/{}", gateway.key()));
    assert_eq!(reply.outcome(), (400, "invalid_request"));
}
