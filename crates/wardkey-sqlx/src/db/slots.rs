//! Shares the pool among the kinds of work, so that one which is stuck does not stop the others.

use std::sync::Arc;

use tokio::sync::{AcquireError, OwnedMutexGuard, OwnedSemaphorePermit, Semaphore};

use super::workload::Workload;

/// The most connections that are kept for leases and changes alone. With them, cached keys work
/// and a revoke is confirmed while every lookup waits for a locked table.
const MAX_RESERVED: usize = 3;

pub(super) struct Slots {
    all: Arc<Semaphore>,
    unreserved: Arc<Semaphore>,
    lookups: Arc<Semaphore>,
    additions: Arc<Semaphore>,
    usage: Arc<Semaphore>,
    other: Arc<Semaphore>,
}

/// What a connection holds while it is in use, and until the server has ended its last statement.
#[derive(Default)]
pub(super) struct Claim {
    slots: Vec<OwnedSemaphorePermit>,
    locks: Vec<OwnedMutexGuard<()>>,
}

impl Slots {
    pub(super) fn new(pool_size: usize) -> Self {
        let semaphore = |slots: usize| Arc::new(Semaphore::new(slots));
        Self {
            all: semaphore(pool_size),
            unreserved: semaphore(pool_size - MAX_RESERVED.min(pool_size / 4)),
            lookups: semaphore((pool_size * 2).div_ceil(3)),
            additions: semaphore(pool_size.div_ceil(2)),
            usage: semaphore(pool_size.div_ceil(3)),
            other: semaphore(pool_size.div_ceil(2)),
        }
    }

    /// Waits until the workload may use one more connection.
    pub(super) async fn take(
        &self,
        workload: Workload,
        claim: &mut Claim,
    ) -> Result<(), AcquireError> {
        let share = match workload {
            Workload::Feed | Workload::Change => None,
            Workload::Lookup => Some(&self.lookups),
            Workload::Addition => Some(&self.additions),
            Workload::Usage => Some(&self.usage),
            Workload::Other | Workload::Bulk => Some(&self.other),
        };
        if let Some(share) = share {
            claim.take_slot(share).await?;
            claim.take_slot(&self.unreserved).await?;
        }
        claim.take_slot(&self.all).await
    }
}

impl Claim {
    pub(super) fn add_lock(&mut self, lock: OwnedMutexGuard<()>) {
        self.locks.push(lock);
    }

    async fn take_slot(&mut self, slots: &Arc<Semaphore>) -> Result<(), AcquireError> {
        self.slots.push(Arc::clone(slots).acquire_owned().await?);
        Ok(())
    }
}
