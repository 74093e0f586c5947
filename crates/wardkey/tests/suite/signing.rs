use hmac::{Hmac, KeyInit, Mac};
use serde_json::{Value, json};
use sha2::{Digest as _, Sha256};
use wardkey::server::Signing;
use wardkey::*;

use crate::support::*;

#[tokio::test]
async fn a_signature_covers_the_whole_request_and_works_once() {
    const SECRET: &str = "sixteen bytes or more";
    let fixture = Fixture::new().await;
    assert!(Signing::default().client("bff", "short").is_err());
    let routers = fixture
        .wardkey
        .routers()
        .signing(Signing::default().client("bff", SECRET).unwrap());
    let app = axum::Router::new().nest("/auth", routers.verification());
    let body = json!({ "key": fixture.create_key(ada_key()).await.secret().expose() });
    let now = fixture.clock.now().as_millis() / 1000;
    let sign = |path: &str, at: i64, id: &str, body: &Value| {
        let message = format!(
            "POST\n{path}\n{at}\n{id}\n{}",
            hex::encode(Sha256::digest(body.to_string()))
        );
        let mac = Hmac::<Sha256>::new_from_slice(SECRET.as_bytes())
            .unwrap()
            .chain_update(message);
        hex::encode(mac.finalize().into_bytes())
    };
    let post = async |client: &str, at: i64, id: &str, signature: String| {
        let headers = [
            ("x-wardkey-client", client),
            ("x-wardkey-timestamp", &at.to_string()),
            ("x-wardkey-request-id", id),
            ("x-wardkey-signature", &signature),
        ];
        send(
            &app,
            request("POST", "/auth/v1/verify", &headers, body.clone()),
        )
        .await
        .status
    };
    let path = "/auth/v1/verify";
    assert_eq!(
        send(&app, request("POST", path, &[], body.clone()))
            .await
            .outcome(),
        (401, "invalid_signature")
    );
    for (client, at, signature) in [
        ("other", now, sign(path, now, "1", &body)),
        ("bff", now, sign("/v1/verify", now, "1", &body)),
        ("bff", now, sign(path, now, "1", &json!({}))),
        ("bff", now, sign(path, now, "2", &body)),
        ("bff", now, sign(path, now + 1, "1", &body)),
        ("bff", now - 301, sign(path, now - 301, "1", &body)),
        ("bff", now + 301, sign(path, now + 301, "1", &body)),
        ("bff", i64::MIN, sign(path, i64::MIN, "1", &body)),
    ] {
        assert_eq!(post(client, at, "1", signature).await, 401);
    }
    // Dated ahead, it could pass for ten minutes, so its id is kept that long.
    let ahead = now + 300;
    assert_eq!(
        post("bff", ahead, "1", sign(path, ahead, "1", &body)).await,
        200
    );
    fixture.advance(MINUTE * 10).await;
    assert_eq!(
        post("bff", ahead, "1", sign(path, ahead, "1", &body)).await,
        401
    );
    assert_eq!(
        post("bff", ahead, "2", sign(path, ahead, "2", &body)).await,
        200
    );
}
