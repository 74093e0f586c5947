//! Passes word of a possible failover or restore from the change log's follower to the next flush.

use parking_lot::Mutex;

use crate::time::Nanos;

/// The time since which the store may have lost this node's writes.
#[derive(Debug, Default)]
pub(crate) struct LostWrites(Mutex<Option<Nanos>>);

impl LostWrites {
    pub(crate) fn suspect_since(&self, since: Nanos) {
        let mut earliest = self.0.lock();
        *earliest = Some(earliest.map_or(since, |earliest| earliest.min(since)));
    }

    pub(crate) fn take(&self) -> Option<Nanos> {
        self.0.lock().take()
    }
}
