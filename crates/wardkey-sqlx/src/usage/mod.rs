//! Writes usage batches.
//!
//! Every batch locks its rows in the same order, table by table, so batches from many nodes cannot
//! deadlock. Whatever deletes keys takes the usage lock exclusively, and so runs between batches.

mod additions;
mod counts;
mod names;
pub(crate) mod roll_up;

use std::collections::BTreeMap;

use wardkey_core::store::{Block, Reservation, SavedWindow, StoreError, UsageBatch, UsageSink};
use wardkey_core::{KeyId, NodeId, async_trait};

pub(crate) use self::additions::Additions;
use crate::db::{Db, json};
use crate::store::SqlStore;
use crate::tables::{announcements, refusals, usage, usage_journal, windows};
use crate::{locks, quota};

/// Where a batch's counts of keys go. All else of it is few rows, and goes to its own tables.
#[derive(Clone, Copy, PartialEq, Eq)]
enum KeysTo {
    Tables,
    Journal,
}

#[async_trait]
impl UsageSink for SqlStore {
    async fn record(&self, batch: &UsageBatch) -> Result<(), StoreError> {
        write_batch(self.db(), batch, KeysTo::Tables).await
    }

    async fn append(&self, batch: &UsageBatch) -> Result<(), StoreError> {
        write_batch(self.db(), batch, KeysTo::Journal).await
    }

    async fn roll_up(&self, node: NodeId) -> Result<(), StoreError> {
        roll_up::of_node(self.db(), node).await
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

async fn write_batch(db: &Db, batch: &UsageBatch, keys_to: KeysTo) -> Result<(), StoreError> {
    let stored = names::stored_services(db, batch).await?;
    let refused = names::checked_refusals(db, batch, &stored).await?;
    let mut additions = Additions::of(&batch.rows, &stored);
    let mut append = None;
    if keys_to == KeysTo::Journal {
        let keys = additions.take_keys();
        append = keys
            .first_counter()
            .map(|first| usage_journal::append(batch.node, batch.number, first, json(&keys)));
    }
    let writes = additions.into_writes();

    let mut transaction = locks::begin_usage(db).await?;
    let claim = usage::claim_batch(batch.node, batch.number);
    if !transaction.run(claim).await?.is_empty() {
        transaction.defer_all(append);
        writes.defer(&mut transaction);
        if !refused.is_empty() {
            transaction.defer_all(refusals::add(&refused));
        }
        if let Some(at) = batch.static_key_used_at {
            transaction.defer_all(announcements::of_static_key(at));
        }
    }
    transaction.commit().await
}
