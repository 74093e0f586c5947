//! Writes usage batches.
//!
//! Every batch locks its rows in the same order, table by table, so batches from many nodes cannot
//! deadlock. Whatever deletes keys takes the usage lock exclusively, and so runs between batches.

mod additions;
mod names;

use std::collections::BTreeMap;

use wardkey_core::store::{Block, Reservation, SavedWindow, StoreError, UsageBatch, UsageSink};
use wardkey_core::{KeyId, async_trait};

pub(crate) use self::additions::Additions;
use crate::store::SqlStore;
use crate::tables::{announcements, refusals, usage, windows};
use crate::{locks, quota};

#[async_trait]
impl UsageSink for SqlStore {
    async fn record(&self, batch: &UsageBatch) -> Result<(), StoreError> {
        let stored = names::stored_services(self.db(), batch).await?;
        let refused = names::checked_refusals(self.db(), batch, &stored).await?;
        let additions = Additions::of(&batch.rows, &stored);
        let mut transaction = locks::begin_usage(self.db()).await?;
        let claim = usage::claim_batch(batch.node, batch.number);
        if !transaction.run(claim).await?.is_empty() {
            additions.write(&mut transaction);
            if !refused.is_empty() {
                transaction.defer_all(refusals::add(&refused));
            }
            if let Some(at) = batch.static_key_used_at {
                transaction.defer_all(announcements::of_static_key(at));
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
