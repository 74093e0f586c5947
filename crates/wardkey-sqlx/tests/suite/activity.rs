//! The statements behind refusals, the busiest keys and announcements, on both databases.

use std::time::Duration;

use wardkey_core::store::{
    AuditQuery, AuditRow, KeyRow, KeySettings, ManagementStore, Outcome, OwnerRow, Paging,
    RefusalRow, SecretRow, UsageBatch, UsageRow, UsageSink,
};
use wardkey_core::{Clock, Code, Digest, KeyId, NodeId, SystemClock, Timestamp};
use wardkey_harness::Postgres;
use wardkey_sqlx::SqlStore;

use crate::migrated;

macro_rules! on_both {
    ($($check:ident)+) => {$(
        mod $check {
            #[tokio::test]
            async fn on_sqlite() {
                super::$check(super::with_keys("sqlite::memory:").await).await;
            }

            #[tokio::test]
            #[ignore = "needs PostgreSQL"]
            async fn on_postgres() {
                let postgres = super::Postgres::start();
                super::$check(super::with_keys(&postgres.url()).await).await;
            }
        }
    )+};
}

on_both! {
    the_busiest_keys_include_one_that_starts_late
    a_removed_secrets_refusal_is_its_keys_and_goes_with_the_owner
    refusals_are_bounded_in_all
    the_static_key_is_announced_once
    an_update_time_outlives_its_audit_row
}

const KEYS: usize = 100;

fn key(number: usize) -> KeyId {
    format!("key_{number}").parse().unwrap()
}

fn now() -> Timestamp {
    SystemClock::default().now()
}

/// A store with keys of `ada`, each of whose secret is its id.
async fn with_keys(url: &str) -> SqlStore {
    let store = migrated(url).await;
    let mut transaction = store.begin().await.unwrap();
    let ada = OwnerRow::new("ada".parse().unwrap(), Timestamp::MIN);
    transaction.put_owner(&ada).await.unwrap();
    for id in (0..KEYS).map(key) {
        let row = KeyRow::new(
            id.clone(),
            ada.id.clone(),
            KeySettings::named("k"),
            ada.created_at,
        );
        let secret = SecretRow::new(Digest::of(id.as_str()), id, ada.created_at);
        transaction.insert_key(&row, &secret).await.unwrap();
    }
    transaction.commit(None, &[]).await.unwrap();
    store
}

async fn record(store: &SqlStore, fill: impl FnOnce(&mut UsageBatch)) {
    let mut batch = UsageBatch::new(NodeId::generate().unwrap(), 1, Vec::new());
    fill(&mut batch);
    store.record(&batch).await.unwrap();
}

async fn the_busiest_keys_include_one_that_starts_late(store: SqlStore) {
    let at = now();
    let row = |number, count| UsageRow::new(key(number), at, Outcome::Ok, count);
    record(&store, |batch| {
        batch.rows.extend((1..KEYS).map(|n| row(n, 100 + n as i64)))
    })
    .await;
    for _ in 0..5 {
        record(&store, |batch| batch.rows.push(row(0, 50))).await;
    }
    let busiest = store.busiest(Timestamp::MIN, 3).await.unwrap();
    assert_eq!(busiest.keys, [0, 99, 98].map(key));
}

async fn a_removed_secrets_refusal_is_its_keys_and_goes_with_the_owner(store: SqlStore) {
    let mut transaction = store.begin().await.unwrap();
    let secret = SecretRow::new(Digest::of("new"), key(1), now());
    transaction.rotate_secret(&secret, None).await.unwrap();
    transaction.commit(None, &[]).await.unwrap();
    let refusals = ["key_1", "never stored"].map(|secret| {
        let mut refusal = RefusalRow::new(UsageRow::no_key(), now(), Code::InvalidKey, secret);
        refusal.unknown_secret = Some(Digest::of(secret));
        refusal
    });
    record(&store, |batch| batch.refusals.extend(refusals)).await;
    let causes = async || {
        Vec::from_iter(
            store
                .refusals(&key(1))
                .await
                .unwrap()
                .into_iter()
                .map(|row| row.cause),
        )
    };
    assert_eq!(causes().await, ["key_1"]);

    let mut transaction = store.begin().await.unwrap();
    transaction
        .erase_owner(&"ada".parse().unwrap())
        .await
        .unwrap();
    transaction.commit(None, &[]).await.unwrap();
    assert!(causes().await.is_empty());
}

async fn refusals_are_bounded_in_all(store: SqlStore) {
    let mut transaction = store.begin().await.unwrap();
    let mut row = transaction.key(&key(0)).await.unwrap().unwrap();
    for id in (KEYS..5001).map(key) {
        row.id = id.clone();
        let secret = SecretRow::new(Digest::of(id.as_str()), id, row.created_at);
        transaction.insert_key(&row, &secret).await.unwrap();
    }
    transaction.commit(None, &[]).await.unwrap();
    let numbers: Vec<usize> = (0..5001 * 20).collect();
    for numbers in numbers.chunks(10_000) {
        let refusals = numbers.iter().map(|&n| {
            let at = Timestamp::from_millis(n as i64);
            RefusalRow::new(key(n / 20), at, Code::InvalidKey, n.to_string())
        });
        record(&store, |batch| batch.refusals.extend(refusals)).await;
    }
    assert_eq!(store.refusals(&key(0)).await.unwrap().len(), 0);
    assert_eq!(store.refusals(&key(1)).await.unwrap().len(), 20);
}

async fn the_static_key_is_announced_once(store: SqlStore) {
    let used = || record(&store, |batch| batch.static_key_used_at = Some(now()));
    tokio::join!(used(), used(), used());
    let mut query = AuditQuery::default();
    query.action = Some("static_key.used".into());
    assert_eq!(
        store
            .audit(&query, Paging::new(None, 10))
            .await
            .unwrap()
            .len(),
        1
    );
}

async fn an_update_time_outlives_its_audit_row(store: SqlStore) {
    let hour = Duration::from_secs(3600);
    let mut entry = AuditRow::new(now().saturating_sub(2 * hour), "key.update", "test");
    entry.target = Some(key(1).to_string());
    store
        .begin()
        .await
        .unwrap()
        .commit(Some(&entry), &[])
        .await
        .unwrap();
    store
        .clone()
        .with_audit_retention(hour)
        .prune()
        .await
        .unwrap();
    let trail = store
        .audit(&AuditQuery::default(), Paging::new(None, 10))
        .await;
    assert_eq!(trail.unwrap(), []);
    assert_eq!(
        store.key(&key(1)).await.unwrap().unwrap().updated_at,
        entry.at
    );
}
