//! `POST /v1/charge`.

use wardkey_harness::Reply;

use super::*;

struct Proxy {
    fixture: Fixture,
    own_key: IssuedKey,
    /// Has a quota of 500, and its owner one of 1,000.
    key: IssuedKey,
}

impl Proxy {
    async fn start() -> Self {
        let fixture = Fixture::new().await;
        fixture.patch_ada(OwnerPatch::new().quota("1000/day")).await;
        Self {
            own_key: fixture
                .create_key(NewKey::new("ops", "proxy").scope(Scope::VERIFY))
                .await,
            key: fixture.create_key(ada_key().quota("500/day")).await,
            fixture,
        }
    }

    async fn post(&self, body: Value) -> Reply {
        self.fixture
            .call(self.own_key.secret(), "POST", "/v1/charge", body)
            .await
    }

    async fn charge(&self, units: u64, request_id: &str) -> Value {
        let body = json!({ "keyId": self.key.id(), "units": units, "requestId": request_id });
        self.post(body).await.expect(200)
    }
}

#[tokio::test]
async fn a_repeated_request_id_charges_every_level_once() {
    let proxy = Proxy::start().await;
    assert_eq!(proxy.charge(100, "a").await["charged"], true);
    assert_eq!(proxy.charge(100, "a").await["charged"], false);
    assert_eq!(
        proxy.charge(100, "b").await["levels"][0]["quotaRemaining"],
        300
    );
    assert_eq!(
        proxy.fixture.quota_left(proxy.key.secret()).await,
        [Some(300), Some(800)]
    );
}

#[tokio::test]
async fn an_overdraft_ends_the_block_that_a_node_holds() {
    let proxy = Proxy::start().await;
    proxy.fixture.admit(proxy.key.secret()).await;
    proxy.charge(600, "a").await;
    let refusal = proxy.fixture.refusal(proxy.key.secret()).await;
    assert_eq!(refusal, (Code::QuotaExceeded, Some(Level::Key)));
    let key = proxy
        .fixture
        .wardkey
        .keys()
        .get(proxy.key.id())
        .await
        .unwrap();
    assert_eq!(
        (key.quota_remaining, key.quota_overdraft),
        (Some(0), Some(101))
    );
}

#[tokio::test]
async fn the_largest_charges_never_overflow() {
    let proxy = Proxy::start().await;
    for number in 0..12 {
        let answer = proxy
            .charge(1_000_000_000_000_000, &number.to_string())
            .await;
        assert!(answer["levels"][0]["quotaOverdraft"].as_u64().unwrap() < 1 << 53);
    }
    assert_eq!(proxy.fixture.status(proxy.key.secret()).await, 429);
}

#[tokio::test]
async fn bad_charges_are_refused_with_their_field() {
    let proxy = Proxy::start().await;
    let id = proxy.key.id();
    for (body, field) in [
        (
            json!({ "keyId": id, "units": -1, "requestId": "a" }),
            "units",
        ),
        (
            json!({ "keyId": id, "units": u64::MAX, "requestId": "a" }),
            "units",
        ),
        (
            json!({ "keyId": id, "units": 1, "requestId": "" }),
            "requestId",
        ),
        (
            json!({ "keyId": "", "units": 1, "requestId": "a" }),
            "keyId",
        ),
    ] {
        assert_eq!(proxy.post(body).await.expect(400)["field"], field);
    }
    let unknown = json!({ "keyId": "key_none", "units": 1, "requestId": "a" });
    assert_eq!(proxy.post(unknown).await.status, 404);
}

#[tokio::test]
async fn only_a_caller_with_the_verify_scope_can_charge() {
    let proxy = Proxy::start().await;
    let body = json!({ "keyId": proxy.key.id(), "units": 1, "requestId": "a" });
    let reply = proxy
        .fixture
        .call(proxy.key.secret(), "POST", "/v1/charge", body)
        .await;
    assert_eq!(reply.outcome(), (403, "insufficient_scope"));
}
