//! A caller of `/v1/remote` cannot refill a quota.

use serde_json::{Value, json};
use wardkey::*;

use crate::support::*;

/// A key whose total quota of 100 has 10 units spent.
async fn partly_spent_key(world: &World) -> IssuedKey {
    let key = world.key(laptop().quota("100/total")).await;
    for _ in 0..10 {
        assert_eq!(world.status(key.secret()).await, 200);
    }
    world.wardkey.verifier().flush().await.unwrap();
    key
}

async fn remaining(world: &World, key: &IssuedKey) -> u64 {
    world
        .wardkey
        .keys()
        .get(key.id())
        .await
        .unwrap()
        .quota_remaining
        .unwrap()
}

async fn node_key(world: &World) -> IssuedKey {
    world
        .key(NewKey::new("ops", "node").scope(Scope::VERIFY))
        .await
}

async fn reserve(world: &World, node: &IssuedKey, key: &IssuedKey, changes: Value) -> Value {
    let mut reservation = json!({
        "key": key.id(), "quota": key.key().quota, "at": world.clock.now(), "needed": 5, "wanted": 5,
    });
    reservation
        .as_object_mut()
        .unwrap()
        .extend(changes.as_object().unwrap().clone());
    let call = json!({ "call": "reserve", "reservation": reservation });
    world
        .call(node.secret(), "POST", "/v1/remote", call)
        .await
        .expect(200)
}

async fn give_back(world: &World, node: &IssuedKey, key: &IssuedKey, units: u64) {
    let block = json!({ "key": key.id(), "round": 0, "units": units });
    let call = json!({ "call": "giveBack", "blocks": [block] });
    world
        .call(node.secret(), "POST", "/v1/remote", call)
        .await
        .expect(200);
}

#[tokio::test]
async fn a_node_gives_back_no_more_than_it_reserved() {
    let world = World::new().await;
    let (key, node) = (partly_spent_key(&world).await, node_key(&world).await);
    reserve(&world, &node, &key, json!({})).await;
    for (units, expected) in [(2, 87), (u64::MAX, 90), (1, 90)] {
        give_back(&world, &node, &key, units).await;
        assert_eq!(remaining(&world, &key).await, expected, "after {units}");
    }
}

#[tokio::test]
async fn a_node_cannot_give_back_what_another_caller_reserved() {
    let world = World::new().await;
    let key = partly_spent_key(&world).await;
    reserve(&world, &node_key(&world).await, &key, json!({})).await;
    give_back(&world, &node_key(&world).await, &key, 5).await;
    assert_eq!(remaining(&world, &key).await, 85);
}

#[tokio::test]
async fn another_server_takes_back_what_a_node_reserved() {
    let mut world = World::new().await;
    let (key, node) = (partly_spent_key(&world).await, node_key(&world).await);
    reserve(&world, &node, &key, json!({})).await;
    let other = Wardkey::builder()
        .store(world.spy.store.clone())
        .build()
        .await
        .unwrap();
    world.app = other.routers().verification();
    give_back(&world, &node, &key, 5).await;
    assert_eq!(remaining(&world, &key).await, 90);
}

#[tokio::test]
async fn a_node_cannot_start_a_new_period_by_naming_its_own_time_or_quota() {
    let world = World::new().await;
    let (key, node) = (partly_spent_key(&world).await, node_key(&world).await);
    world.pass(DAY).await;
    let daily = json!({ "limit": 1000, "period": "day" });
    reserve(&world, &node, &key, json!({ "quota": daily })).await;
    reserve(
        &world,
        &node,
        &key,
        json!({ "quota": daily, "at": "2099-01-01" }),
    )
    .await;
    assert_eq!(remaining(&world, &key).await, 80);
}
