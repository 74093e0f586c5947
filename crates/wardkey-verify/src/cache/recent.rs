use std::collections::VecDeque;

use wardkey_core::store::Change;

use crate::epoch::Epoch;

const CAPACITY: usize = 1024;

/// The last changes that this node applied, kept to judge the loads that raced them.
#[derive(Debug, Default)]
pub(super) struct RecentChanges {
    changes: VecDeque<(Epoch, Change)>,
    /// The epoch of the last change that was dropped to make room.
    forgotten: Epoch,
}

impl RecentChanges {
    pub(super) fn push(&mut self, epoch: Epoch, change: Change) {
        if self.changes.len() == CAPACITY
            && let Some((dropped, _)) = self.changes.pop_front()
        {
            self.forgotten = dropped;
        }
        self.changes.push_back((epoch, change));
    }

    /// Whether a change applied after `epoch` may be one that `concerns` picks out. A change that
    /// has been forgotten may be.
    pub(super) fn any_after(&self, epoch: Epoch, concerns: impl Fn(&Change) -> bool) -> bool {
        let mut later = self
            .changes
            .iter()
            .rev()
            .take_while(|(applied, _)| *applied > epoch);
        self.forgotten > epoch || later.any(|(_, change)| concerns(change))
    }
}
