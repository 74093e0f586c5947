use std::process::Command;

use serde_json::Value;
use wardkey_harness::{Client, Nginx, Process, free_port, program};

use crate::gateway::RULE;
use crate::support::*;
use crate::upstream::Upstream;

fn start() -> (Site, Server, String) {
    start_with("")
}

fn start_with(settings: &str) -> (Site, Server, String) {
    let site = Site::new().with_config(format!(
        "{settings}\n[services.search]\n[services.billing]\nscopes = ['billing:use']\n{RULE}"
    ));
    let server = site.serve("");
    let agent = text(&site.json("agent create --owner ada --name bot --service billing")["key"]);
    (site, server, agent)
}

/// Runs the manual's recipe in this language, with only its ports changed.
fn try_recipe<T>(language: &str, run: impl FnOnce(&Site, u16, &str) -> T) {
    let ((site, server, agent), upstream, port) = (start(), Upstream::start(None), free_port());
    let page = std::fs::read_to_string(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../../docs/forward-auth.md"
    ))
    .unwrap();
    let recipe = page
        .split(&format!("```{language}\n"))
        .nth(1)
        .unwrap()
        .split("```")
        .next()
        .unwrap();
    let recipe = recipe
        .replace("127.0.0.1:8787", server.address())
        .replace("127.0.0.1:9000", &upstream.url[7..]);
    let _proxy = run(&site, port, &recipe.replace(":8080", &format!(":{port}")));
    let proxy = Client::new(format!("http://127.0.0.1:{port}"));

    let forging = proxy
        .header("x-wardkey-agent-id", "forged")
        .header("x_wardkey_owner", "forged")
        .header("x-forwarded-uri", "/");
    let Key { id, secret: key } = site.key("--scope billing:use --rate-limit 1/hour");
    let seen = forging
        .bearer(&key)
        .post("/invoices/1?service=search", "four".into());
    assert!(
        !seen.text.contains("forged") && !seen.text.contains(&key),
        "{}",
        seen.text
    );
    let seen = seen.expect(200);
    assert_eq!(
        [
            &seen["headers"]["x-wardkey-owner"],
            &seen["headers"]["x-wardkey-key-id"]
        ],
        ["ada", &id]
    );
    assert_eq!(
        seen["headers"]["x-wardkey-agent-id"]
            .as_str()
            .unwrap_or_default(),
        ""
    );
    assert_eq!(seen["length"], 6);

    let anonymous = proxy.get("/");
    assert!(anonymous.status == 401 && anonymous.header("www-authenticate").is_some());
    assert_eq!(
        proxy
            .header("content-type", "application/grpc")
            .get("/")
            .status,
        401
    );
    assert_eq!(
        forging
            .header("agent-key", &agent)
            .get("/invoices/1")
            .status,
        200
    );
    assert_eq!(
        forging
            .header("agent-key", &agent)
            .delete("/invoices/1")
            .status,
        403
    );
    let limited = proxy.bearer(&key).get("/");
    assert_eq!(limited.status, 429);
    assert!(
        limited
            .header("retry-after")
            .unwrap()
            .parse::<u32>()
            .unwrap()
            > 3000
    );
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
    let client = server.client.header("agent-key", &agent);
    let harmless = client
        .header("x-forwarded-method", "GET")
        .header("x-forwarded-uri", "/invoices/1?a=b");
    for (client, method, path, expected) in [
        (&harmless, "GET", "billing", 200),
        (&harmless, "DELETE", "billing/invoices/1", 403),
        (
            &harmless.header("x-forwarded-uri", "/"),
            "GET",
            "billing",
            403,
        ),
        (&harmless, "GET", "search?service=billing", 403),
        (&client, "GET", "billing", 403),
        (&client, "GET", "billing/", 200),
        (&client, "GET", "billing/a/../invoices/1", 400),
    ] {
        assert_eq!(
            client
                .call(method, &format!("/v1/forward-auth/{path}"), Value::Null)
                .status,
            expected,
            "{method} {path}"
        );
    }
    assert_eq!(
        harmless
            .get("/v1/auth-request/billing")
            .header("x-wardkey-scopes"),
        Some("")
    );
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
                method(places[0]),
            );
            let client = original(&client, method(places[1]), "https://api.example.com");
            let route = "/v1/forward-auth/billing/invoices/1";
            let status = client.call(method(places[2]), route, Value::Null).status;
            assert_eq!(
                status,
                if guarded == setting { 403 } else { 200 },
                "{setting} {guarded}"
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
