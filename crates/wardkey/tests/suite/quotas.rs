use std::sync::atomic::Ordering::SeqCst;

use futures_util::future::join_all;
use serde_json::json;
use wardkey::*;

use crate::support::*;

async fn remaining(it: &World, key: &IssuedKey) -> u64 {
    it.wardkey.verifier().flush().await.unwrap();
    it.wardkey
        .keys()
        .get(key.id())
        .await
        .unwrap()
        .quota_remaining
        .unwrap()
}

#[tokio::test]
async fn parallel_requests_spend_exactly_the_quota_and_the_next_day_refills_it() {
    let it = World::new().await;
    let key = it.key(laptop().quota("50/day")).await;
    let statuses = join_all((0..200).map(|_| it.status(key.secret()))).await;
    assert_eq!(
        [200, 429].map(|status| statuses.iter().filter(|it| **it == status).count()),
        [50, 150]
    );
    it.pass(MINUTE).await;
    let refusal = it.get("/me", key.secret()).await;
    assert_eq!(
        (refusal.outcome(), refusal.header("retry-after")),
        ((429, "quota_exceeded"), Some("86340"))
    );
    it.pass(DAY - MINUTE).await;
    assert_eq!(
        (it.status(key.secret()).await, remaining(&it, &key).await),
        (200, 49)
    );
}

#[tokio::test]
async fn most_requests_make_no_query_and_a_shutdown_returns_the_rest() {
    let it = World::new().await;
    let key = it.key(laptop().quota("1000000/total")).await;
    for _ in 0..1000 {
        assert_eq!(it.status(key.secret()).await, 200);
    }
    assert!(it.spy.state.reservations.load(SeqCst) < 20);
    it.wardkey.shutdown().await;
    assert_eq!(
        it.wardkey
            .keys()
            .get(key.id())
            .await
            .unwrap()
            .quota_remaining,
        Some(999_000)
    );
}

#[tokio::test]
async fn a_route_can_cost_more_and_a_refusal_costs_nothing() {
    let it = World::new().await;
    let key = it.key(laptop().quota("8/total").rate_limit("5/min")).await;
    for (path, expected) in [
        ("/reports", 403),
        ("/dear-reports", 403),
        ("/dear", 200),
        ("/dear", 429),
        ("/me", 200),
        ("/me", 429),
    ] {
        assert_eq!(it.get(path, key.secret()).await.status, expected, "{path}");
    }
    assert_eq!(remaining(&it, &key).await, 2);
}

#[tokio::test]
async fn a_lowered_quota_holds_at_once_and_only_an_operator_loosens_or_refills() {
    let it = World::new().await;
    let (keys, key) = (
        it.wardkey.keys(),
        it.key(laptop().quota("1000/month")).await,
    );
    assert_eq!(it.status(key.secret()).await, 200);
    keys.update(key.id(), KeyPatch::new().quota("2/month"))
        .await
        .unwrap();
    let rotated = keys.rotate(key.id(), None).await.unwrap();
    assert_eq!(
        [
            it.status(rotated.secret()).await,
            it.status(key.secret()).await
        ],
        [200, 429]
    );

    let owners = it
        .wardkey
        .manager()
        .acting_as(Caller::owner("ada".parse().unwrap()))
        .keys();
    for patch in [
        KeyPatch::new().no_quota(),
        KeyPatch::new().quota("3/month"),
        KeyPatch::new().quota("1/day"),
    ] {
        assert_eq!(
            owners.update(key.id(), patch).await.unwrap_err().kind(),
            ErrorKind::Forbidden
        );
    }
    assert_eq!(
        json!(keys.refill(key.id()).await.unwrap())["quotaRemaining"],
        2
    );
    assert_eq!(it.status(key.secret()).await, 200);

    it.spy.state.down.store(true, SeqCst);
    assert_eq!(it.status(key.secret()).await, 503);
}
