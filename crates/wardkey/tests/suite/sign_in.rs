//! What an OAuth client is told about a service, and which audiences reach it.

use axum::Router;
use serde_json::json;
use wardkey::server::{Routers, ServiceConfig, ServiceTable};
use wardkey::*;
use wardkey_harness::{Reply, free_port, token};

use crate::support::*;

const ORIGIN: &str = "https://api.test";
const BILLING: &str = "https://api.test/proxy/billing";
const METADATA: &str = "/.well-known/oauth-protected-resource";
/// Nothing listens at the services' URL, so this is what an admitted request gets.
const ADMITTED: u16 = 502;

/// `billing`, which has an audience and a rule, and `notes`, which has neither.
fn routers(fixture: &Fixture) -> Routers {
    let service = |name: &str| {
        let scopes = [format!("{name}:use").parse().unwrap()]
            .into_iter()
            .collect();
        let config = ServiceConfig::new(name.parse().unwrap()).scopes(scopes);
        config
            .url(&format!("http://127.0.0.1:{}", free_port()))
            .unwrap()
    };
    let rule = RouteRule::new("/admin")
        .unwrap()
        .scope("billing:admin".parse().unwrap());
    let billing = service("billing").audience(BILLING).unwrap().rule(rule);
    fixture
        .wardkey
        .routers()
        .services(ServiceTable::new([billing, service("notes")]))
}

fn app(routers: Routers) -> Router {
    routers
        .gateway()
        .merge(routers.forward_auth())
        .merge(routers.verification())
        .merge(routers.resource_metadata())
}

async fn get(app: &Router, path: &str, audience: &str, scope: &str) -> Reply {
    let bearer = format!(
        "Bearer {}",
        token::with(json!({ "aud": audience, "scope": scope }))
    );
    fetch(
        app,
        path,
        &[("authorization", &bearer), ("host", "api.test")],
    )
    .await
}

#[tokio::test]
async fn a_token_reaches_only_what_its_audience_names() {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    let app = app(routers(&fixture).public_url(ORIGIN));
    let notes = "https://api.test/proxy/notes/mcp";
    // Each token's first row passes, so its other rows meet a remembered token.
    for (audience, path, expected) in [
        (BILLING, "/proxy/billing/a", ADMITTED),
        (BILLING, "/v1/forward-auth/billing/a", 200),
        (BILLING, "/proxy/notes/", 401),
        (BILLING, "/v1/forward-auth/notes", 401),
        (BILLING, "/v1/whoami", 401),
        ("api", "/proxy/notes/", ADMITTED),
        ("api", "/proxy/billing/a", 401),
        ("api", "/v1/forward-auth/billing/a", 401),
        (notes, "/proxy/notes/messages", ADMITTED),
        (notes, "/proxy/billing/a", 401),
        (notes, "/v1/whoami", 401),
        ("https://api.test/proxy/notes2", "/proxy/notes/", 401),
        ("https://api.test/v1/whoami", "/v1/whoami", 200),
        ("https://api.test/v1/whoami", "/v1/limits", 401),
    ] {
        let reply = get(&app, path, audience, "billing:use notes:use").await;
        assert_eq!(reply.status, expected, "{audience} at {path}");
    }
}

#[tokio::test]
async fn a_host_that_the_client_chose_makes_no_audience() {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    let app = app(routers(&fixture));
    for path in ["/proxy/notes", "/v1/whoami"] {
        let reply = get(&app, path, &format!("{ORIGIN}{path}"), "notes:use").await;
        assert_eq!(reply.status, 401, "{path}");
    }
}

#[tokio::test]
async fn a_layer_in_front_is_no_way_around_a_services_audience() {
    let fixture = Fixture::with_jwt(jwt_builder().audience(BILLING)).await;
    let app = app(routers(&fixture)).layer(fixture.wardkey.layer());
    for (audience, expected) in [("api", 401), (BILLING, ADMITTED)] {
        let reply = get(&app, "/proxy/billing/a", audience, "billing:use").await;
        assert_eq!(reply.status, expected, "{audience}");
    }
}

#[tokio::test]
async fn the_metadata_names_a_resource_that_passes_and_the_services_scopes() {
    for (jwt, service, resource) in [
        (jwt_builder(), "billing", BILLING),
        (jwt_builder(), "notes", "https://api.test/proxy/notes/mcp"),
        (jwt_builder().audience(ORIGIN), "notes", ORIGIN),
    ] {
        let fixture = Fixture::with_jwt(jwt).await;
        let app = app(routers(&fixture).public_url(ORIGIN));
        let path = format!("/proxy/{service}/mcp");
        let scope = format!("{service}:use");
        let metadata = fetch(&app, &format!("{METADATA}{path}"), &[])
            .await
            .expect(200);
        assert_eq!(metadata["resource"], resource);
        assert_eq!(metadata["scopes_supported"], json!([scope]));
        assert_eq!(
            get(&app, &path, resource, &scope).await.status,
            ADMITTED,
            "{resource}"
        );
    }
}

#[tokio::test]
async fn a_401_names_the_services_scopes() {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    let app = app(routers(&fixture).public_url(ORIGIN));
    let reply = fetch(&app, "/proxy/notes/mcp", &[]).await;
    let metadata = format!("{ORIGIN}{METADATA}/proxy/notes/mcp");
    let expected =
        format!(r#"Bearer realm="api", scope="notes:use", resource_metadata="{metadata}""#);
    assert_eq!(reply.header("www-authenticate"), Some(&*expected));
}

#[tokio::test]
async fn a_401_also_names_the_scopes_of_a_rule_that_matches() {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    let reply = fetch(
        &app(routers(&fixture)),
        "/v1/forward-auth/billing/admin",
        &[],
    )
    .await;
    let expected = r#"Bearer realm="api", scope="billing:admin billing:use""#;
    assert_eq!(reply.header("www-authenticate"), Some(expected));
}

#[tokio::test]
async fn a_users_403_names_the_scopes_that_they_need_and_hold() {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    let own_routes = sample_routes().layer(fixture.wardkey.layer().public_url(ORIGIN));
    let app = app(routers(&fixture).public_url(ORIGIN)).merge(own_routes);
    for (path, audience, held, named) in [
        ("/proxy/notes/mcp", "api", "email", "email notes:use"),
        (
            "/proxy/billing/admin",
            BILLING,
            "billing:use",
            "billing:admin billing:use",
        ),
        ("/reports", "api", "email", "email reports:read"),
    ] {
        let reply = get(&app, path, audience, held).await;
        let expected = format!(
            r#"Bearer realm="api", error="insufficient_scope", scope="{named}", resource_metadata="{ORIGIN}{METADATA}{path}""#
        );
        assert_eq!(
            (reply.status, reply.header("www-authenticate")),
            (403, Some(&*expected))
        );
    }
}

#[tokio::test]
async fn the_resource_is_one_that_the_first_issuers_tokens_can_name() {
    let second = Jwt::builder("https://staff.test", ORIGIN)
        .hs256_secret(token::SECRET)
        .owner_prefix("staff:");
    let fixture = Fixture::with(|builder| {
        builder
            .authenticator(jwt_builder().build().unwrap())
            .authenticator(second.build().unwrap())
    })
    .await;
    let app = app(routers(&fixture).public_url(ORIGIN));
    let metadata = fetch(&app, &format!("{METADATA}/proxy/notes"), &[])
        .await
        .expect(200);
    let resource = metadata["resource"].as_str().unwrap();
    assert_eq!(
        get(&app, "/proxy/notes", resource, "notes:use")
            .await
            .status,
        ADMITTED
    );
}
