#![allow(missing_docs, reason = "each check's name is its description")]

use std::time::Duration;

use futures_util::future::join_all;
use serde_json::json;
use wardkey_core::store::{Outcome, Reservation, UsageBatch, UsageRow};
use wardkey_core::{Clock, Code, KeyId, NodeId, Scope, Timestamp};
use wardkey_manage::{Delegation, Granularity, IssuedKey, NewKey, UsageQuery};
use wardkey_verify::Attempt;

use crate::fixture::Fixture;

fn minutes_from_now(fixture: &Fixture, minutes: u64) -> Timestamp {
    let now = fixture.clock.now();
    now.saturating_add(Duration::from_secs(minutes * 60))
}

/// Records two batches for a new key, an hour apart and each more than once.
async fn record_repeated_batches(fixture: &Fixture) -> KeyId {
    let issued = fixture.create_key(NewKey::new("ada", "laptop")).await;
    let id = issued.id().clone();
    let at = |minutes| minutes_from_now(fixture, minutes);
    let batch = |number: u64, minutes: u64| {
        let row =
            |outcome: Outcome, count: i64| UsageRow::new(id.clone(), at(minutes), outcome, count);
        let rows = vec![
            row(Outcome::Ok, 3),
            row(Outcome::Refused(Code::RateLimited), 1),
        ];
        UsageBatch::new(NodeId::from_i64(7), number, rows)
    };
    for (number, minutes) in [(1, 70), (1, 70), (2, 10), (1, 70), (2, 10)] {
        fixture.store.record(&batch(number, minutes)).await.unwrap();
    }
    id
}

pub async fn a_repeated_batch_counts_once(fixture: Fixture) {
    let id = record_repeated_batches(&fixture).await;
    let at = |minutes| minutes_from_now(&fixture, minutes);
    let key = fixture.manager.keys().get(&id).await.unwrap();
    assert_eq!((key.usage_count, key.last_used_at), (6, Some(at(70))));
}

pub async fn appended_batches_count_once_after_a_roll_up(fixture: Fixture) {
    let issued = fixture.create_key(NewKey::new("ada", "laptop")).await;
    let node = NodeId::from_i64(7);
    for number in [1, 1, 2, 1] {
        let row = UsageRow::new(issued.id().clone(), fixture.clock.now(), Outcome::Ok, 3);
        let batch = UsageBatch::new(node, number, vec![row]);
        fixture.store.append(&batch).await.unwrap();
    }
    for _ in 0..2 {
        fixture.store.roll_up(node).await.unwrap();
        let key = fixture.manager.keys().get(issued.id()).await.unwrap();
        assert_eq!(key.usage_count, 6);
    }
}

pub async fn usage_and_traffic_are_reported_by_the_hour(fixture: Fixture) {
    let keys = fixture.manager.keys();
    let id = record_repeated_batches(&fixture).await;
    let at = |minutes| minutes_from_now(&fixture, minutes);
    let counts = json!({ "ok": 3, "rate_limited": 1 });
    let hourly = keys.usage(&id, UsageQuery::default()).await.unwrap();
    let expected =
        json!([60, 0].map(|start| json!({ "start": at(start), "counts": counts, "units": 3 })));
    assert_eq!(json!(hourly.items), expected);
    let recent = keys
        .usage(&id, UsageQuery::default().since(at(65)))
        .await
        .unwrap();
    assert_eq!(json!(recent.totals), counts);
    assert_eq!(
        fixture
            .manager
            .traffic(UsageQuery::default())
            .await
            .unwrap()
            .items,
        hourly.items
    );
}

pub async fn usage_adds_up_by_the_day(fixture: Fixture) {
    let keys = fixture.manager.keys();
    let id = record_repeated_batches(&fixture).await;
    let at = |minutes| minutes_from_now(&fixture, minutes);
    let daily = keys
        .usage(&id, UsageQuery::default().by(Granularity::Day))
        .await
        .unwrap();
    assert_eq!(
        json!(daily.items),
        json!([{ "start": at(0), "counts": { "ok": 6, "rate_limited": 2 }, "units": 6 }])
    );
}

pub async fn a_delegated_request_is_in_the_traffic_once(fixture: Fixture) {
    let verifier = fixture.verifier().await;
    let admit = async |key: &IssuedKey| {
        verifier
            .verify(Attempt::new(key.secret().expose()))
            .await
            .unwrap()
            .into_principal()
    };
    let keys = fixture.manager.keys();
    let asked = Delegation::new(Duration::from_secs(60));
    let parent = fixture
        .create_key(NewKey::new("ada", "parent").scope(Scope::DELEGATE))
        .await;
    let child = keys.delegate(&admit(&parent).await, asked).await.unwrap();
    admit(&child).await;
    verifier.flush().await.unwrap();
    for (key, count) in [(&parent, 2), (&child, 1)] {
        assert_eq!(
            keys.get(key.id()).await.unwrap().usage_count,
            count,
            "{}",
            key.key().name
        );
    }
    assert_eq!(
        fixture
            .manager
            .traffic(UsageQuery::default())
            .await
            .unwrap()
            .totals["ok"],
        2
    );
}

pub async fn concurrent_batches_add_up(fixture: Fixture) {
    let mut ids: Vec<KeyId> = Vec::new();
    for n in 0..60 {
        ids.push(
            fixture
                .create_key(NewKey::new(if n < 40 { "ada" } else { "erased" }, "key"))
                .await
                .id()
                .clone(),
        );
    }
    // Each node lists the keys in an order of its own, which deadlocks a store that locks as it
    // goes. An erasure runs among them.
    let nodes = (0..8).map(async |node: usize| {
        let row = |id: &KeyId| UsageRow::new(id.clone(), fixture.clock.now(), Outcome::Ok, 1);
        let mut rows: Vec<UsageRow> = ids.iter().map(row).collect();
        rows.rotate_left(node * 7);
        for number in 1..=10 {
            rows.reverse();
            let batch = UsageBatch::new(NodeId::from_i64(node as i64), number, rows.clone());
            fixture.store.record(&batch).await.unwrap();
            if (node, number) == (0, 3) {
                fixture.manager.owners().erase("erased").await.unwrap();
            }
        }
    });
    join_all(nodes).await;
    for id in &ids[..40] {
        assert_eq!(
            fixture.manager.keys().get(id).await.unwrap().usage_count,
            80,
            "{id}"
        );
    }
}

pub async fn a_quota_is_never_overspent_and_only_an_operator_refills_it(fixture: Fixture) {
    let keys = fixture.manager.keys();
    let key = fixture
        .create_key(NewKey::new("ada", "key").quota("100/day"))
        .await;
    let reserve = async || {
        let asked = Reservation::new(
            key.id().clone(),
            key.key().quota.unwrap(),
            fixture.clock.now(),
            7,
            7,
        );
        fixture.store.reserve(&asked).await.unwrap()
    };
    let remaining = async || keys.get(key.id()).await.unwrap().quota_remaining.unwrap();
    let mut blocks = join_all((0..20).map(|_| reserve())).await;
    blocks.retain(|block| block.units > 0);
    assert_eq!((blocks.len(), remaining().await), (14, 2));
    fixture.store.give_back(&blocks[..1]).await.unwrap();
    keys.rotate(key.id(), None).await.unwrap();
    assert_eq!(remaining().await, 9);

    // Blocks from before a refill, or from another day, are not taken back.
    keys.refill(key.id()).await.unwrap();
    let yesterdays = reserve().await;
    fixture.store.give_back(&blocks[1..2]).await.unwrap();
    assert_eq!(remaining().await, 93);
    fixture.clock.advance(Duration::from_secs(86_400));
    assert_eq!(remaining().await, 100);
    reserve().await;
    fixture.store.give_back(&[yesterdays]).await.unwrap();
    assert_eq!(remaining().await, 93);
}
