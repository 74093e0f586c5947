//! Plans and limits from the command line, and a service's rules and cost header.

use serde_json::{Value, json};

use crate::support::*;
use crate::upstream::Upstream;

#[test]
fn a_plan_is_made_given_edited_and_removed() {
    let site = Site::new();
    site.json(
        "plan create pro --rate-limit 600/min --quota 10/month --max-keys 3 --scope reports:read",
    );
    let key = site.key("");
    let owner = text(&site.json(&format!("key show {}", key.id))["owner"]);
    assert_eq!(
        site.json(&format!("owner update {owner} --plan pro"))["quotaRemaining"],
        10
    );

    let plan = site.json("plan update pro --quota 20/day --no-rate-limit");
    assert_eq!(
        (&plan["rateLimits"], &plan["maxActiveKeys"]),
        (&json!([]), &json!(3))
    );
    let shown = site.run(&format!("key show {}", key.id)).stdout;
    assert!(
        shown.contains(&format!("owner {owner}: 20/day (20 left)")),
        "{shown}"
    );

    assert_eq!(site.run("plan remove pro").code, 1);
    site.json(&format!("owner update {owner} --no-plan"));
    site.json("plan remove pro");
    assert_eq!(item_count(&site.json("plan list")), 0);
}

#[test]
fn limits_are_set_on_an_agent_and_on_a_key_that_it_delegates() {
    let site = Site::new();
    let agent = site.json("agent create --owner ada --name bot --quota 9/day");
    let updated = site.json(&format!(
        "agent update {} --rate-limit 5/min",
        text(&agent["id"])
    ));
    assert_eq!(updated["quotaRemaining"], 9);
    site.json(&format!(
        "key update {} --scope wardkey:delegate",
        text(&agent["keyId"])
    ));

    let child = site.run_with(
        "--json key delegate --ttl 1h --quota 2/total",
        text(&agent["key"]),
    );
    let child: Value = serde_json::from_str(&child.stdout).expect(&child.stderr);
    let server = site.serve("");
    assert_eq!(
        [(); 3].map(|()| server.whoami(&text(&child["key"]))),
        [200, 200, 429]
    );
}

#[test]
fn an_update_of_an_owner_must_name_a_change() {
    let site = Site::new();
    site.json("owner update ada --create --quota 1/day");
    assert_eq!(site.run("owner update ada").code, 2);
}

/// A gateway to `billing`, and a client with the key of an agent whose quota is 1,000 units.
fn start_gateway(upstream: &Upstream, settings: &str) -> (Site, Server, wardkey_harness::Client) {
    let url = &upstream.url;
    let site = Site::new().with_config(format!("[services.billing]\nurl = '{url}'\n{settings}"));
    let server = site.serve("");
    let agent = site.json("agent create --owner ada --name bot --service billing --quota 1000/day");
    let client = server.client.bearer(&text(&agent["key"]));
    (site, server, client)
}

#[test]
fn the_upstreams_cost_is_charged_and_hidden_from_the_client() {
    let upstream = Upstream::start(None);
    let settings = "cost_header = 'X-Cost'\nrules = [{ path = '/*', cost = 5 }]";
    let (_site, _server, client) = start_gateway(&upstream, settings);
    let mut left = 1000;
    for (path, cost) in [
        ("cost/120", 120),
        ("cost/0", 0),
        ("cost/-3", 5),
        ("cost/1.5", 5),
        ("no-cost", 5),
        ("cost-in-trailer/30", 30),
    ] {
        let reply = client.get(&format!("/proxy/billing/{path}"));
        assert_eq!(
            (reply.status, reply.header("x-cost")),
            (200, None),
            "{path}"
        );
        assert_eq!(reply.header("trailer"), None, "{path}");
        left -= cost;
        let limits = client.get("/v1/limits").expect(200);
        assert_eq!(limits["levels"][0]["quotaRemaining"], left, "{path}");
    }
    client.get(&format!("/proxy/billing/cost/{}", "9".repeat(30)));
    assert_eq!(
        client.get("/proxy/billing/").outcome(),
        (429, "quota_exceeded")
    );
}

#[test]
fn a_client_cannot_send_the_cost_header() {
    let upstream = Upstream::start(None);
    let (_site, _server, client) = start_gateway(&upstream, "cost_header = 'X-Cost'");
    let client = client.header("x-cost", "0").header("x_cost", "0");
    let headers = client.get("/proxy/billing/").expect(200)["headers"].take();
    assert!(!headers.to_string().contains("cost"), "{headers}");
}

#[test]
fn a_rules_rate_limit_counts_the_gateway_and_forward_auth_together() {
    let upstream = Upstream::start(None);
    let settings = "rules = [{ path = '/search', rate_limit = '2/hour' }]";
    let (_site, _server, client) = start_gateway(&upstream, settings);
    let first = client.get("/proxy/billing/search");
    assert_eq!(first.header("x-ratelimit-remaining"), Some("1"));
    assert_eq!(client.get("/v1/forward-auth/billing/search").status, 200);
    assert_eq!(
        client.get("/proxy/billing/search").expect(429)["level"],
        "route"
    );
    assert_eq!(client.get("/proxy/billing/other").status, 200);
    assert_eq!(
        client.get("/v1/limits").json["levels"][0]["quotaRemaining"],
        997
    );
}
