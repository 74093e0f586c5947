//! A caller of `/v1/remote` cannot refill a quota.

use serde_json::{Value, json};
use wardkey::*;

use crate::support::*;

/// A key whose total quota of 100 has 10 units spent.
async fn partly_spent_key(fixture: &Fixture) -> IssuedKey {
    let key = fixture.create_key(ada_key().quota("100/total")).await;
    for _ in 0..10 {
        assert_eq!(fixture.status(key.secret()).await, 200);
    }
    fixture.wardkey.verifier().flush().await.unwrap();
    key
}

/// The key's quota, as the store has it.
async fn remaining(fixture: &Fixture, key: &IssuedKey) -> u64 {
    fixture
        .wardkey
        .keys()
        .get(key.id())
        .await
        .unwrap()
        .quota_remaining
        .unwrap()
}

/// A new key that may call `/v1/remote`.
async fn node_key(fixture: &Fixture) -> IssuedKey {
    fixture
        .create_key(NewKey::new("ops", "node").scope(Scope::VERIFY))
        .await
}

/// Reserves 5 units of `key` as `node`, with `changes` replacing the reservation's fields.
async fn reserve(fixture: &Fixture, node: &IssuedKey, key: &IssuedKey, changes: Value) -> Value {
    let mut reservation = json!({
        "key": key.id(), "quota": key.key().quota, "at": fixture.clock.now(), "needed": 5, "wanted": 5,
    });
    reservation
        .as_object_mut()
        .unwrap()
        .extend(changes.as_object().unwrap().clone());
    let call = json!({ "call": "reserve", "reservation": reservation });
    fixture
        .call(node.secret(), "POST", "/v1/remote", call)
        .await
        .expect(200)
}

/// Returns `units` of `key` as `node`.
async fn give_back(fixture: &Fixture, node: &IssuedKey, key: &IssuedKey, units: u64) {
    let block = json!({ "key": key.id(), "round": 0, "units": units });
    let call = json!({ "call": "giveBack", "blocks": [block] });
    fixture
        .call(node.secret(), "POST", "/v1/remote", call)
        .await
        .expect(200);
}

#[tokio::test]
async fn a_node_gives_back_no_more_than_it_reserved() {
    let fixture = Fixture::new().await;
    let key = partly_spent_key(&fixture).await;
    let node = node_key(&fixture).await;
    reserve(&fixture, &node, &key, json!({})).await;
    for (units, expected) in [(2, 87), (u64::MAX, 90), (1, 90)] {
        give_back(&fixture, &node, &key, units).await;
        assert_eq!(remaining(&fixture, &key).await, expected, "after {units}");
    }
}

#[tokio::test]
async fn a_node_cannot_give_back_what_another_caller_reserved() {
    let fixture = Fixture::new().await;
    let key = partly_spent_key(&fixture).await;
    reserve(&fixture, &node_key(&fixture).await, &key, json!({})).await;
    give_back(&fixture, &node_key(&fixture).await, &key, 5).await;
    assert_eq!(remaining(&fixture, &key).await, 85);
}

#[tokio::test]
async fn another_server_takes_back_what_a_node_reserved() {
    let mut fixture = Fixture::new().await;
    let key = partly_spent_key(&fixture).await;
    let node = node_key(&fixture).await;
    reserve(&fixture, &node, &key, json!({})).await;
    let other = Wardkey::builder()
        .store(fixture.spy.store.clone())
        .build()
        .await
        .unwrap();
    fixture.app = other.routers().verification();
    give_back(&fixture, &node, &key, 5).await;
    assert_eq!(remaining(&fixture, &key).await, 90);
}

#[tokio::test]
async fn a_node_cannot_start_a_new_period_by_naming_its_own_time_or_quota() {
    let fixture = Fixture::new().await;
    let key = partly_spent_key(&fixture).await;
    let node = node_key(&fixture).await;
    fixture.advance(DAY).await;
    let daily = json!({ "limit": 1000, "period": "day" });
    reserve(&fixture, &node, &key, json!({ "quota": daily })).await;
    reserve(
        &fixture,
        &node,
        &key,
        json!({ "quota": daily, "at": "2099-01-01" }),
    )
    .await;
    assert_eq!(remaining(&fixture, &key).await, 80);
}

/// Reports that `node` holds `units` of `key` in `round`, as holder 1.
async fn report(fixture: &Fixture, node: &IssuedKey, key: &IssuedKey, call: [u64; 3]) {
    let [sequence, round, units] = call;
    let holding = json!({ "holder": 1, "sequence": sequence, "round": round, "units": units });
    let block = json!({ "key": key.id(), "round": round, "units": 1000, "holding": holding });
    let call = json!({ "call": "giveBack", "blocks": [block] });
    let reply = fixture.call(node.secret(), "POST", "/v1/remote", call);
    reply.await.expect(200);
}

#[tokio::test]
async fn a_holding_changes_only_its_own_callers_part() {
    let fixture = Fixture::new().await;
    let key = partly_spent_key(&fixture).await;
    let [node, other] = [node_key(&fixture).await, node_key(&fixture).await];
    let holding = json!({ "holder": 1, "sequence": 1, "round": 0, "units": 0 });
    reserve(&fixture, &node, &key, json!({ "holding": holding })).await;
    for (what, caller, call, expected) in [
        ("another caller", &other, [2, 0, 0], 85),
        ("giving two back", &node, [3, 0, 3], 87),
        ("an overtaken call", &node, [2, 0, 0], 87),
        ("a round of its own making", &node, [4, 1, 0], 87),
        ("an absurd round", &node, [5, u64::MAX, 0], 87),
    ] {
        report(&fixture, caller, &key, call).await;
        assert_eq!(remaining(&fixture, &key).await, expected, "{what}");
    }
}
