//! Where the layer finds a credential, and how it answers a bad one.

use axum::Router;
use http::HeaderName;
use serde_json::Value;
use wardkey::{Credentials, IssuedKey, KeyPatch, NewKey};

use crate::support::*;

#[tokio::test]
async fn the_first_header_present_decides() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key()).await;
    let agent = fixture.create_agent().await;
    let key = key.secret().expose();
    let agent = agent.secret().expose();
    let bearer = &*format!("Bearer {key}");
    let huge = &*"k".repeat(60_000);
    let ok = (200, "");
    let invalid = (401, "invalid_key");
    let missing = (401, "missing_credentials");
    let ambiguous = (400, "ambiguous_credentials");
    for (headers, expected) in [
        (&[("authorization", bearer)][..], ok),
        (&[("Authorization", &format!("bEARER  \t{key} "))], ok),
        (&[("x-api-key", key)], ok),
        (&[("x-api-key", agent)], ok),
        (&[("agent-key", agent), ("x-api-key", "bad")], ok),
        (&[("authorization", "Basic dTpw"), ("x-api-key", key)], ok),
        (
            &[
                ("x-api-key", key),
                ("authorization", "a"),
                ("authorization", "b"),
            ],
            ok,
        ),
        (&[], missing),
        (&[("authorization", "Basic dTpw")], missing),
        (&[("authorization", &format!("Bearer{key}"))], missing),
        (&[("authorization", "Bearer")], missing),
        (&[("x-api-key", "")], missing),
        (&[("agent-key", key), ("x-api-key", key)], invalid),
        (&[("x-api-key", ""), ("authorization", bearer)], ok),
        (&[("agent-key", " "), ("x-api-key", key)], ok),
        (&[("x-api-key", ""), ("x-api-key", key)], ok),
        (&[("authorization", ""), ("authorization", bearer)], ok),
        (&[("x-api-key", huge)], invalid),
        (&[("x-api-key", "é")], invalid),
        (&[("x-api-key", &key.to_uppercase())], invalid),
        (
            &[("authorization", bearer), ("authorization", bearer)],
            ambiguous,
        ),
        (
            &[("authorization", "Basic dTpw"), ("authorization", bearer)],
            ambiguous,
        ),
        (&[("x-api-key", key), ("x-api-key", key)], ambiguous),
    ] {
        let names: Vec<_> = headers
            .iter()
            .map(|(name, value)| (name, value.len()))
            .collect();
        assert_eq!(
            fetch(&fixture.app, "/me", headers).await.outcome(),
            expected,
            "{names:?}"
        );
    }
    assert_eq!(
        fixture.spy.lookups(),
        2,
        "only the two real keys were looked up"
    );
}

/// The sample routes, with a key also accepted in each optional place.
fn app_with_other_places(fixture: &Fixture) -> Router {
    let places = Credentials::default()
        .header(HeaderName::from_static("apikey"))
        .scheme("Api-Key")
        .query_param("api_key")
        .websocket_subprotocol("wardkey.");
    sample_routes().layer(fixture.wardkey.layer().credentials(places))
}

#[tokio::test]
async fn other_places_are_opt_in_and_the_key_is_removed_from_each() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key()).await;
    let key = key.secret().expose();

    let opted_in = app_with_other_places(&fixture);
    for (path, headers, kept) in [
        (
            "/echo",
            &[("apikey", key), ("authorization", "Basic dTpw")][..],
            "Basic dTpw",
        ),
        (
            "/echo",
            &[("authorization", &format!("api-key {key}"))],
            "{}",
        ),
        (
            &format!("/echo?a=%20&api%5Fkey={key}&b"),
            &[],
            "/echo?a=%20&b ",
        ),
        (
            "/echo",
            &[("sec-websocket-protocol", &format!("chat, wardkey.{key}"))],
            r#": "chat"}"#,
        ),
    ] {
        assert_eq!(
            fetch(&fixture.app, path, headers).await.outcome(),
            (401, "missing_credentials"),
            "{path} {headers:?}"
        );
        let seen = fetch(&opted_in, path, headers).await;
        assert!(
            seen.text.contains(kept),
            "{path} {headers:?}: {}",
            seen.text
        );
        assert!(
            !seen.text.contains(key),
            "{path} {headers:?}: {}",
            seen.text
        );
    }
}

#[tokio::test]
async fn a_query_parameter_that_is_given_twice_is_refused() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key()).await;
    let key = key.secret().expose();
    let opted_in = app_with_other_places(&fixture);
    let twice = format!("/echo?api_key={key}&api_key={key}");
    assert_eq!(fetch(&opted_in, &twice, &[]).await.status, 400);
}

#[tokio::test]
async fn the_inner_service_sees_no_credential_unless_it_is_kept() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key()).await;
    let headers = [
        ("x-api-key", key.secret().expose()),
        ("authorization", "Bearer other"),
    ];
    assert!(
        fetch(&fixture.app, "/echo", &headers)
            .await
            .text
            .ends_with(" {}")
    );
    let keeping = sample_routes().layer(fixture.wardkey.layer().keep_credential());
    assert!(
        fetch(&keeping, "/echo", &headers)
            .await
            .text
            .contains(key.secret().expose())
    );
}

/// The sample routes, behind a layer that lets a request with no credential through.
fn optional_app(fixture: &Fixture) -> Router {
    sample_routes().layer(fixture.wardkey.layer().optional())
}

#[tokio::test]
async fn optional_mode_passes_an_absent_or_empty_credential_as_nobody() {
    let fixture = Fixture::new().await;
    let app = optional_app(&fixture);
    assert_eq!(fetch(&app, "/maybe", &[]).await.text, "false");
    assert_eq!(
        fetch(&app, "/maybe", &[("x-api-key", "")]).await.text,
        "false"
    );
}

#[tokio::test]
async fn optional_mode_identifies_a_valid_key() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key()).await;
    let app = optional_app(&fixture);
    assert_eq!(
        fetch_with_key(&app, "/maybe", key.secret()).await.text,
        "true"
    );
}

#[tokio::test]
async fn optional_mode_refuses_a_bad_key() {
    let fixture = Fixture::new().await;
    let app = optional_app(&fixture);
    assert_eq!(
        fetch(&app, "/maybe", &[("x-api-key", "bad")]).await.status,
        401
    );
}

#[tokio::test]
async fn optional_mode_does_not_open_a_route_that_needs_a_principal() {
    let fixture = Fixture::new().await;
    let app = optional_app(&fixture);
    for path in ["/me", "/reports", "/call/billing"] {
        assert_eq!(
            fetch(&app, path, &[]).await.outcome(),
            (401, "missing_credentials"),
            "{path}"
        );
    }
}

#[tokio::test]
async fn only_a_real_preflight_can_be_let_through() {
    let fixture = Fixture::new().await;
    let allowing = sample_routes().layer(fixture.wardkey.layer().allow_preflight());
    let preflight = [
        ("origin", "https://example.com"),
        ("access-control-request-method", "GET"),
    ];
    for (name, app, method, headers, status) in [
        ("a preflight", &allowing, "OPTIONS", &preflight[..], 200),
        ("only an origin", &allowing, "OPTIONS", &preflight[..1], 401),
        ("no headers", &allowing, "OPTIONS", &[], 401),
        ("another method", &allowing, "GET", &preflight, 401),
        ("not allowed", &fixture.app, "OPTIONS", &preflight, 401),
    ] {
        let reply = send(app, request(method, "/maybe", headers, Value::Null)).await;
        assert_eq!(reply.status, status, "{name}");
    }
}

/// Keys that have stopped working, and one that works.
struct DeadKeys {
    /// Each key, with the cause that the log gives for refusing it.
    dead: [(IssuedKey, &'static str); 4],
    live: IssuedKey,
    /// The live secret with its last character changed.
    near_miss: String,
}

impl DeadKeys {
    async fn create(fixture: &Fixture) -> Self {
        let keys = fixture.wardkey.keys();
        let revoked = fixture.create_key(ada_key()).await;
        let disabled = fixture.create_key(ada_key()).await;
        let rotated = fixture.create_key(ada_key()).await;
        let suspended = fixture.create_key(NewKey::new("grace", "laptop")).await;
        keys.revoke(revoked.id()).await.unwrap();
        keys.update(disabled.id(), KeyPatch::new().enabled(false))
            .await
            .unwrap();
        let live = keys
            .rotate(rotated.id(), MINUTE)
            .await
            .unwrap()
            .into_inner();
        fixture.wardkey.owners().suspend("grace").await.unwrap();
        fixture.advance(MINUTE).await;
        Self {
            dead: [
                (revoked, "revoked"),
                (disabled, "disabled"),
                (rotated, "replaced_by_rotation"),
                (suspended, "owner_suspended"),
            ],
            near_miss: format!("{}!", &live.secret().expose()[..51]),
            live,
        }
    }
}

#[tokio::test]
async fn every_dead_key_gets_one_identical_answer() {
    let fixture = Fixture::new().await;
    let keys = DeadKeys::create(&fixture).await;
    let expected = fetch(&fixture.app, "/me", &[("x-api-key", &keys.near_miss)]).await;
    assert_eq!(
        expected.header("content-type"),
        Some("application/problem+json")
    );
    assert_eq!(
        expected.header("www-authenticate"),
        Some(r#"Bearer realm="api", error="invalid_token""#)
    );
    assert_eq!(
        fixture.get("/me", &unknown_secret()).await.text,
        expected.text
    );
    for (key, cause) in keys.dead {
        let reply = fixture.get("/me", key.secret()).await;
        assert_eq!(reply.headers, expected.headers, "{cause}");
        assert_eq!(reply.text, expected.text, "{cause}");
    }
}

#[tokio::test]
async fn the_log_has_each_keys_outcome_and_no_secret() {
    let log = CapturedLog::capture();
    let fixture = Fixture::new().await;
    let keys = DeadKeys::create(&fixture).await;
    let refusal = fetch(&fixture.app, "/me", &[("x-api-key", &keys.near_miss)]).await;
    for (key, cause) in keys.dead {
        fixture.get("/me", key.secret()).await;
        let event = format!(
            r#"key_id="{}" code="invalid_key" cause="{cause}""#,
            key.id()
        );
        assert!(log.text().contains(&event), "{cause}: {}", log.text());
    }
    assert_eq!(fixture.status(keys.live.secret()).await, 200);
    let event = format!(r#"key_id="{}" code="ok""#, keys.live.id());
    assert!(log.text().contains(&event));
    assert!(!(log.text() + &refusal.text).contains(&keys.near_miss[9..30]));
}

#[tokio::test]
async fn a_key_with_networks_needs_a_listed_address() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key().allow_ip("192.0.2.0/24")).await;
    assert_eq!(
        fetch_from(&fixture.app, "::ffff:192.0.2.7", key.secret())
            .await
            .status,
        200
    );
    assert_eq!(
        fetch_from(&fixture.app, "192.0.3.7", key.secret())
            .await
            .outcome(),
        (403, "ip_not_allowed")
    );
}

#[tokio::test]
async fn an_unknown_address_stops_only_a_key_with_networks_and_the_log_has_the_remedy() {
    let log = CapturedLog::capture();
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key().allow_ip("192.0.2.0/24")).await;
    assert_eq!(
        fixture.get("/me", key.secret()).await.outcome(),
        (403, "ip_not_allowed")
    );
    assert!(log.text().contains("into_make_service_with_connect_info"));
    assert_eq!(
        fixture
            .status(fixture.create_key(ada_key()).await.secret())
            .await,
        200
    );
}

#[tokio::test]
async fn a_forwarded_address_counts_only_from_a_trusted_proxy() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key().allow_ip("192.0.2.0/24")).await;
    let proxied = sample_routes().layer(
        fixture
            .wardkey
            .layer()
            .trusted_proxies(["10.0.0.1".parse().unwrap()]),
    );
    let headers = [
        ("x-api-key", key.secret().expose()),
        ("x-forwarded-for", "192.0.2.7"),
    ];
    for (proxy, app, status) in [("untrusted", &fixture.app, 403), ("trusted", &proxied, 200)] {
        let forwarded = with_peer("10.0.0.1", request("GET", "/me", &headers, Value::Null));
        assert_eq!(send(app, forwarded).await.status, status, "{proxy}");
    }
}

#[tokio::test]
async fn an_empty_query_parameter_or_subprotocol_is_an_absent_one() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key()).await;
    let places = Credentials::none()
        .query_param("api_key")
        .websocket_subprotocol("key.");
    let app = sample_routes().layer(fixture.wardkey.layer().credentials(places.scheme("Bearer")));
    let bearer = format!("Bearer {}", key.secret().expose());
    let headers = [
        ("sec-websocket-protocol", "key."),
        ("authorization", &bearer),
    ];
    assert_eq!(fetch(&app, "/me?api_key=", &headers).await.status, 200);
}
