//! Writes usage batches.
//!
//! Every batch locks its rows in the same order, table by table, so batches from many nodes cannot
//! deadlock. Whatever deletes keys takes the usage lock exclusively, and so runs between batches.

use std::collections::BTreeMap;
use std::time::Duration;

use wardkey_core::store::{
    Block, Outcome, Reservation, StoreError, UsageBatch, UsageRow, UsageSink,
};
use wardkey_core::{KeyId, Timestamp, async_trait};

use crate::db::{Sql, json};
use crate::quota;
use crate::store::SqlStore;

const CLAIM: &str = "
    INSERT INTO wardkey_usage_batches (node_id, number, at) VALUES (?, ?, {NOW})
    ON CONFLICT (node_id) DO UPDATE SET number = excluded.number, at = excluded.at
    WHERE wardkey_usage_batches.number < excluded.number
    RETURNING number";

// The joins leave out keys that are gone.
const TOTALS: &str = "
    INSERT INTO wardkey_usage_totals (key_id, admitted, last_used_at)
    SELECT k.id, CAST(b.value ->> 0 AS BIGINT), CAST(b.value ->> 1 AS BIGINT)
    FROM {PAIRS}(CAST(? AS {JSON})) b CROSS JOIN wardkey_keys k WHERE k.id = b.key {IN_KEY_ORDER}
    ON CONFLICT (key_id) DO UPDATE
    SET admitted = wardkey_usage_totals.admitted + excluded.admitted,
        last_used_at =
            {GREATEST}(coalesce(wardkey_usage_totals.last_used_at, 0), excluded.last_used_at)";

const HOURS: &str = "
    INSERT INTO wardkey_usage (key_id, hour, outcome, requests)
    SELECT k.id, ?, ?, CAST(b.value AS BIGINT)
    FROM {PAIRS}(CAST(? AS {JSON})) b CROSS JOIN wardkey_keys k WHERE k.id = b.key {IN_KEY_ORDER}
    ON CONFLICT (key_id, hour, outcome) DO UPDATE
    SET requests = wardkey_usage.requests + excluded.requests";

const TRAFFIC: &str = "
    INSERT INTO wardkey_traffic (hour, outcome, requests) VALUES (?, ?, ?)
    ON CONFLICT (hour, outcome) DO UPDATE
    SET requests = wardkey_traffic.requests + excluded.requests";

/// The requests of one hour with one outcome.
#[derive(Default)]
struct Group<'a> {
    by_key: BTreeMap<&'a KeyId, i64>,
    traffic: i64,
}

fn statements(rows: &[UsageRow]) -> Vec<Sql> {
    let mut totals = BTreeMap::<&KeyId, (i64, i64)>::new();
    let mut groups = BTreeMap::<(Timestamp, &str), Group<'_>>::new();
    for row in rows {
        let add = |sum: &mut i64| *sum = sum.saturating_add(row.count);
        if row.outcome == Outcome::Ok {
            let (admitted, last_used_at) = totals.entry(&row.key).or_default();
            add(admitted);
            *last_used_at = row.at.as_millis().max(*last_used_at);
        }
        let hour = row.at.floor(Duration::from_secs(3600));
        let group = groups.entry((hour, row.outcome.as_str())).or_default();
        add(group.by_key.entry(&row.key).or_default());
        if !row.delegated {
            add(&mut group.traffic);
        }
    }
    let groups = || {
        groups
            .iter()
            .map(|(&(hour, outcome), group)| (hour, outcome, group))
    };
    let hours = groups().map(|(hour, outcome, group)| {
        Sql::new(HOURS)
            .bind(hour)
            .bind(outcome)
            .bind(json(&group.by_key))
    });
    let traffic = groups().map(|(hour, outcome, group)| {
        Sql::new(TRAFFIC)
            .bind(hour)
            .bind(outcome)
            .bind(group.traffic)
    });
    [Sql::new(TOTALS).bind(json(&totals))]
        .into_iter()
        .chain(hours)
        .chain(traffic)
        .collect()
}

#[async_trait]
impl UsageSink for SqlStore {
    async fn record(&self, batch: &UsageBatch) -> Result<(), StoreError> {
        let statements = statements(&batch.rows);
        let (mut transaction, _) = self.0.db.begin(false, "{SHARE_USAGE}").await?;
        let claim = Sql::new(CLAIM).bind(batch.node.as_i64()).bind(batch.number);
        if !transaction.run(claim).await?.is_empty() {
            for statement in statements {
                transaction.run(statement).await?;
            }
        }
        transaction.commit().await
    }

    async fn reserve(&self, reservation: &Reservation) -> Result<Block, StoreError> {
        quota::reserve(&self.0.db, reservation).await
    }

    async fn give_back(&self, blocks: &[Block]) -> Result<(), StoreError> {
        quota::give_back(&self.0.db, blocks).await
    }
}
