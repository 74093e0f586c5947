//! Signed requests to the verification routes.

use axum::Router;
use hmac::{Hmac, KeyInit, Mac};
use serde_json::{Value, json};
use sha2::{Digest as _, Sha256};
use wardkey::server::Signing;
use wardkey::*;

use crate::support::*;

const SECRET: &str = "sixteen bytes or more";
const PATH: &str = "/auth/v1/verify";

/// The signature of a POST, computed without Wardkey's code.
fn sign(path: &str, at: i64, id: &str, body: &Value) -> String {
    let message = format!(
        "POST\n{path}\n{at}\n{id}\n{}",
        hex::encode(Sha256::digest(body.to_string()))
    );
    let mac = Hmac::<Sha256>::new_from_slice(SECRET.as_bytes())
        .unwrap()
        .chain_update(message);
    hex::encode(mac.finalize().into_bytes())
}

/// The verification routes under `/auth`, which need the signature of the client `bff`.
struct SignedApi {
    fixture: Fixture,
    app: Router,
    /// The body of every request, which names a valid key.
    body: Value,
    /// The time at the start, in Unix seconds.
    now: i64,
}

impl SignedApi {
    async fn new() -> Self {
        let fixture = Fixture::new().await;
        let signing = Signing::default().client("bff", SECRET).unwrap();
        let routers = fixture.wardkey.routers().signing(signing);
        let key = fixture.create_key(ada_key()).await;
        Self {
            app: Router::new().nest("/auth", routers.verification()),
            body: json!({ "key": key.secret().expose() }),
            now: fixture.clock.now().as_millis() / 1000,
            fixture,
        }
    }

    /// The status of a request with these four signing headers.
    async fn post(&self, client: &str, at: i64, id: &str, signature: &str) -> u16 {
        let headers = [
            ("x-wardkey-client", client),
            ("x-wardkey-timestamp", &at.to_string()),
            ("x-wardkey-request-id", id),
            ("x-wardkey-signature", signature),
        ];
        let request = request("POST", PATH, &headers, self.body.clone());
        send(&self.app, request).await.status
    }

    /// The status of a request that `bff` signed correctly.
    async fn post_signed(&self, at: i64, id: &str) -> u16 {
        self.post("bff", at, id, &sign(PATH, at, id, &self.body))
            .await
    }
}

#[test]
fn a_short_signing_secret_is_refused() {
    assert!(Signing::default().client("bff", "short").is_err());
}

#[tokio::test]
async fn an_unsigned_request_is_refused() {
    let api = SignedApi::new().await;
    let reply = send(&api.app, request("POST", PATH, &[], api.body.clone())).await;
    assert_eq!(reply.outcome(), (401, "invalid_signature"));
}

#[tokio::test]
async fn a_signature_covers_the_whole_request() {
    let api = SignedApi::new().await;
    let now = api.now;
    let body = &api.body;
    for (differs, client, signature) in [
        ("client", "other", sign(PATH, now, "1", body)),
        ("path", "bff", sign("/v1/verify", now, "1", body)),
        ("body", "bff", sign(PATH, now, "1", &json!({}))),
        ("id", "bff", sign(PATH, now, "2", body)),
        ("time", "bff", sign(PATH, now + 1, "1", body)),
    ] {
        assert_eq!(
            api.post(client, now, "1", &signature).await,
            401,
            "{differs}"
        );
    }
    // No refusal used up the id.
    assert_eq!(api.post_signed(now, "1").await, 200);
}

#[tokio::test]
async fn a_signature_must_be_dated_within_five_minutes() {
    let api = SignedApi::new().await;
    for at in [api.now - 301, api.now + 301, i64::MIN] {
        assert_eq!(api.post_signed(at, "1").await, 401, "{at}");
    }
    assert_eq!(api.post_signed(api.now + 300, "1").await, 200);
}

#[tokio::test]
async fn a_signature_works_once() {
    let api = SignedApi::new().await;
    // Dated ahead, a request could pass for ten minutes, so its id is kept that long.
    let ahead = api.now + 300;
    assert_eq!(api.post_signed(ahead, "1").await, 200);
    api.fixture.advance(MINUTE * 10).await;
    assert_eq!(api.post_signed(ahead, "1").await, 401);
    assert_eq!(api.post_signed(ahead, "2").await, 200);
}
