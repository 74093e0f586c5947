//! The header that says when a key or a secret ends.

use serde_json::json;
use wardkey::*;

use crate::support::*;

const HEADER: &str = "x-wardkey-key-expires-at";

#[tokio::test]
async fn a_key_is_warned_only_in_its_last_seven_days() {
    let fixture = Fixture::new().await;
    for new in [ada_key(), ada_key().quota("100/month")] {
        let key = fixture.create_key(new.expires_in(7 * DAY + MINUTE)).await;
        assert_eq!(fixture.get("/me", key.secret()).await.header(HEADER), None);
        fixture.advance(MINUTE).await;
        let end = key.key().expires_at.unwrap().to_string();
        for path in ["/me", "/reports", "/v1/whoami", "/v1/limits"] {
            assert_eq!(
                fixture.get(path, key.secret()).await.header(HEADER),
                Some(&*end),
                "{path}"
            );
        }
    }
}

#[tokio::test]
async fn only_the_old_secret_is_warned_during_a_grace_period_however_long() {
    let fixture = Fixture::new().await;
    let old = fixture.create_key(ada_key()).await;
    let new = fixture
        .wardkey
        .keys()
        .rotate(old.id(), 30 * DAY)
        .await
        .unwrap()
        .into_inner();
    let end = new.key().previous_secret_ends_at.unwrap().to_string();
    assert_eq!(
        fixture.get("/me", old.secret()).await.header(HEADER),
        Some(&*end)
    );
    assert_eq!(fixture.get("/me", new.secret()).await.header(HEADER), None);
}

#[tokio::test]
async fn the_gateway_forward_auth_and_verify_warn_too() {
    let fixture = Fixture::new().await;
    let agent = fixture.create_agent().await;
    let end = fixture.clock.now().saturating_add(DAY);
    let patch = KeyPatch::new().expires_at(end);
    fixture
        .wardkey
        .keys()
        .update(agent.key_id(), patch)
        .await
        .unwrap();
    let upstream = serve(axum::Router::new().fallback(|| async {})).await;
    let billing = server::ServiceConfig::new("billing".parse().unwrap())
        .url(&upstream)
        .unwrap();
    let gateway = fixture
        .wardkey
        .routers()
        .services(server::ServiceTable::new([billing]))
        .gateway();
    let body = json!({ "key": agent.secret().expose() });
    for reply in [
        fetch_with_key(&gateway, "/proxy/billing/", agent.secret()).await,
        fetch_with_key(
            &fixture.forward_auth(),
            "/v1/forward-auth/billing",
            agent.secret(),
        )
        .await,
        send(&fixture.app, request("POST", "/v1/verify", &[], body)).await,
    ] {
        assert_eq!(
            reply.header(HEADER),
            Some(&*end.to_string()),
            "{}",
            reply.text
        );
    }
}
