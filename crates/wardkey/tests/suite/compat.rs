//! The old verification routes, over imported keys.

use std::sync::atomic::Ordering::SeqCst;

use axum::Router;
use serde_json::{Value, json};
use wardkey::server::{Compat, Signing};
use wardkey::*;
use wardkey_harness::Reply;

use crate::support::exports;
use crate::support::*;

/// Posts JSON with no credential, and returns the status and the body.
async fn post(app: &Router, path: &str, body: Value) -> (u16, Value) {
    let reply = send(app, request("POST", path, &[], body)).await;
    (reply.status, reply.json)
}

/// Asks Relay's route about `body`.
async fn ask_relay(fixture: &Fixture, body: Value) -> (u16, Value) {
    let app = fixture.wardkey.routers().compat(Compat::Relay);
    post(&app, "/api/auth/validate-key", body).await
}

#[tokio::test]
async fn relay_answers_with_the_old_ids_which_an_owner_cannot_forge() {
    let fixture = Fixture::new().await;
    let secrets = exports::import_relay(&fixture).await;
    let id = fixture.stored_key(&secrets.valid).await.unwrap().id;
    let forged = json!({ "imported": { "tenantId": "another" } });
    let patch = KeyPatch::new().metadata(forged.as_object().unwrap().clone());
    fixture
        .manager_for("u1")
        .keys()
        .update(id, patch)
        .await
        .unwrap();
    assert_eq!(
        ask_relay(&fixture, json!({ "key": secrets.valid })).await,
        (
            200,
            json!({ "userId": "u1", "keyId": "k1", "tenantId": "t1", "isExpired": false })
        )
    );
}

#[tokio::test]
async fn an_owner_cannot_create_a_key_that_looks_imported() {
    let fixture = Fixture::new().await;
    exports::import_relay(&fixture).await;
    let new = NewKey::named("new").metadata("imported", 1);
    assert!(fixture.manager_for("u1").keys().create(new).await.is_err());
}

#[tokio::test]
async fn relay_refuses_in_its_own_words() {
    let fixture = Fixture::new().await;
    let secrets = exports::import_relay(&fixture).await;
    for (body, status, error) in [
        (
            json!({ "key": secrets.revoked }),
            401,
            "Invalid or revoked key",
        ),
        (
            json!({ "key": secrets.expired }),
            401,
            "Invalid or expired key",
        ),
        (json!({ "key": 7 }), 400, "Missing key"),
        (Value::Null, 400, "Invalid JSON body"),
    ] {
        assert_eq!(
            ask_relay(&fixture, body.clone()).await,
            (status, json!({ "error": error })),
            "{body}"
        );
    }
}

#[tokio::test]
async fn relay_answers_503_in_an_outage() {
    let fixture = Fixture::new().await;
    fixture.spy.state.down.store(true, SeqCst);
    let (status, _) = ask_relay(&fixture, json!({ "key": unknown_secret().expose() })).await;
    assert_eq!(status, 503);
}

/// Asks KOauth's route about `key`.
async fn ask_koauth(app: &Router, key: &str) -> (u16, Value) {
    post(app, "/api/validate-key", json!({ "apiKey": key })).await
}

/// One test, because the import computes several scrypt hashes.
#[tokio::test]
async fn koauth_answers_in_its_own_words_until_the_request_limit() {
    let fixture = Fixture::new().await;
    let secrets = exports::import_koauth(&fixture).await;
    let app = fixture
        .wardkey
        .routers()
        .request_limit(RateLimit::per_minute(3))
        .compat(Compat::Koauth);
    assert_eq!(
        ask_koauth(&app, &secrets.valid).await,
        (
            200,
            json!({ "valid": true, "userId": "u1", "email": "ada@example.com" })
        )
    );
    assert_eq!(
        ask_koauth(&app, &secrets.expired).await,
        (
            401,
            json!({ "valid": false, "error": "Invalid or revoked API key" })
        )
    );
    let (_, missing) = ask_koauth(&app, "").await;
    assert_eq!(missing["details"][0]["message"], "API key is required");
    let (_, limited) = ask_koauth(&app, &secrets.valid).await;
    assert_eq!(limited["statusCode"], 429);
}

/// The fake clock's time, as Riavzon writes it.
const NOW: &str = "2030-01-01T00:00:00.000Z";

/// Asks Riavzon's route, from `peer`, whether `key` has `privilege`.
async fn ask_riavzon(fixture: &Fixture, key: &str, privilege: &str, peer: &str) -> Reply {
    let app = fixture.wardkey.routers().compat(Compat::Riavzon);
    let path = format!("/api/public/verify?privilege={privilege}");
    let request = request("GET", &path, &[("x-api-key", key)], Value::Null);
    send(&app, with_peer(peer, request)).await
}

#[tokio::test]
async fn riavzon_answers_with_the_old_record() {
    let fixture = Fixture::new().await;
    let secrets = exports::import_riavzon(&fixture).await;
    let data = json!({
        "name": r#""R&amp;D" a\b"#, "tokenId": 8, "userId": 3, "createdAt": "2025-04-07T08:17:13.000Z",
        "expiresAt": null, "lastUsed": NOW, "usageCount": 42, "providedPrivilege": "demo",
    });
    assert_eq!(
        ask_riavzon(&fixture, &secrets.valid, "demo", "192.0.2.1")
            .await
            .expect(200),
        json!({ "ok": true, "date": NOW, "data": data })
    );
}

#[tokio::test]
async fn riavzon_wants_the_same_privilege_and_a_listed_address() {
    let fixture = Fixture::new().await;
    let secrets = exports::import_riavzon(&fixture).await;
    for (key, privilege, peer, status, reason) in [
        ("", "", "192.0.2.1", 401, "No api key provided"),
        (&secrets.valid, "root", "192.0.2.1", 400, "Bad Request"),
        (&secrets.valid, "full", "192.0.2.1", 401, "Invalid key"),
        (&secrets.valid, "demo", "192.0.2.2", 401, "Invalid Host"),
        (&secrets.expired, "full", "192.0.2.1", 401, "Token expired"),
    ] {
        let reply = ask_riavzon(&fixture, key, privilege, peer).await;
        assert_eq!(reply.status, status, "{reason}: {}", reply.text);
        assert_eq!(
            reply.json,
            json!({ "ok": false, "date": NOW, "reason": reason }),
            "{reason}"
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
    for (changed, value, expected) in [
        ("x-signature", "", "Missing auth headers"),
        ("x-client-id", "other", "Unknown client"),
        ("x-timestamp", "soon", "Stale timestamp"),
        ("x-request-id", "other", "Buffer Doesn't match"),
        ("x-client-id", "bff-1", "No api key provided"),
        ("x-client-id", "bff-1", "Replay detected"),
    ] {
        let headers =
            signed.map(|(name, usual)| (name, if name == changed { value } else { usual }));
        let reply = fetch(&app, "/api/public/verify?privilege=full", &headers).await;
        assert_eq!(reply.status, 401, "{expected}: {}", reply.text);
        assert!(reply.text.contains(expected), "{expected}: {}", reply.text);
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
        let (relay, _) = post(&app, "/api/auth/validate-key", json!({ "key": key })).await;
        let (koauth, _) = ask_koauth(&app, key).await;
        let riavzon = fetch(
            &app,
            "/api/public/verify?privilege=full",
            &[("x-api-key", key)],
        )
        .await;
        assert_eq!([relay, koauth, riavzon.status], [expected; 3], "{kind}");
    }
}
