use serde_json::json;
use wardkey::*;

use crate::support::*;

#[tokio::test]
async fn verify_answers_as_whoami_or_with_the_refusal() {
    let fixture = Fixture::new().await;
    let agent = fixture.create_agent().await;
    fixture
        .wardkey
        .keys()
        .update(
            agent.key_id(),
            KeyPatch::new().scopes(["a:*"]).rate_limits(["2/min"]),
        )
        .await
        .unwrap();
    let mut expected = fixture.get("/v1/whoami", agent.secret()).await.expect(200);
    assert_eq!(
        expected,
        json!({
            "kind": "agent", "owner": "ada", "email": null, "keyId": agent.key_id(), "agentId": agent.id(),
            "scopes": ["a:*"], "services": ["billing"], "metadata": {},
        })
    );
    let key = agent.secret().expose();
    let verify = async |body| send(&fixture.app, request("POST", "/v1/verify", &[], body)).await;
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
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key().allow_ip("192.0.2.7")).await;
    let verifier = fixture
        .create_key(NewKey::new("edge", "edge").scope(Scope::VERIFY))
        .await;
    let body = |ip: &str| json!({ "key": key.secret().expose(), "ip": ip });
    assert_eq!(
        send(
            &fixture.app,
            request("POST", "/v1/verify", &[], body("192.0.2.7"))
        )
        .await
        .status,
        403
    );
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
            status
        );
    }
}
