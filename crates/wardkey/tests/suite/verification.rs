use hmac::{Hmac, KeyInit, Mac};
use serde_json::{Value, json};
use sha2::{Digest as _, Sha256};
use wardkey::server::Signing;
use wardkey::*;

use crate::support::*;

#[tokio::test]
async fn verify_answers_as_whoami_or_with_the_refusal() {
    let it = World::new().await;
    let agent = it.agent().await;
    it.wardkey
        .keys()
        .update(
            agent.key_id(),
            KeyPatch::new().scopes(["a:*"]).rate_limits(["2/min"]),
        )
        .await
        .unwrap();
    let mut expected = it.get("/v1/whoami", agent.secret()).await.expect(200);
    assert_eq!(
        expected,
        json!({
            "kind": "agent", "owner": "ada", "email": null, "keyId": agent.key_id(), "agentId": agent.id(),
            "scopes": ["a:*"], "services": ["billing"], "metadata": {},
        })
    );
    let key = agent.secret().expose();
    let verify = async |body| send(&it.app, request("POST", "/v1/verify", &[], body)).await;
    for (body, outcome) in [
        (
            json!({ "key": key, "scopes": ["a:read", "b"] }),
            (403, "insufficient_scope"),
        ),
        (
            json!({ "key": key, "service": "search" }),
            (403, "service_not_granted"),
        ),
        (json!({ "key": "" }), (401, "invalid_key")),
        (json!({}), (400, "invalid_request")),
    ] {
        let reply = verify(body).await;
        assert_eq!(
            (reply.outcome(), &reply.json["valid"]),
            (outcome, &json!(false))
        );
    }
    expected["valid"] = true.into();
    let reply = verify(json!({ "key": key, "scopes": ["a:read"], "service": "billing" })).await;
    assert_eq!(
        (reply.header("x-ratelimit-remaining"), &reply.json),
        (Some("0"), &expected)
    );
    assert_eq!(
        verify(json!({ "key": key })).await.outcome(),
        (429, "rate_limited")
    );
}

#[tokio::test]
async fn only_a_verifier_may_name_the_address() {
    let it = World::new().await;
    let key = it.key(laptop().allow_ip("192.0.2.7")).await;
    let verifier = it
        .key(NewKey::new("edge", "edge").scope(Scope::VERIFY))
        .await;
    let body = |ip: &str| json!({ "key": key.secret().expose(), "ip": ip });
    assert_eq!(
        send(
            &it.app,
            request("POST", "/v1/verify", &[], body("192.0.2.7"))
        )
        .await
        .status,
        403
    );
    assert_eq!(
        it.call(
            it.key(laptop()).await.secret(),
            "POST",
            "/v1/verify",
            body("192.0.2.7")
        )
        .await
        .status,
        403
    );
    assert_eq!(
        it.call(verifier.secret(), "POST", "/v1/verify", body("192.0.2.7"))
            .await
            .status,
        200
    );
    let elsewhere = it
        .call(verifier.secret(), "POST", "/v1/verify", body("192.0.2.8"))
        .await;
    assert_eq!(elsewhere.outcome(), (403, "ip_not_allowed"));
}

#[tokio::test]
async fn the_request_limit_is_per_address() {
    let it = World::new().await;
    let app = it
        .wardkey
        .routers()
        .request_limit(RateLimit::per_minute(1))
        .verification();
    let body = json!({ "key": it.key(laptop()).await.secret().expose() });
    for (peer, status) in [("192.0.2.7", 200), ("192.0.2.7", 429), ("192.0.2.8", 200)] {
        assert_eq!(
            send(
                &app,
                from(peer, request("POST", "/v1/verify", &[], body.clone()))
            )
            .await
            .status,
            status
        );
    }
}

#[tokio::test]
async fn a_signature_covers_the_whole_request_and_works_once() {
    const SECRET: &str = "sixteen bytes or more";
    let it = World::new().await;
    assert!(Signing::default().client("bff", "short").is_err());
    let routers = it
        .wardkey
        .routers()
        .signing(Signing::default().client("bff", SECRET).unwrap());
    let app = axum::Router::new().nest("/auth", routers.verification());
    let body = json!({ "key": it.key(laptop()).await.secret().expose() });
    let now = it.clock.now().as_millis() / 1000;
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
    it.pass(MINUTE * 10).await;
    assert_eq!(
        post("bff", ahead, "1", sign(path, ahead, "1", &body)).await,
        401
    );
    assert_eq!(
        post("bff", ahead, "2", sign(path, ahead, "2", &body)).await,
        200
    );
}
