//! `hold`, `settle`, `charge` and `reject`.

use std::sync::atomic::Ordering::SeqCst;

use axum::Router;
use axum::routing::get;
use futures_util::future::join_all;

use super::*;

async fn with_budget(quota: &str) -> (Fixture, Secret) {
    let fixture = Fixture::new().await;
    fixture.patch_ada(OwnerPatch::new().quota(quota)).await;
    let secret = fixture.create_key(ada_key()).await.secret().clone();
    (fixture, secret)
}

#[tokio::test]
async fn a_settlement_replaces_the_hold() {
    let (fixture, key) = with_budget("5000/day").await;
    let hold = fixture.admit(&key).await.hold(4096).await.unwrap();
    assert_eq!(fixture.quota_left(&key).await, [Some(904)]);
    hold.settle(812);
    assert_eq!(fixture.quota_left(&key).await, [Some(4188)]);
}

#[tokio::test(flavor = "multi_thread")]
async fn fifty_parallel_holds_against_a_budget_for_five_admit_five() {
    let (fixture, key) = with_budget("5000/day").await;
    let request = |_| {
        let (node, key) = (fixture.wardkey.clone(), key.clone());
        tokio::spawn(async move { node.verify(key.expose()).await?.hold(1000).await })
    };
    let results = join_all((0..50).map(request)).await;
    assert_eq!(results.iter().flatten().flatten().count(), 5);
    assert_eq!(fixture.quota_left(&key).await, [Some(0)]);
}

#[tokio::test]
async fn a_client_that_hangs_up_pays_its_hold() {
    let (fixture, key) = with_budget("5000/day").await;
    let (has_held, mut held) = tokio::sync::mpsc::channel(1);
    let generate = async move |who: Principal| {
        let hold = who.hold(1000).await.unwrap();
        has_held.send(()).await.unwrap();
        std::future::pending::<()>().await;
        hold.settle(0);
    };
    let app = Router::new()
        .route("/", get(generate))
        .layer(fixture.wardkey.layer());
    tokio::select! {
        _ = fetch_with_key(&app, "/", &key) => panic!("the handler never answers"),
        _ = held.recv() => {}
    }
    fixture.wardkey.shutdown().await;
    let owner = fixture.wardkey.owners().get("ada").await.unwrap();
    assert_eq!(owner.quota_remaining, Some(4000));
}

#[tokio::test]
async fn a_crash_never_refunds_a_hold() {
    let (fixture, key) = with_budget("5000/day").await;
    let _hold = fixture.admit(&key).await.hold(4000).await.unwrap();
    fixture.spy.state.down.store(true, SeqCst);
    fixture.wardkey.shutdown().await;

    let builder = Wardkey::builder().store(fixture.spy.store.clone());
    let next = builder.clock(fixture.clock.clone()).build().await.unwrap();
    let who = next.verify(key.expose()).await.unwrap();
    assert_eq!(
        who.hold(1001).await.unwrap_err().code(),
        Code::QuotaExceeded
    );
}

#[tokio::test]
async fn a_refused_hold_costs_nothing_at_any_level_and_counts_as_a_refusal() {
    let (fixture, _) = with_budget("100/day").await;
    let key = fixture
        .create_key(ada_key().quota("500/day").rate_limit("1/min"))
        .await;
    let who = fixture.admit(key.secret()).await;
    assert_eq!(who.hold(101).await.unwrap_err().level(), Some(Level::Owner));
    assert!(who.hold(1).await.is_err());

    assert_eq!(
        fixture.quota_left(key.secret()).await,
        [Some(500), Some(100)]
    );
    assert_eq!(fixture.status(key.secret()).await, 200);
    fixture.wardkey.verifier().flush().await.unwrap();
    let usage = fixture
        .wardkey
        .keys()
        .usage(key.id(), UsageQuery::default())
        .await;
    assert_eq!(
        json!(usage.unwrap().totals),
        json!({ "ok": 1, "quota_exceeded": 1 })
    );
}

#[tokio::test]
async fn a_later_hold_adds_to_the_cost_and_its_refusal_refunds_no_earlier_work() {
    let (fixture, key) = with_budget("100/day").await;
    let who = fixture.admit(&key).await;
    who.hold(50).await.unwrap().settle(40);
    who.clone().hold(50).await.unwrap().settle(30);
    assert!(who.hold(50).await.is_err());
    assert_eq!(fixture.quota_left(&key).await, [Some(30)]);
}

#[tokio::test]
async fn a_long_request_holds_against_the_quota_as_it_is_now() {
    let (fixture, key) = with_budget("1000/day").await;
    let who = fixture.admit(&key).await;
    who.hold(10).await.unwrap().settle(10);
    fixture.patch_ada(OwnerPatch::new().quota("20/day")).await;
    assert!(who.hold(11).await.is_err());
}

#[tokio::test]
async fn a_debt_refuses_requests_until_the_next_period() {
    let (fixture, key) = with_budget("100/day").await;
    fixture.admit(&key).await.charge(149);
    assert_eq!(fixture.refusal(&key).await.0, Code::QuotaExceeded);
    let owner = fixture.wardkey.owners().get("ada").await.unwrap();
    assert_eq!(
        (owner.quota_remaining, owner.quota_overdraft),
        (Some(0), Some(50))
    );

    fixture.advance(DAY).await;
    assert_eq!(fixture.admitted(key.expose(), 101).await, 100);
}

#[tokio::test]
async fn a_refund_pays_a_debt_before_it_admits_anything() {
    let (fixture, key) = with_budget("100/day").await;
    let hold = fixture.admit(&key).await.hold(50).await.unwrap();
    fixture.admit(&key).await.charge(500);
    fixture.wardkey.verifier().flush().await.unwrap();
    hold.settle(0);
    assert_eq!(fixture.refusal(&key).await.0, Code::QuotaExceeded);
}

#[tokio::test]
async fn a_refund_does_not_reach_into_the_next_period() {
    let (fixture, key) = with_budget("100/day").await;
    let hold = fixture.admit(&key).await.hold(100).await.unwrap();
    fixture.advance(DAY).await;
    assert_eq!(fixture.admitted(key.expose(), 60).await, 60);
    hold.settle(0);
    assert_eq!(fixture.admitted(key.expose(), 60).await, 40);
}

#[tokio::test]
async fn huge_and_repeated_charges_never_overflow() {
    let (fixture, key) = with_budget("1000000000000000/total").await;
    let who = fixture.admit(&key).await;
    for _ in 0..10 {
        who.charge(u64::MAX);
        fixture.wardkey.verifier().flush().await.unwrap();
    }
    assert!(who.hold(u64::MAX).await.is_err());
    assert_eq!(fixture.refusal(&key).await.0, Code::QuotaExceeded);
}

#[tokio::test]
async fn a_rejection_refunds_the_whole_request_once() {
    let (fixture, key) = with_budget("100/day").await;
    fixture.admit(&key).await.charge(9);
    let who = fixture.admit(&key).await;
    let hold = who.hold(50).await.unwrap();
    for _ in 0..2 {
        assert_eq!(who.clone().reject(Code::InsufficientScope).status(), 403);
    }
    hold.settle(0);
    assert_eq!(fixture.quota_left(&key).await, [Some(90)]);
}

#[tokio::test]
async fn large_costs_take_at_most_one_reservation_for_twenty_requests() {
    const REQUESTS: usize = 400;
    for is_held in [true, false] {
        let (fixture, key) = with_budget("1000000000/month").await;
        for number in 0..REQUESTS as u64 {
            let who = fixture.admit(&key).await;
            if is_held {
                who.hold(1100).await.unwrap().settle(900 + number % 200);
            } else {
                who.charge(900 + number % 200);
            }
        }
        let reservations = fixture.spy.state.reservations.load(SeqCst);
        assert!(reservations <= REQUESTS / 20, "{reservations}");
    }
}

#[tokio::test]
async fn a_caller_with_no_quota_or_no_verifier_is_never_refused() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key()).await;
    let made_up = Principal::from(Identity::user("ada".parse().unwrap()));
    for who in [fixture.admit(key.secret()).await, made_up] {
        who.hold(u64::MAX).await.unwrap().settle(u64::MAX);
        assert_eq!(who.limits().await.unwrap(), []);
    }
}
