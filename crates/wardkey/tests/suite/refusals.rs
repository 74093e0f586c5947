//! A key's latest refusals, with their real causes.

use std::time::Duration;

use axum::Router;
use axum::routing::get;
use serde_json::{Value, json};
use wardkey::*;

use crate::support::*;

const PEER: &str = "192.0.2.7";

impl Fixture {
    async fn get_from(&self, peer: &str, path: &str, secret: &Secret) -> u16 {
        let headers = [("x-api-key", secret.expose())];
        let request = with_peer(peer, request("GET", path, &headers, Value::Null));
        send(&self.app, request).await.status
    }

    async fn refusals(&self, key: &KeyId) -> Vec<Refusal> {
        self.wardkey.verifier().flush().await.unwrap();
        self.wardkey.keys().refusals(key).await.unwrap().items
    }

    /// Sends requests until one is refused, and returns the cause that is then listed.
    async fn cause(&self, path: &str, secret: &Secret, key: &KeyId) -> String {
        for _ in 0..3 {
            if self.get_from(PEER, path, secret).await != 200 {
                break;
            }
        }
        let refusal = self.refusals(key).await.remove(0);
        assert_eq!(refusal.address, PEER.parse().ok(), "{refusal:?}");
        refusal.cause
    }
}

#[tokio::test]
async fn a_revoked_key_is_told_little_and_its_owner_the_cause() {
    let fixture = Fixture::new().await;
    let agent = fixture.create_agent().await;
    fixture.wardkey.keys().revoke(agent.key_id()).await.unwrap();
    let headers = [("x-api-key", agent.secret().expose())];
    let request = request("GET", "/v1/forward-auth/billing", &headers, Value::Null);
    let reply = send(&fixture.forward_auth(), with_peer(PEER, request)).await;
    assert_eq!(reply.json["code"], "invalid_key");
    assert!(!reply.text.contains("revoked"));

    let path = format!("/v1/keys/{}/refusals", agent.key_id());
    let expected = json!([{
        "at": fixture.clock.now(), "code": "invalid_key", "cause": "revoked",
        "service": "billing", "address": PEER,
    }]);
    assert_eq!(fixture.read_flushed(&path).await["items"], expected);
    let of = async |owner| {
        fixture
            .manager_for(owner)
            .keys()
            .refusals(agent.key_id())
            .await
    };
    assert_eq!(of("ada").await.unwrap().items.len(), 1);
    assert_eq!(of("grace").await.unwrap_err().kind(), ErrorKind::NotFound);
}

#[tokio::test]
async fn each_restriction_of_a_key_has_its_cause() {
    let fixture = Fixture::new().await;
    let key = || NewKey::new("ada", "k");
    for (new, path, cause) in [
        (key().expires_in(MINUTE), "/me", "expired"),
        (key().allow_ip("10.0.0.0/8"), "/me", "address_not_listed"),
        (key(), "/reports", "missing_scope"),
        (key(), "/call/billing", "service_not_granted"),
        (key().rate_limit("1/min"), "/me", "key_rate_limit"),
        (key().quota("1/day"), "/me", "key_quota"),
        (key().quota("3/day"), "/costly", "key_quota"),
    ] {
        let issued = fixture.create_key(new).await;
        fixture.advance(MINUTE).await;
        assert_eq!(
            fixture.cause(path, issued.secret(), issued.id()).await,
            cause
        );
    }
}

#[tokio::test]
async fn a_shared_limit_names_its_level() {
    let fixture = Fixture::new().await;
    for (owner, patch, cause) in [
        (
            "a",
            OwnerPatch::new().rate_limits(["1/min"]),
            "owner_rate_limit",
        ),
        ("b", OwnerPatch::new().quota("1/day"), "owner_quota"),
        ("c", OwnerPatch::new().suspended(true), "owner_suspended"),
    ] {
        let key = fixture.create_key(NewKey::new(owner, "k")).await;
        fixture.wardkey.owners().update(owner, patch).await.unwrap();
        assert_eq!(fixture.cause("/me", key.secret(), key.id()).await, cause);
    }
    let new = NewAgent::new("d", "bot").quota("1/day");
    let agent = fixture.wardkey.agents().create(new).await.unwrap();
    assert_eq!(
        fixture.cause("/me", agent.secret(), agent.key_id()).await,
        "agent_quota"
    );
}

#[tokio::test]
async fn a_replaced_secret_is_listed_under_its_key_with_or_without_a_grace_period() {
    let fixture = Fixture::new().await;
    for grace in [Duration::ZERO, MINUTE] {
        let key = fixture.create_key(NewKey::new("ada", "k")).await;
        fixture
            .wardkey
            .keys()
            .rotate(key.id(), grace)
            .await
            .unwrap();
        fixture.advance(MINUTE).await;
        let cause = fixture.cause("/me", key.secret(), key.id()).await;
        assert_eq!(cause, "replaced_by_rotation", "{grace:?}");
    }
}

#[tokio::test]
async fn a_refusal_further_in_has_the_address_that_a_trusted_proxy_gave() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(NewKey::new("ada", "k")).await;
    let limit = RouteLimit::new("search", RateLimit::per_minute(1));
    let layer = fixture
        .wardkey
        .layer()
        .trusted_proxies(["10.0.0.1".parse().unwrap()]);
    let app = Router::new()
        .route("/", get(|| async {}).layer(limit))
        .layer(layer);
    for _ in 0..2 {
        let headers = [
            ("x-api-key", key.secret().expose()),
            ("x-forwarded-for", PEER),
        ];
        send(
            &app,
            with_peer("10.0.0.1", request("GET", "/", &headers, Value::Null)),
        )
        .await;
    }
    let refusal = fixture.refusals(key.id()).await.remove(0);
    assert_eq!(
        (&*refusal.cause, refusal.address),
        ("route_rate_limit", PEER.parse().ok())
    );
}

#[tokio::test]
async fn a_flood_writes_as_much_as_a_trickle() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(NewKey::new("ada", "k")).await;
    fixture.wardkey.keys().revoke(key.id()).await.unwrap();
    let mut written = Vec::new();
    for requests in [1, 5000] {
        for _ in 0..requests {
            fixture.get_from(PEER, "/me", key.secret()).await;
        }
        fixture.wardkey.verifier().flush().await.unwrap();
        written.push(std::mem::take(
            &mut *fixture.spy.state.batch_sizes.lock().unwrap(),
        ));
    }
    assert_eq!(written, [[(1, 1)], [(1, 1)]]);
}

#[tokio::test]
async fn a_key_keeps_its_twenty_latest_refusals() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(NewKey::new("ada", "k")).await;
    for host in 1..=30 {
        fixture.advance(MINUTE).await;
        fixture
            .get_from(&format!("192.0.2.{host}"), "/reports", key.secret())
            .await;
        fixture.wardkey.verifier().flush().await.unwrap();
    }
    let refusals = fixture.refusals(key.id()).await;
    assert_eq!(refusals.len(), 20);
    assert_eq!(refusals[0].address, "192.0.2.30".parse().ok());
}

#[tokio::test]
async fn a_flood_from_many_addresses_hides_no_other_cause_in_its_batch() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(NewKey::new("ada", "k")).await;
    fixture.get_from(PEER, "/call/billing", key.secret()).await;
    for host in 1..=200 {
        fixture
            .get_from(&format!("198.51.100.{host}"), "/reports", key.secret())
            .await;
    }
    let refusals = fixture.refusals(key.id()).await;
    assert_eq!(refusals.len(), 8);
    assert!(
        refusals
            .iter()
            .any(|refusal| refusal.cause == "service_not_granted")
    );
}
