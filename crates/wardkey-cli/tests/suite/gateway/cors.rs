//! `cors_origins`.

use super::*;

const APP: &str = "https://app.test";
const ALLOW_ORIGIN: &str = "access-control-allow-origin";

fn gateway_for_browsers() -> Gateway {
    start_gateway_with(
        "cors_origins = ['https://App.test:443/']",
        "",
        "hosts = ['billing.test']",
    )
}

fn preflight(client: &Client, origin: &str) -> Client {
    client
        .header("origin", origin)
        .header("access-control-request-method", "PUT")
        .header("access-control-request-headers", "authorization")
}

#[test]
fn a_preflight_is_answered_without_a_credential() {
    let gateway = gateway_for_browsers();
    for (host, path) in [
        ("api.test", "/proxy/billing/"),
        ("api.test", "/v1/whoami"),
        ("api.test", "/v1/keys"),
        ("billing.test", "/"),
    ] {
        let client = preflight(&gateway.server.client, APP).header("host", host);
        let reply = client.call("OPTIONS", path, Value::Null);
        assert_eq!((reply.status, &*reply.text), (200, ""), "{path}");
        assert_eq!(reply.header(ALLOW_ORIGIN), Some(APP), "{path}");
        assert_eq!(reply.header("access-control-allow-methods"), Some("PUT"));
        assert_eq!(
            reply.header("access-control-allow-headers"),
            Some("authorization")
        );
    }
}

#[test]
fn another_origin_and_the_console_get_no_permission() {
    let gateway = gateway_for_browsers();
    for (origin, path) in [("https://evil.test", "/proxy/billing/"), (APP, "/console")] {
        let reply = preflight(&gateway.server.client, origin).call("OPTIONS", path, Value::Null);
        assert_eq!(reply.header(ALLOW_ORIGIN), None, "{origin} {path}");
    }
}

#[test]
fn a_refusal_is_readable() {
    let gateway = gateway_for_browsers();
    for path in ["/proxy/billing/", "/v1/whoami", "/v1/forward-auth/billing"] {
        let reply = gateway.server.client.header("origin", APP).get(path);
        assert_eq!(
            (reply.status, reply.header(ALLOW_ORIGIN)),
            (401, Some(APP)),
            "{path}"
        );
    }
}

#[test]
fn the_upstream_cannot_allow_more_origins() {
    let gateway = gateway_for_browsers();
    for (origin, expected) in [(APP, Some(APP)), ("https://evil.test", None)] {
        let client = gateway.client.header("origin", origin);
        let client = client.header(&format!("answer-{ALLOW_ORIGIN}"), "*");
        let reply = client.get("/proxy/billing/answer/200");
        assert_eq!(reply.header(ALLOW_ORIGIN), expected, "{origin}");
    }
}

#[test]
fn an_options_request_that_is_no_preflight_is_checked_and_forwarded() {
    let gateway = gateway_for_browsers();
    let options = |client: &Client| {
        let client = client.header("origin", APP);
        client.call("OPTIONS", "/proxy/billing/a", Value::Null)
    };
    assert_eq!(options(&gateway.server.client).status, 401);
    let reply = options(&gateway.client);
    assert_eq!(reply.header(ALLOW_ORIGIN), Some(APP));
    assert_eq!(reply.expect(200)["target"], "/a");
}

#[test]
fn forward_auth_passes_only_a_real_preflight_and_with_no_identity() {
    let gateway = gateway_for_browsers();
    for (origin, method, uri, extra, expected) in [
        (APP, "OPTIONS", "/a", "x-other", 200),
        ("https://evil.test", "OPTIONS", "/a", "x-other", 401),
        (APP, "DELETE", "/a", "x-other", 401),
        (APP, "OPTIONS", "/a?_method=DELETE", "x-other", 401),
        (APP, "OPTIONS", "/a", "x-http-method-override", 401),
        (APP, "OPTIONS", "/a", "x-api-key", 401),
    ] {
        let reply = preflight(&gateway.server.client, origin)
            .header("x-forwarded-method", method)
            .header("x-forwarded-uri", uri)
            .header(extra, "DELETE")
            .get("/v1/forward-auth/billing");
        assert_eq!(reply.status, expected, "{origin} {method} {uri} {extra}");
        let owner = (expected == 200).then_some("");
        assert_eq!(reply.header("x-wardkey-owner"), owner);
    }
}

#[test]
fn without_the_setting_a_preflight_is_refused() {
    let gateway = start_gateway("", "");
    let client = preflight(&gateway.server.client, APP);
    assert_eq!(
        client
            .call("OPTIONS", "/proxy/billing/", Value::Null)
            .status,
        401
    );
}
