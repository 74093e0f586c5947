//! The changes to agents, owners and services, each of which concerns a group of keys.
//!
//! Such a change is only noted here. A key is compared with the new notes at its next request, so a
//! change takes the same time however many keys are cached, and a key needs no room for links to
//! its groups.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::RwLock;
use wardkey_core::store::Change;

use crate::epoch::{Epoch, Epochs};

/// A key that has had no request during this many changes is loaded again.
const CAPACITY: usize = 16_384;

#[derive(Debug)]
pub(super) struct GroupChanges {
    /// The epoch of the newest change here.
    latest: AtomicU64,
    notes: RwLock<Notes>,
    epochs: Arc<Epochs>,
}

#[derive(Debug, Default)]
struct Notes {
    /// The epoch in which each change was last applied.
    by_change: HashMap<Change, Epoch>,
    oldest_first: VecDeque<(Epoch, Change)>,
}

impl GroupChanges {
    pub(super) fn new(epochs: Arc<Epochs>) -> Self {
        Self {
            latest: AtomicU64::new(0),
            notes: RwLock::default(),
            epochs,
        }
    }

    /// Whatever is current as of this epoch need not be compared with the notes.
    #[inline]
    pub(super) fn latest(&self) -> Epoch {
        self.latest.load(Ordering::Acquire)
    }

    pub(super) fn note(&self, changes: &[&Change], epoch: Epoch) {
        if changes.is_empty() {
            return;
        }
        let mut notes = self.notes.write();
        for change in changes {
            if notes.oldest_first.len() == CAPACITY
                && let Some((noted_in, forgotten)) = notes.oldest_first.pop_front()
                && notes.by_change.get(&forgotten) == Some(&noted_in)
            {
                self.epochs.raise_floor(noted_in);
                notes.by_change.remove(&forgotten);
            }
            notes.by_change.insert((*change).clone(), epoch);
            notes.oldest_first.push_back((epoch, (*change).clone()));
        }
        self.latest.store(epoch, Ordering::Release);
    }

    /// Whether one of `changes` was applied after `epoch`, or may have been and is forgotten.
    pub(super) fn any_after(
        &self,
        epoch: Epoch,
        changes: impl IntoIterator<Item = Change>,
    ) -> bool {
        let notes = self.notes.read();
        let is_later = |change| {
            notes
                .by_change
                .get(&change)
                .is_some_and(|noted| *noted > epoch)
        };
        epoch < self.epochs.floor() || changes.into_iter().any(is_later)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn owner(number: usize) -> Change {
        Change::Owner(number.to_string().parse().unwrap())
    }

    #[test]
    fn a_forgotten_change_counts_against_all_that_is_older() {
        let epochs = Arc::new(Epochs::default());
        let groups = GroupChanges::new(Arc::clone(&epochs));
        for number in 0..CAPACITY {
            groups.note(&[&owner(number)], epochs.advance());
        }
        let bystander = || [owner(usize::MAX)];
        assert!(groups.any_after(0, [owner(0)]) && !groups.any_after(0, bystander()));

        groups.note(&[&owner(CAPACITY)], epochs.advance());
        assert!(groups.any_after(0, [owner(0)]));
        assert!(!groups.any_after(1, bystander()));
    }
}
