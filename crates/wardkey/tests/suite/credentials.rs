use http::HeaderName;
use serde_json::Value;
use wardkey::{Credentials, KeyPatch, NewKey};

use crate::support::*;

#[tokio::test]
async fn the_first_header_present_decides() {
    let fixture = Fixture::new().await;
    let (key, agent) = (
        fixture.create_key(ada_key()).await,
        fixture.create_agent().await,
    );
    let (key, agent) = (key.secret().expose(), agent.secret().expose());
    let (bearer, huge) = (&*format!("Bearer {key}"), &*"k".repeat(60_000));
    let (ok, invalid) = ((200, ""), (401, "invalid_key"));
    let (missing, ambiguous) = ((401, "missing_credentials"), (400, "ambiguous_credentials"));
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

#[tokio::test]
async fn other_places_are_opt_in_and_the_key_is_removed_from_each() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key()).await;
    let key = key.secret().expose();
    let places = Credentials::default()
        .header(HeaderName::from_static("apikey"))
        .scheme("Api-Key")
        .query_param("api_key")
        .websocket_subprotocol("wardkey.");
    let opted_in = sample_routes().layer(fixture.wardkey.layer().credentials(places));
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
            (401, "missing_credentials")
        );
        let seen = fetch(&opted_in, path, headers).await;
        assert!(
            seen.text.contains(kept) && !seen.text.contains(key),
            "{}",
            seen.text
        );
    }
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

#[tokio::test]
async fn optional_mode_passes_no_credential_and_never_a_bad_one() {
    let fixture = Fixture::new().await;
    let (app, key) = (
        sample_routes().layer(fixture.wardkey.layer().optional()),
        fixture.create_key(ada_key()).await,
    );
    assert_eq!(fetch(&app, "/maybe", &[]).await.text, "false");
    assert_eq!(
        fetch(&app, "/maybe", &[("x-api-key", key.secret().expose())])
            .await
            .text,
        "true"
    );
    assert_eq!(
        fetch(&app, "/maybe", &[("x-api-key", "")]).await.text,
        "false"
    );
    assert_eq!(
        fetch(&app, "/maybe", &[("x-api-key", "bad")]).await.status,
        401
    );
    for path in ["/me", "/reports", "/call/billing"] {
        assert_eq!(
            fetch(&app, path, &[]).await.outcome(),
            (401, "missing_credentials")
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
    for (app, method, headers, status) in [
        (&allowing, "OPTIONS", &preflight[..], 200),
        (&allowing, "OPTIONS", &preflight[..1], 401),
        (&allowing, "OPTIONS", &[], 401),
        (&allowing, "GET", &preflight, 401),
        (&fixture.app, "OPTIONS", &preflight, 401),
    ] {
        assert_eq!(
            send(app, request(method, "/maybe", headers, Value::Null))
                .await
                .status,
            status
        );
    }
}

#[tokio::test]
async fn every_dead_key_gets_one_identical_answer_and_the_log_has_the_cause() {
    let (log, fixture) = (CapturedLog::capture(), Fixture::new().await);
    let keys = fixture.wardkey.keys();
    let (revoked, disabled, rotated) = (
        fixture.create_key(ada_key()).await,
        fixture.create_key(ada_key()).await,
        fixture.create_key(ada_key()).await,
    );
    let suspended = fixture.create_key(NewKey::new("grace", "laptop")).await;
    keys.revoke(revoked.id()).await.unwrap();
    keys.update(disabled.id(), KeyPatch::new().enabled(false))
        .await
        .unwrap();
    let live = keys.rotate(rotated.id(), MINUTE).await.unwrap();
    fixture.wardkey.owners().suspend("grace").await.unwrap();
    fixture.advance(MINUTE).await;

    let near_miss = format!("{}!", &live.secret().expose()[..51]);
    let expected = fetch(&fixture.app, "/me", &[("x-api-key", &near_miss)]).await;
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
    for (key, cause) in [
        (revoked, "revoked"),
        (disabled, "disabled"),
        (rotated, "replaced_by_rotation"),
        (suspended, "owner_suspended"),
    ] {
        let reply = fixture.get("/me", key.secret()).await;
        assert_eq!(
            (&reply.headers, &reply.text),
            (&expected.headers, &expected.text)
        );
        let event = format!(
            r#"key_id="{}" code="invalid_key" cause="{cause}""#,
            key.id()
        );
        assert!(log.text().contains(&event), "{}", log.text());
    }
    assert_eq!(fixture.status(live.secret()).await, 200);
    assert!(
        log.text()
            .contains(&format!(r#"key_id="{}" code="ok""#, live.id()))
    );
    assert!(!(log.text() + &expected.text).contains(&near_miss[9..30]));
}

#[tokio::test]
async fn a_key_with_networks_needs_a_listed_address() {
    let (log, fixture) = (CapturedLog::capture(), Fixture::new().await);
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
    for (app, status) in [(&fixture.app, 403), (&proxied, 200)] {
        let forwarded = with_peer("10.0.0.1", request("GET", "/me", &headers, Value::Null));
        assert_eq!(send(app, forwarded).await.status, status);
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
