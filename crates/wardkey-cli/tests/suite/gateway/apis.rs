//! Services with an `api`. The layers have tests of their own, and these are of what the gateway adds.

use super::*;

const CHAT: &str = "/proxy/billing/v1/chat/completions";

#[test]
fn forward_auth_refuses_a_service_whose_lists_it_cannot_apply() {
    for (settings, status) in [
        ("api = 'openai'\nmodels = [{ name = '*' }]", 403),
        ("api = 'mcp'\ntools = [{ name = '*' }]", 403),
        ("api = 'openai'", 200),
    ] {
        let gateway = start_gateway("", settings);
        let reply = gateway.client.get("/v1/forward-auth/billing");
        assert_eq!(reply.status, status, "{settings}");
        let stranger = gateway.server.client.get("/v1/forward-auth/billing");
        assert_eq!(stranger.status, 401, "{settings}");
    }
}

#[test]
fn the_gateways_own_refusals_are_in_the_apis_shape() {
    let gateway = start_gateway("", "api = 'anthropic'");
    let refusal = gateway.server.client.post(CHAT, json!({})).expect(401);
    assert_eq!(refusal["error"]["type"], "authentication_error");
}

#[test]
fn a_call_that_reaches_no_upstream_is_refunded() {
    let config = format!(
        "services.llm = {{ url = 'http://127.0.0.1:{}', api = 'openai' }}",
        free_port()
    );
    let site = Site::new().with_config(config);
    let server = site.serve("");
    let agent = site.json("agent create --owner ada --name bot --service llm --quota 5000/total");
    let client = server.client.bearer(&text(&agent["key"]));
    for _ in 0..2 {
        let reply = client.post(
            "/proxy/llm/v1/chat/completions",
            json!({ "model": "small" }),
        );
        assert_eq!(reply.expect(502)["error"]["code"], "bad_gateway");
    }
}

#[test]
fn a_checked_request_keeps_its_query_and_loses_the_callers_key() {
    let gateway = start_gateway("/base", "api = 'openai'");
    let reply = gateway.client.post(
        &format!("{CHAT}?api-version=1"),
        json!({ "model": "small" }),
    );
    assert!(!reply.text.contains(&gateway.key()));
    let seen = reply.expect(200);
    assert_eq!(seen["target"], "/base/v1/chat/completions?api-version=1");
    assert_eq!(seen["length"], 17);
}

#[test]
fn a_spent_quota_is_an_error_that_an_mcp_client_shows() {
    let gateway = start_gateway("", "api = 'mcp'\nscopes = ['a']");
    let client = gateway.client_with_key("--scope a --quota 1/total");
    client.post("/proxy/billing/mcp", json!({})).expect(200);
    let refusal = client.post("/proxy/billing/mcp", json!({})).expect(429);
    assert_eq!(refusal["error"]["code"], -32000);
}
