//! A store that tests can watch and break.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use tokio::sync::{Semaphore, oneshot};
use wardkey::store::{
    Block, ChangeFeed, ChangePage, KeySource, Lease, Reservation, StoreError, UsageBatch, UsageSink,
};
use wardkey::*;

/// The real store, with its calls counted, stalled or failed.
#[derive(Clone)]
pub(crate) struct SpyStore {
    pub(crate) store: SqlStore,
    pub(crate) state: Arc<SpyState>,
}

/// A `SpyStore`'s counters, and the faults that a test can switch on.
#[derive(Default)]
pub(crate) struct SpyState {
    lookups: AtomicUsize,
    /// How many batches of usage the node tried to write.
    pub(crate) batches: AtomicUsize,
    /// The number of rows and of refusals in each of those batches.
    pub(crate) batch_sizes: Mutex<Vec<(usize, usize)>>,
    /// How many times the node asked for quota.
    pub(crate) reservations: AtomicUsize,
    /// Fails every call that can fail.
    pub(crate) down: AtomicBool,
    /// Carries out each write of usage or quota, and then reports a failure.
    pub(crate) loses_replies: AtomicBool,
    /// Empties each page of the change log, as pruning would.
    pub(crate) hides_changes: AtomicBool,
    stall: Mutex<Option<(oneshot::Sender<()>, oneshot::Receiver<()>)>>,
    /// Lookups that find nothing wait for this semaphore.
    pub(crate) miss_gate: Mutex<Option<Arc<Semaphore>>>,
}

impl SpyStore {
    /// How many times the node asked about a key or an owner.
    pub(crate) fn lookups(&self) -> usize {
        self.state.lookups.load(SeqCst)
    }

    /// Holds the next lookup back after it has read the store. Returns a receiver that fires once
    /// the store is read, and a sender that lets the lookup finish.
    pub(crate) fn stall_next_lookup(&self) -> (oneshot::Receiver<()>, oneshot::Sender<()>) {
        let (has_read, read) = oneshot::channel();
        let (release, released) = oneshot::channel();
        *self.state.stall.lock().unwrap() = Some((has_read, released));
        (read, release)
    }

    fn reply<T>(&self, answer: T) -> Result<T, StoreError> {
        if self.state.loses_replies.load(SeqCst) {
            Err(StoreError::message("lost"))
        } else {
            Ok(answer)
        }
    }

    fn store_unless_down(&self) -> Result<&SqlStore, StoreError> {
        if self.state.down.load(SeqCst) {
            Err(StoreError::message("down"))
        } else {
            Ok(&self.store)
        }
    }
}

#[async_trait]
impl KeySource for SpyStore {
    async fn upgrade(&self, key: &str) -> Result<bool, StoreError> {
        self.store_unless_down()?.upgrade(key).await
    }

    async fn is_suspended(&self, owner: &OwnerId) -> Result<bool, StoreError> {
        Ok(self.owner_record(owner).await?.suspended)
    }

    async fn owner_record(&self, owner: &OwnerId) -> Result<OwnerRecord, StoreError> {
        self.state.lookups.fetch_add(1, SeqCst);
        self.store_unless_down()?.owner_record(owner).await
    }

    async fn quota_spent(
        &self,
        quotas: &[(KeyId, Quota)],
        at: Timestamp,
    ) -> Result<Vec<Block>, StoreError> {
        self.store_unless_down()?.quota_spent(quotas, at).await
    }

    async fn find(&self, digest: &Digest) -> Result<Option<KeyRecord>, StoreError> {
        self.state.lookups.fetch_add(1, SeqCst);
        let found = self.store_unless_down()?.find(digest).await?;
        let stall = self.state.stall.lock().unwrap().take();
        if let Some((has_read, released)) = stall {
            let _ = has_read.send(());
            let _ = released.await;
        }
        let miss_gate = self.state.miss_gate.lock().unwrap().clone();
        if let Some(miss_gate) = miss_gate.filter(|_| found.is_none()) {
            let _ = miss_gate.acquire().await;
        }
        Ok(found)
    }
}

#[async_trait]
impl ChangeFeed for SpyStore {
    async fn renew(&self, lease: &Lease) -> Result<(), StoreError> {
        self.store_unless_down()?.renew(lease).await
    }

    async fn changes(&self, after: u64, limit: u32) -> Result<ChangePage, StoreError> {
        let mut page = self.store_unless_down()?.changes(after, limit).await?;
        if self.state.hides_changes.load(SeqCst) {
            page.changes.clear();
        }
        Ok(page)
    }

    async fn acknowledge(&self, node: NodeId, position: u64) -> Result<(), StoreError> {
        self.store_unless_down()?.acknowledge(node, position).await
    }

    async fn acknowledge_tagged(
        &self,
        node: NodeId,
        position: u64,
        tag: u64,
    ) -> Result<(), StoreError> {
        let store = self.store_unless_down()?;
        store.acknowledge_tagged(node, position, tag).await
    }

    async fn release(&self, node: NodeId) -> Result<(), StoreError> {
        self.store_unless_down()?.release(node).await
    }

    async fn key_formats(&self) -> Result<Vec<KeyFormat>, StoreError> {
        self.store_unless_down()?.key_formats().await
    }

    async fn plan_limits(&self) -> Result<Vec<(PlanName, Limits)>, StoreError> {
        self.store_unless_down()?.plan_limits().await
    }

    async fn wake(&self, position: u64) {
        self.store.wake(position).await;
    }
}

#[async_trait]
impl UsageSink for SpyStore {
    async fn reserve(&self, reservation: &Reservation) -> Result<Block, StoreError> {
        self.state.reservations.fetch_add(1, SeqCst);
        self.reply(self.store_unless_down()?.reserve(reservation).await?)
    }

    async fn give_back(&self, blocks: &[Block]) -> Result<(), StoreError> {
        self.reply(self.store_unless_down()?.give_back(blocks).await?)
    }

    async fn record(&self, batch: &UsageBatch) -> Result<(), StoreError> {
        self.state.batches.fetch_add(1, SeqCst);
        let size = (batch.rows.len(), batch.refusals.len());
        self.state.batch_sizes.lock().unwrap().push(size);
        self.reply(self.store_unless_down()?.record(batch).await?)
    }
}
