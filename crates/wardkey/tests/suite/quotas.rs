use std::sync::atomic::Ordering::SeqCst;

use futures_util::future::join_all;
use serde_json::json;
use wardkey::*;

use crate::support::*;

async fn remaining(fixture: &Fixture, key: &IssuedKey) -> u64 {
    fixture.wardkey.verifier().flush().await.unwrap();
    fixture
        .wardkey
        .keys()
        .get(key.id())
        .await
        .unwrap()
        .quota_remaining
        .unwrap()
}

#[tokio::test]
async fn parallel_requests_spend_exactly_the_quota_and_the_next_day_refills_it() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key().quota("50/day")).await;
    let statuses = join_all((0..200).map(|_| fixture.status(key.secret()))).await;
    assert_eq!(
        [200, 429].map(|status| statuses.iter().filter(|seen| **seen == status).count()),
        [50, 150]
    );
    fixture.advance(MINUTE).await;
    let refusal = fixture.get("/me", key.secret()).await;
    assert_eq!(
        (refusal.outcome(), refusal.header("retry-after")),
        ((429, "quota_exceeded"), Some("86340"))
    );
    fixture.advance(DAY - MINUTE).await;
    assert_eq!(
        (
            fixture.status(key.secret()).await,
            remaining(&fixture, &key).await
        ),
        (200, 49)
    );
}

#[tokio::test]
async fn most_requests_make_no_query_and_a_shutdown_returns_the_rest() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key().quota("1000000/total")).await;
    for _ in 0..1000 {
        assert_eq!(fixture.status(key.secret()).await, 200);
    }
    assert!(fixture.spy.state.reservations.load(SeqCst) < 20);
    fixture.wardkey.shutdown().await;
    assert_eq!(
        fixture
            .wardkey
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
    let fixture = Fixture::new().await;
    let key = fixture
        .create_key(ada_key().quota("8/total").rate_limit("5/min"))
        .await;
    for (path, expected) in [
        ("/reports", 403),
        ("/costly-reports", 403),
        ("/costly", 200),
        ("/costly", 429),
        ("/me", 200),
        ("/me", 429),
    ] {
        assert_eq!(
            fixture.get(path, key.secret()).await.status,
            expected,
            "{path}"
        );
    }
    assert_eq!(remaining(&fixture, &key).await, 2);
}

#[tokio::test]
async fn a_lowered_quota_holds_at_once_and_only_an_operator_loosens_or_refills() {
    let fixture = Fixture::new().await;
    let (keys, key) = (
        fixture.wardkey.keys(),
        fixture.create_key(ada_key().quota("1000/month")).await,
    );
    assert_eq!(fixture.status(key.secret()).await, 200);
    keys.update(key.id(), KeyPatch::new().quota("2/month"))
        .await
        .unwrap();
    let rotated = keys.rotate(key.id(), None).await.unwrap();
    assert_eq!(
        [
            fixture.status(rotated.secret()).await,
            fixture.status(key.secret()).await
        ],
        [200, 429]
    );

    let owners = fixture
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
    assert_eq!(fixture.status(key.secret()).await, 200);

    fixture.spy.state.down.store(true, SeqCst);
    assert_eq!(fixture.status(key.secret()).await, 503);
}
