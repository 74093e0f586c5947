//! Epochs, which tell whether something was read from the store before or after a change.
//!
//! The epoch goes up by one for each batch of changes that this node applies. Whatever is read from
//! the store is stamped with the epoch in which the read began, so it is at least that new. A
//! change marks what it concerns with its own, higher epoch.

use std::sync::atomic::{AtomicU64, Ordering};

pub(crate) type Epoch = u64;

#[derive(Debug, Default)]
pub(crate) struct Epochs {
    current: AtomicU64,
    /// The epoch of the last change that concerned everything.
    floor: AtomicU64,
}

impl Epochs {
    pub(crate) fn current(&self) -> Epoch {
        self.current.load(Ordering::Acquire)
    }

    /// Whatever was read before this epoch is stale.
    #[inline]
    pub(crate) fn floor(&self) -> Epoch {
        self.floor.load(Ordering::Acquire)
    }

    /// Starts the next epoch, and returns it.
    pub(crate) fn advance(&self) -> Epoch {
        self.current.fetch_add(1, Ordering::AcqRel) + 1
    }

    pub(crate) fn raise_floor(&self, epoch: Epoch) {
        self.floor.fetch_max(epoch, Ordering::AcqRel);
    }
}
