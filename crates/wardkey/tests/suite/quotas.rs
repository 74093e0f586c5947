//! Spending, lowering and refilling quotas.

use std::sync::atomic::Ordering::SeqCst;

use futures_util::future::join_all;
use serde_json::json;
use wardkey::*;

use crate::support::*;

/// The key's stored quota, once the node has flushed its usage.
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

/// A key whose quota was lowered to two a month, and then spent across a rotation.
async fn exhausted_key(fixture: &Fixture) -> IssuedKey {
    let keys = fixture.wardkey.keys();
    let key = fixture.create_key(ada_key().quota("1000/month")).await;
    assert_eq!(fixture.status(key.secret()).await, 200);
    keys.update(key.id(), KeyPatch::new().quota("2/month"))
        .await
        .unwrap();
    let rotated = keys.rotate(key.id(), None).await.unwrap();
    assert_eq!(fixture.status(rotated.secret()).await, 200);
    key
}

#[tokio::test]
async fn a_lowered_quota_holds_at_once_for_every_secret() {
    let fixture = Fixture::new().await;
    let key = exhausted_key(&fixture).await;
    assert_eq!(fixture.status(key.secret()).await, 429);
}

#[tokio::test]
async fn an_owner_cannot_loosen_a_quota() {
    let fixture = Fixture::new().await;
    let key = exhausted_key(&fixture).await;
    let keys = fixture.manager_for("ada").keys();
    for patch in [
        KeyPatch::new().no_quota(),
        KeyPatch::new().quota("3/month"),
        KeyPatch::new().quota("1/day"),
    ] {
        let row = format!("{patch:?}");
        let error = keys.update(key.id(), patch).await.expect_err(&row);
        assert_eq!(error.kind(), ErrorKind::Forbidden, "{row}");
    }
}

#[tokio::test]
async fn a_refill_lets_a_refused_key_through_again() {
    let fixture = Fixture::new().await;
    let key = exhausted_key(&fixture).await;
    assert_eq!(fixture.status(key.secret()).await, 429);
    let refilled = fixture.wardkey.keys().refill(key.id()).await.unwrap();
    assert_eq!(json!(refilled)["quotaRemaining"], 2);
    assert_eq!(fixture.status(key.secret()).await, 200);
}

#[tokio::test]
async fn a_quota_that_cannot_be_reserved_in_an_outage_is_503() {
    let fixture = Fixture::new().await;
    let key = exhausted_key(&fixture).await;
    fixture.wardkey.keys().refill(key.id()).await.unwrap();
    assert_eq!(fixture.status(key.secret()).await, 200);
    fixture.spy.state.down.store(true, SeqCst);
    assert_eq!(fixture.status(key.secret()).await, 503);
}

#[tokio::test]
async fn editing_the_period_and_editing_it_back_refills_nothing() {
    for (quota, between) in [
        ("10/month", "10/day"),
        ("10/total", "10/day"),
        ("10/total", "10/month"),
    ] {
        let fixture = Fixture::new().await;
        let keys = fixture.wardkey.keys();
        let key = fixture.create_key(ada_key().quota(quota)).await;
        for _ in 0..7 {
            assert_eq!(fixture.status(key.secret()).await, 200);
        }
        let days = if between == "10/month" { 40 } else { 2 };
        fixture.advance(DAY * days).await;
        keys.update(key.id(), KeyPatch::new().quota(between))
            .await
            .unwrap();
        assert_eq!(fixture.status(key.secret()).await, 200);
        let back = keys
            .update(key.id(), KeyPatch::new().quota(quota))
            .await
            .unwrap();
        assert_eq!(back.quota_remaining, Some(2), "{quota}, {between}");

        let mut statuses = Vec::new();
        for _ in 0..3 {
            statuses.push(fixture.status(key.secret()).await);
        }
        assert_eq!(statuses, [200, 200, 429], "{quota}, {between}");
    }
}

#[tokio::test]
async fn a_monthly_quota_that_was_edited_and_edited_back_still_ends_with_its_month() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key().quota("10/month")).await;
    for quota in ["10/day", "10/month"] {
        assert_eq!(fixture.status(key.secret()).await, 200);
        fixture.advance(DAY * 2).await;
        let patch = KeyPatch::new().quota(quota);
        fixture
            .wardkey
            .keys()
            .update(key.id(), patch)
            .await
            .unwrap();
    }
    fixture.advance(DAY * 31).await;
    assert_eq!(fixture.status(key.secret()).await, 200);
    assert_eq!(remaining(&fixture, &key).await, 9);
}

#[tokio::test]
async fn a_block_whose_answer_was_lost_goes_back_to_the_quota() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key().quota("1000/total")).await;
    fixture.spy.state.loses_replies.store(true, SeqCst);
    assert_eq!(fixture.status(key.secret()).await, 503);
    fixture.spy.state.loses_replies.store(false, SeqCst);
    assert_eq!(remaining(&fixture, &key).await, 1000);
}

#[tokio::test]
async fn units_that_are_given_back_twice_count_once() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key().quota("1000/total")).await;
    for _ in 0..10 {
        assert_eq!(fixture.status(key.secret()).await, 200);
    }
    fixture.spy.state.loses_replies.store(true, SeqCst);
    fixture.wardkey.verifier().flush().await.unwrap_err();
    fixture.spy.state.loses_replies.store(false, SeqCst);
    assert_eq!(remaining(&fixture, &key).await, 990);
}
