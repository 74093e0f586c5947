use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::{Mutex, MutexGuard};
use wardkey_core::KeyId;

use super::counters::{Counters, KeyKind};
use crate::epoch::Epoch;

/// The counters of one key, agent, owner or route, and the mark that its last change left.
#[derive(Debug)]
pub(crate) struct Meter {
    key: KeyId,
    /// Here, and not in the cache, because a change names a key by its id and the cache files it by
    /// its digests. One mark also reaches every key that this one has minted.
    changed_in: AtomicU64,
    counters: Mutex<Counters>,
}

impl Meter {
    pub(super) fn new(key: KeyId, kind: KeyKind) -> Self {
        Self {
            key,
            changed_in: AtomicU64::new(0),
            counters: Mutex::new(Counters::new(kind)),
        }
    }

    pub(crate) fn key(&self) -> &KeyId {
        &self.key
    }

    /// The epoch of the last change to this key. Whatever was read of the key before it is stale.
    #[inline]
    pub(crate) fn changed_in(&self) -> Epoch {
        self.changed_in.load(Ordering::Acquire)
    }

    pub(crate) fn mark_changed(&self, epoch: Epoch) {
        self.changed_in.fetch_max(epoch, Ordering::AcqRel);
    }

    #[inline]
    pub(crate) fn lock(&self) -> MutexGuard<'_, Counters> {
        self.counters.lock()
    }
}
