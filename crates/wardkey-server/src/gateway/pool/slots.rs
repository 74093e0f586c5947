//! The bound on a service's requests in progress, and each caller's share of it.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use parking_lot::Mutex;
use wardkey_core::{KeyId, OwnerId};

/// A caller: a key, or the owner of a credential that is no stored key.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum CallerId {
    Key(KeyId),
    Owner(OwnerId),
}

impl CallerId {
    pub(super) fn new(key: Option<&KeyId>, owner: &OwnerId) -> Self {
        match key {
            Some(key) => Self::Key(key.clone()),
            None => Self::Owner(owner.clone()),
        }
    }
}

#[derive(Clone)]
pub(super) struct Slots(Arc<Mutex<State>>);

struct State {
    free: u32,
    held: HashMap<CallerId, u32>,
}

impl Slots {
    pub(super) fn new(count: u32) -> Self {
        Self(Arc::new(Mutex::new(State {
            free: count,
            held: HashMap::new(),
        })))
    }

    /// A caller gets a slot only while more are free than it holds. So one caller can take half of
    /// them, the next half of the rest, and a caller that holds none gets any that is free.
    pub(super) fn take(&self, caller: CallerId) -> Option<Slot> {
        let mut state = self.0.lock();
        if state.held.get(&caller).copied().unwrap_or(0) >= state.free {
            return None;
        }
        state.free -= 1;
        *state.held.entry(caller.clone()).or_default() += 1;
        Some(Slot {
            slots: self.clone(),
            caller,
        })
    }
}

/// The right to have one request in progress, and so at most one connection.
pub(in crate::gateway) struct Slot {
    slots: Slots,
    caller: CallerId,
}

impl Drop for Slot {
    fn drop(&mut self) {
        let mut state = self.slots.0.lock();
        state.free += 1;
        if let Entry::Occupied(mut held) = state.held.entry(self.caller.clone()) {
            *held.get_mut() -= 1;
            if *held.get() == 0 {
                held.remove();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn take_all(slots: &Slots, owner: &str) -> Vec<Slot> {
        let caller = CallerId::Owner(owner.parse().expect("an id"));
        std::iter::from_fn(|| slots.take(caller.clone())).collect()
    }

    #[test]
    fn each_caller_gets_half_of_what_is_left() {
        let slots = Slots::new(16);
        let taken = ["a", "b", "c", "d", "e", "f"].map(|owner| take_all(&slots, owner));
        assert_eq!(taken.each_ref().map(Vec::len), [8, 4, 2, 1, 1, 0]);
    }

    #[test]
    fn a_caller_with_no_slot_is_forgotten() {
        let slots = Slots::new(4);
        drop(take_all(&slots, "a"));
        let state = slots.0.lock();
        assert_eq!((state.free, state.held.len()), (4, 0));
    }
}
