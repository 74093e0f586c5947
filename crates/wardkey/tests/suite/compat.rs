//! The old verification routes, over imported keys.

use std::sync::atomic::Ordering::SeqCst;

use axum::Router;
use serde_json::{Value, json};
use wardkey::server::{Compat, Signing};
use wardkey::*;

use crate::support::exports;
use crate::support::*;

async fn post(app: &Router, path: &str, body: Value) -> (u16, Value) {
    let reply = send(app, request("POST", path, &[], body)).await;
    (reply.status, reply.json)
}

#[tokio::test]
async fn relay_answers_with_the_old_ids_which_an_owner_cannot_forge() {
    let fixture = Fixture::new().await;
    let (keys, app) = (
        exports::import_relay(&fixture).await,
        fixture.wardkey.routers().compat(Compat::Relay),
    );
    let forged = json!({ "imported": { "tenantId": "another" } })
        .as_object()
        .unwrap()
        .clone();
    let owner = fixture
        .wardkey
        .manager()
        .acting_as(Caller::owner("u1".parse().unwrap()))
        .keys();
    owner
        .update(
            fixture.stored_key(&keys[0]).await.unwrap().id,
            KeyPatch::new().metadata(forged),
        )
        .await
        .unwrap();
    assert!(
        owner
            .create(NewKey::named("new").metadata("imported", 1))
            .await
            .is_err()
    );
    let validate = async |body| post(&app, "/api/auth/validate-key", body).await;
    for (body, status, expected) in [
        (
            json!({ "key": keys[0] }),
            200,
            json!({ "userId": "u1", "keyId": "k1", "tenantId": "t1", "isExpired": false }),
        ),
        (
            json!({ "key": keys[1] }),
            401,
            json!({ "error": "Invalid or revoked key" }),
        ),
        (
            json!({ "key": keys[2] }),
            401,
            json!({ "error": "Invalid or expired key" }),
        ),
        (json!({ "key": 7 }), 400, json!({ "error": "Missing key" })),
        (Value::Null, 400, json!({ "error": "Invalid JSON body" })),
    ] {
        assert_eq!(validate(body).await, (status, expected));
    }
    fixture.spy.state.down.store(true, SeqCst);
    assert_eq!(
        validate(json!({ "key": unknown_secret().expose() }))
            .await
            .0,
        503
    );
}

#[tokio::test]
async fn koauth_answers_with_the_email() {
    let fixture = Fixture::new().await;
    let keys = exports::import_koauth(&fixture).await;
    let app = fixture
        .wardkey
        .routers()
        .request_limit(RateLimit::per_minute(3))
        .compat(Compat::Koauth);
    let validate =
        async |key: &str| post(&app, "/api/validate-key", json!({ "apiKey": key })).await;
    assert_eq!(
        validate(&keys[0]).await,
        (
            200,
            json!({ "valid": true, "userId": "u1", "email": "ada@example.com" })
        )
    );
    assert_eq!(
        validate(&keys[2]).await,
        (
            401,
            json!({ "valid": false, "error": "Invalid or revoked API key" })
        )
    );
    assert_eq!(
        validate("").await.1["details"][0]["message"],
        "API key is required"
    );
    assert_eq!(validate(&keys[0]).await.1["statusCode"], 429);
}

#[tokio::test]
async fn riavzon_wants_the_same_privilege_and_a_listed_address() {
    let fixture = Fixture::new().await;
    let (keys, app) = (
        exports::import_riavzon(&fixture).await,
        fixture.wardkey.routers().compat(Compat::Riavzon),
    );
    let verify = async |key: &str, privilege: &str, peer: &str| {
        send(
            &app,
            with_peer(
                peer,
                request(
                    "GET",
                    &format!("/api/public/verify?privilege={privilege}"),
                    &[("x-api-key", key)],
                    Value::Null,
                ),
            ),
        )
        .await
    };
    let now = "2030-01-01T00:00:00.000Z";
    let data = json!({
        "name": r#""R&amp;D" a\b"#, "tokenId": 8, "userId": 3, "createdAt": "2025-04-07T08:17:13.000Z",
        "expiresAt": null, "lastUsed": now, "usageCount": 42, "providedPrivilege": "demo",
    });
    assert_eq!(
        verify(&keys[0], "demo", "192.0.2.1").await.expect(200),
        json!({ "ok": true, "date": now, "data": data })
    );
    for (key, privilege, peer, status, reason) in [
        ("", "", "192.0.2.1", 401, "No api key provided"),
        (&keys[0], "root", "192.0.2.1", 400, "Bad Request"),
        (&keys[0], "full", "192.0.2.1", 401, "Invalid key"),
        (&keys[0], "demo", "192.0.2.2", 401, "Invalid Host"),
        (&keys[2], "full", "192.0.2.1", 401, "Token expired"),
    ] {
        assert_eq!(
            verify(key, privilege, peer).await.expect(status),
            json!({ "ok": false, "date": now, "reason": reason })
        );
    }
}

#[tokio::test]
async fn riavzons_own_signature_is_checked() {
    let fixture =
        Fixture::with(|builder| builder.clock(FakeClock::at("2026-01-01".parse().unwrap()))).await;
    let app = fixture
        .wardkey
        .routers()
        .signing(
            Signing::default()
                .client("bff-1", "example-shared-secret")
                .unwrap(),
        )
        .compat(Compat::Riavzon);
    // A signature that Riavzon's own middleware accepts.
    let signed = [
        ("x-client-id", "bff-1"),
        ("x-timestamp", "1767225600000"),
        ("x-request-id", "00000000-0000-4000-8000-000000000001"),
        (
            "x-signature",
            "dd726c79ae94cc32f2b8414596e0ba6f81c783a1d47f0084f637f8879a7bbd60",
        ),
    ];
    for (at, value, expected) in [
        (3, "", "Missing auth headers"),
        (0, "other", "Unknown client"),
        (1, "soon", "Stale timestamp"),
        (2, "other", "Buffer Doesn't match"),
        (0, "bff-1", "No api key provided"),
        (0, "bff-1", "Replay detected"),
    ] {
        let mut headers = signed;
        headers[at].1 = value;
        let reply = fetch(&app, "/api/public/verify?privilege=full", &headers).await;
        assert!(
            reply.status == 401 && reply.text.contains(expected),
            "{}",
            reply.text
        );
    }
}

#[tokio::test]
async fn an_agent_or_a_delegated_key_does_not_pass_for_its_owner() {
    let fixture = Fixture::new().await;
    let routers = fixture.wardkey.routers();
    let app: Router = routers
        .compat(Compat::Relay)
        .merge(routers.compat(Compat::Koauth))
        .merge(routers.compat(Compat::Riavzon));
    let agent = fixture.create_agent().await;
    let agents = fixture
        .create_key(
            NewKey::named("bot")
                .agent(agent.id())
                .scope("privilege:full"),
        )
        .await;
    let own = fixture
        .create_key(ada_key().scope("privilege:full").scope(Scope::DELEGATE))
        .await;
    let minted = fixture
        .call(
            own.secret(),
            "POST",
            "/v1/delegate",
            json!({ "ttlSeconds": 60 }),
        )
        .await;
    let delegated = minted.expect(201)["key"].take();

    for (kind, key, expected) in [
        ("own", own.secret().expose(), 200),
        ("agent", agents.secret().expose(), 401),
        ("delegated", delegated.as_str().unwrap(), 401),
    ] {
        let statuses = [
            post(&app, "/api/auth/validate-key", json!({ "key": key }))
                .await
                .0,
            post(&app, "/api/validate-key", json!({ "apiKey": key }))
                .await
                .0,
            fetch(
                &app,
                "/api/public/verify?privilege=full",
                &[("x-api-key", key)],
            )
            .await
            .status,
        ];
        assert_eq!(statuses, [expected; 3], "{kind}");
    }
}
