//! `/v1/verify` and `/v1/whoami`.

use serde_json::{Value, json};
use wardkey::*;
use wardkey_harness::Reply;

use crate::support::*;

/// An agent whose key holds `a:*` and may make two requests a minute.
async fn limited_agent(fixture: &Fixture) -> IssuedAgent {
    let agent = fixture.create_agent().await;
    let patch = KeyPatch::new().scopes(["a:*"]).rate_limits(["2/min"]);
    fixture
        .wardkey
        .keys()
        .update(agent.key_id(), patch)
        .await
        .unwrap();
    agent
}

/// Posts to `/v1/verify` with no credential of the caller's own.
async fn verify(fixture: &Fixture, body: Value) -> Reply {
    send(&fixture.app, request("POST", "/v1/verify", &[], body)).await
}

#[tokio::test]
async fn whoami_describes_the_caller() {
    let fixture = Fixture::new().await;
    let agent = limited_agent(&fixture).await;
    assert_eq!(
        fixture.get("/v1/whoami", agent.secret()).await.expect(200),
        json!({
            "kind": "agent", "owner": "ada", "email": null, "keyId": agent.key_id(), "agentId": agent.id(),
            "scopes": ["a:*"], "services": ["billing"], "metadata": {},
        })
    );
}

#[tokio::test]
async fn verify_answers_with_the_refusal_and_spends_no_rate_limit_on_it() {
    let fixture = Fixture::new().await;
    let agent = limited_agent(&fixture).await;
    let key = agent.secret().expose();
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
        let reply = verify(&fixture, body.clone()).await;
        assert_eq!(reply.outcome(), outcome, "{body}");
        assert_eq!(reply.json["valid"], false, "{body}");
    }
    let reply = verify(&fixture, json!({ "key": key })).await;
    assert_eq!(reply.header("x-ratelimit-remaining"), Some("1"));
}

#[tokio::test]
async fn verify_answers_as_whoami_until_their_shared_rate_limit_is_spent() {
    let fixture = Fixture::new().await;
    let agent = limited_agent(&fixture).await;
    let key = agent.secret().expose();
    let mut expected = fixture.get("/v1/whoami", agent.secret()).await.expect(200);
    expected["valid"] = true.into();
    let body = json!({ "key": key, "scopes": ["a:read"], "service": "billing" });
    let reply = verify(&fixture, body).await;
    assert_eq!(reply.json, expected);
    assert_eq!(reply.header("x-ratelimit-remaining"), Some("0"));
    assert_eq!(
        verify(&fixture, json!({ "key": key })).await.outcome(),
        (429, "rate_limited")
    );
}

#[tokio::test]
async fn only_a_verifier_may_name_the_address() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key().allow_ip("192.0.2.7")).await;
    let verifier = fixture
        .create_key(NewKey::new("edge", "edge").scope(Scope::VERIFY))
        .await;
    let body = |ip: &str| json!({ "key": key.secret().expose(), "ip": ip });
    assert_eq!(verify(&fixture, body("192.0.2.7")).await.status, 403);
    assert_eq!(
        fixture
            .call(
                fixture.create_key(ada_key()).await.secret(),
                "POST",
                "/v1/verify",
                body("192.0.2.7")
            )
            .await
            .status,
        403
    );
    assert_eq!(
        fixture
            .call(verifier.secret(), "POST", "/v1/verify", body("192.0.2.7"))
            .await
            .status,
        200
    );
    let elsewhere = fixture
        .call(verifier.secret(), "POST", "/v1/verify", body("192.0.2.8"))
        .await;
    assert_eq!(elsewhere.outcome(), (403, "ip_not_allowed"));
}

#[tokio::test]
async fn the_request_limit_is_per_address() {
    let fixture = Fixture::new().await;
    let app = fixture
        .wardkey
        .routers()
        .request_limit(RateLimit::per_minute(1))
        .verification();
    let body = json!({ "key": fixture.create_key(ada_key()).await.secret().expose() });
    for (peer, status) in [("192.0.2.7", 200), ("192.0.2.7", 429), ("192.0.2.8", 200)] {
        assert_eq!(
            send(
                &app,
                with_peer(peer, request("POST", "/v1/verify", &[], body.clone()))
            )
            .await
            .status,
            status,
            "{peer} expects {status}"
        );
    }
}
