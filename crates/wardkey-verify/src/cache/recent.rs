use std::collections::VecDeque;

use wardkey_core::KeyId;

use crate::epoch::Epoch;

const CAPACITY: usize = 1024;

/// The keys that changed last, kept to judge the loads that raced those changes. A key that is not
/// yet cached has no meter for a change to mark.
#[derive(Debug, Default)]
pub(super) struct RecentChanges {
    keys: VecDeque<(Epoch, KeyId)>,
    /// The epoch of the last change that was dropped to make room.
    forgotten: Epoch,
}

impl RecentChanges {
    pub(super) fn push(&mut self, epoch: Epoch, key: KeyId) {
        if self.keys.len() == CAPACITY
            && let Some((dropped, _)) = self.keys.pop_front()
        {
            self.forgotten = dropped;
        }
        self.keys.push_back((epoch, key));
    }

    /// Whether a key that changed after `epoch` may be one that `concerns` picks out. A key that has
    /// been forgotten may be.
    pub(super) fn any_after(&self, epoch: Epoch, concerns: impl Fn(&KeyId) -> bool) -> bool {
        let mut later = self
            .keys
            .iter()
            .rev()
            .take_while(|(applied, _)| *applied > epoch);
        self.forgotten > epoch || later.any(|(_, key)| concerns(key))
    }
}
