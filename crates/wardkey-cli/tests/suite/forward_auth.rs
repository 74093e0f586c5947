//! Forward-auth: the routes that a proxy asks, and the recipes in the manual.

use std::process::Command;

use serde_json::Value;
use wardkey_harness::{Client, Nginx, Process, free_port, program};

use crate::support::*;
use crate::upstream::Upstream;

fn start() -> (Site, Server, String) {
    start_with("")
}

/// A server with two services, and the key of an agent that is granted `billing`.
fn start_with(settings: &str) -> (Site, Server, String) {
    let site = Site::new().with_config(format!(
        "{settings}\n[services.search]\n[services.billing]\nscopes = ['billing:use']\n{DELETE_RULE}"
    ));
    let server = site.serve("");
    let agent = text(&site.json("agent create --owner ada --name bot --service billing")["key"]);
    (site, server, agent)
}

/// The manual's first code block in this language.
fn recipe(language: &str) -> String {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/forward-auth.md");
    let page = std::fs::read_to_string(path).unwrap();
    let (_, rest) = page.split_once(&format!("```{language}\n")).unwrap();
    let (block, _) = rest.split_once("```").unwrap();
    block.to_owned()
}

/// Runs the manual's recipe in this language, with only its ports changed. The checks share one
/// proxy, which is slow to start.
fn try_recipe<T>(language: &str, start_proxy: impl FnOnce(&Site, u16, &str) -> T) {
    let (site, server, agent) = start();
    let upstream = Upstream::start(None);
    let port = free_port();
    let recipe = recipe(language)
        .replace("127.0.0.1:8787", server.address())
        .replace("127.0.0.1:9000", upstream.address())
        .replace(":8080", &format!(":{port}"));
    let _process = start_proxy(&site, port, &recipe);
    let proxy = Client::new(format!("http://127.0.0.1:{port}"));

    let key = site.key("--scope billing:use --rate-limit 1/hour");
    assert_upstream_sees_only_the_real_identity(&proxy, &key);
    assert_anonymous_requests_are_challenged(&proxy);
    assert_rules_apply_to_the_real_request(&proxy, &agent);
    assert_spent_key_is_told_when_to_retry(&proxy, &key);
}

fn with_forged_headers(client: &Client) -> Client {
    client
        .header("x-wardkey-agent-id", "forged")
        .header("x_wardkey_owner", "forged")
        .header("x-forwarded-uri", "/")
}

fn assert_upstream_sees_only_the_real_identity(proxy: &Client, key: &Key) {
    let reply = with_forged_headers(proxy)
        .bearer(&key.secret)
        .post("/invoices/1?service=search", "four".into());
    assert!(
        !reply.text.contains("forged") && !reply.text.contains(&key.secret),
        "{}",
        reply.text
    );
    let seen = reply.expect(200);
    let headers = &seen["headers"];
    assert_eq!(headers["x-wardkey-owner"], "ada");
    assert_eq!(headers["x-wardkey-key-id"], key.id);
    assert_eq!(
        headers["x-wardkey-agent-id"].as_str().unwrap_or_default(),
        ""
    );
    assert_eq!(seen["length"], 6);
}

fn assert_anonymous_requests_are_challenged(proxy: &Client) {
    let reply = proxy.get("/");
    assert!(reply.status == 401 && reply.header("www-authenticate").is_some());
    let grpc = proxy.header("content-type", "application/grpc");
    assert_eq!(grpc.get("/").status, 401);
}

fn assert_rules_apply_to_the_real_request(proxy: &Client, agent_key: &str) {
    let agent = with_forged_headers(proxy).header("agent-key", agent_key);
    assert_eq!(agent.get("/invoices/1").status, 200);
    assert_eq!(agent.delete("/invoices/1").status, 403);
}

fn assert_spent_key_is_told_when_to_retry(proxy: &Client, key: &Key) {
    let reply = proxy.bearer(&key.secret).get("/");
    assert_eq!(reply.status, 429);
    let seconds: u32 = reply.header("retry-after").unwrap().parse().unwrap();
    assert!(seconds > 3000, "{seconds}");
}

#[test]
#[ignore = "needs nginx"]
fn the_nginx_recipe_works() {
    try_recipe("nginx", |_, port, recipe| Nginx::start(port, recipe));
}

#[test]
#[ignore = "needs Caddy"]
fn the_caddy_recipe_works() {
    try_recipe("caddy", |site, port, recipe| {
        site.write("Caddyfile", format!("{{\nadmin off\n}}\n{recipe}"));
        let mut caddy = Command::new(program("caddy"));
        caddy
            .arg("run")
            .current_dir(&site.folder)
            .env_clear()
            .env("HOME", site.folder.path());
        let mut process = Process::spawn(&mut caddy);
        process.wait_for_port(port);
        process
    });
}

#[test]
fn the_original_request_is_the_path_that_follows_or_else_the_headers() {
    let (_site, server, agent) = start();
    let bare = server.client.header("agent-key", &agent);
    let harmless = with_harmless_request(&bare);
    let two_uris = harmless.header("x-forwarded-uri", "/");
    for (headers, client, method, path, expected) in [
        ("harmless", &harmless, "GET", "billing", 200),
        ("harmless", &harmless, "DELETE", "billing/invoices/1", 403),
        ("two URIs", &two_uris, "GET", "billing", 403),
        ("harmless", &harmless, "GET", "search?service=billing", 403),
        ("none", &bare, "GET", "billing", 403),
        ("none", &bare, "GET", "billing/", 200),
        ("none", &bare, "GET", "billing/a/../invoices/1", 400),
    ] {
        let reply = client.call(method, &format!("/v1/forward-auth/{path}"), Value::Null);
        assert_eq!(
            reply.status, expected,
            "{method} {path}, headers: {headers}"
        );
    }
}

#[test]
fn a_caller_without_scopes_gets_an_empty_scopes_header() {
    let (_site, server, agent) = start();
    let client = with_harmless_request(&server.client.header("agent-key", &agent));
    let reply = client.get("/v1/auth-request/billing");
    assert_eq!(reply.header("x-wardkey-scopes"), Some(""));
}

/// Describes a request that no rule guards.
fn with_harmless_request(client: &Client) -> Client {
    client
        .header("x-forwarded-method", "GET")
        .header("x-forwarded-uri", "/invoices/1?a=b")
}

/// Describes a request in the `X-Forwarded-*` pair.
fn forwarded(client: &Client, method: &str) -> Client {
    client
        .header("x-forwarded-method", method)
        .header("x-forwarded-uri", "/invoices/1")
}

/// Describes a request in the `X-Original-*` pair.
fn original(client: &Client, method: &str, origin: &str) -> Client {
    let url = format!("{origin}/invoices/1");
    client
        .header("x-original-method", method)
        .header("x-original-url", &url)
}

#[test]
fn rules_hold_whatever_follows_the_service_in_the_proxys_address() {
    let (_site, server, agent) = start();
    let client = server.client.header("agent-key", &agent);
    for route in [
        "forward-auth/billing/",
        "forward-auth/billing/check",
        "auth-request/billing/",
    ] {
        let status = |client: Client| client.get(&format!("/v1/{route}")).status;
        assert_eq!(status(forwarded(&client, "GET")), 200, "{route}");
        assert_eq!(status(forwarded(&client, "DELETE")), 403, "{route}");
        assert_eq!(
            status(client.header("x-forwarded-uri", "/invoices/1")),
            403,
            "{route}"
        );
    }
}

#[test]
fn without_the_setting_a_clients_headers_cannot_hide_the_proxys() {
    let (_site, server, agent) = start();
    let client = forwarded(&server.client.header("agent-key", &agent), "GET");
    let from_ingress = original(&client, "DELETE", "https://api.example.com");
    assert_eq!(from_ingress.get("/v1/auth-request/billing").status, 403);
}

#[test]
fn with_the_setting_only_the_named_place_is_read() {
    let places = ["x-forwarded-uri", "x-original-url", "path"];
    for setting in places {
        let (_site, server, agent) = start_with(&format!("forward_auth.original = '{setting}'"));
        for guarded in places {
            let method = |place| if place == guarded { "DELETE" } else { "GET" };
            let client = forwarded(
                &server.client.header("agent-key", &agent),
                method("x-forwarded-uri"),
            );
            let client = original(&client, method("x-original-url"), "https://api.example.com");
            let route = "/v1/forward-auth/billing/invoices/1";
            let status = client.call(method("path"), route, Value::Null).status;
            assert_eq!(
                status,
                if guarded == setting { 403 } else { 200 },
                "reading {setting}, DELETE in {guarded}"
            );
        }
    }
}

#[test]
fn an_original_url_whose_path_is_in_doubt_is_refused() {
    let (_site, server, agent) = start_with("forward_auth.original = 'x-original-url'");
    let client = server.client.header("agent-key", &agent);
    for origin in ["https://a.test?", "https://a.test:443#", "a.test"] {
        let reply = original(&client, "GET", origin).get("/v1/auth-request/billing");
        assert!(
            reply.status == 403 && reply.text.contains("X-Original-URL"),
            "{origin}"
        );
    }
}
