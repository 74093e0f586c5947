//! Writes usage batches.
//!
//! Every batch locks its rows in the same order, table by table, so batches from many nodes cannot
//! deadlock. Whatever deletes keys takes the usage lock exclusively, and so runs between batches.

use std::collections::BTreeMap;
use std::time::Duration;

use wardkey_core::store::{
    Block, Outcome, Reservation, SavedWindow, StoreError, UsageBatch, UsageRow, UsageSink,
};
use wardkey_core::{KeyId, Level, Timestamp, async_trait};

use crate::db::Query;
use crate::store::SqlStore;
use crate::tables::usage::{self, KeyTotal};
use crate::tables::windows;
use crate::{locks, quota};

#[async_trait]
impl UsageSink for SqlStore {
    async fn record(&self, batch: &UsageBatch) -> Result<(), StoreError> {
        let writes = writes(&batch.rows);
        let mut transaction = locks::begin_usage(self.db()).await?;
        let claim = usage::claim_batch(batch.node, batch.number);
        if !transaction.run(claim).await?.is_empty() {
            for write in writes {
                transaction.defer(write);
            }
        }
        transaction.commit().await
    }

    async fn reserve(&self, reservation: &Reservation) -> Result<Block, StoreError> {
        quota::reserve(self.db(), reservation).await
    }

    async fn give_back(&self, blocks: &[Block]) -> Result<(), StoreError> {
        quota::give_back(self.db(), blocks).await
    }

    async fn save_windows(&self, saved: &[SavedWindow]) -> Result<(), StoreError> {
        let mut transaction = locks::begin_saving_windows(self.db()).await?;
        let keys: Vec<&KeyId> = saved.iter().map(|window| &window.key).collect();
        let rows = transaction.run(windows::of_keys(&keys)).await?;
        let stored: Vec<SavedWindow> = rows.iter().map(windows::read).collect::<Result<_, _>>()?;
        let mut merged = BTreeMap::<(&KeyId, u32), SavedWindow>::new();
        for window in stored.iter().chain(saved) {
            let entry = merged.entry((&window.key, window.seconds));
            let earlier = entry.or_insert_with(|| window.clone());
            *earlier = earlier.merged_with(window);
        }
        let merged: Vec<SavedWindow> = merged.into_values().collect();
        transaction.defer(windows::put(&merged));
        transaction.commit().await
    }
}

/// The requests of one hour with one outcome.
#[derive(Default)]
struct Group<'a> {
    by_key: BTreeMap<&'a KeyId, i64>,
    /// The requests of tokens, by their owner's counter.
    by_owner: BTreeMap<&'a KeyId, i64>,
    traffic: i64,
}

/// The writes that add a batch's rows, in the order in which every node must run them.
fn writes(rows: &[UsageRow]) -> Vec<Query> {
    let mut totals = BTreeMap::<&KeyId, KeyTotal>::new();
    let mut groups = BTreeMap::<(Timestamp, &str), Group<'_>>::new();
    for row in rows {
        let add = |sum: &mut i64| *sum = sum.saturating_add(row.count);
        let is_of_tokens = Level::of_counter(&row.key) == Level::Owner;
        if row.outcome == Outcome::Ok && !is_of_tokens {
            let total = totals.entry(&row.key).or_default();
            add(&mut total.admitted);
            total.last_used_at = total.last_used_at.max(row.at.as_millis());
        }
        let hour = row.at.floor(Duration::from_secs(3600));
        let group = groups.entry((hour, row.outcome.as_str())).or_default();
        let counts = if is_of_tokens {
            &mut group.by_owner
        } else {
            &mut group.by_key
        };
        add(counts.entry(&row.key).or_default());
        if !row.delegated {
            add(&mut group.traffic);
        }
    }
    let mut writes = vec![usage::add_totals(&totals)];
    for (&(hour, outcome), group) in &groups {
        writes.push(usage::add_hour(hour, outcome, &group.by_key));
    }
    for (&(hour, outcome), group) in &groups {
        if !group.by_owner.is_empty() {
            writes.push(usage::add_token_hour(hour, outcome, &group.by_owner));
        }
    }
    for (&(hour, outcome), group) in &groups {
        writes.push(usage::add_traffic(hour, outcome, group.traffic));
    }
    writes
}
