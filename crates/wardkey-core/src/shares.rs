//! Divides something scarce, such as connections or memory, so that no caller can take it all.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::principal::PrincipalExt;
use crate::{KeyId, OwnerId, Principal};

/// A caller: a key, or the owner of a credential that is no stored key.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[allow(clippy::exhaustive_enums, reason = "it is no part of the API")]
pub enum CallerId {
    /// The holder of this key.
    Key(KeyId),
    /// A user, or the holder of the static key.
    Owner(OwnerId),
}

impl CallerId {
    /// The caller behind a principal. Each delegated key is a caller of its own.
    pub fn of(who: &Principal) -> Self {
        Self::new(who.key_id(), who.owner())
    }

    fn new(key: Option<&KeyId>, owner: &OwnerId) -> Self {
        match key {
            Some(key) => Self::Key(key.clone()),
            None => Self::Owner(owner.clone()),
        }
    }
}

/// A supply of units. A caller gets more only while that leaves at least as many free as it held
/// before. So one caller can take half, the next half of the rest, and a caller that holds nothing
/// gets whatever is free.
#[derive(Clone, Debug)]
pub struct Shares(Arc<Mutex<State>>);

#[derive(Debug)]
struct State {
    free: usize,
    held: HashMap<CallerId, usize>,
}

impl Shares {
    /// A supply of this many units.
    pub fn new(units: usize) -> Self {
        Self(Arc::new(Mutex::new(State {
            free: units,
            held: HashMap::new(),
        })))
    }

    /// A share of no units yet. Delegated keys count as the key that they come from, which could
    /// otherwise mint callers.
    pub fn empty_share(&self, who: &Principal) -> Share {
        Share {
            supply: self.clone(),
            caller: CallerId::new(who.subject().root_key(), who.owner()),
            units: 0,
        }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The units that one request holds. Dropping it gives them back.
#[derive(Debug)]
pub struct Share {
    supply: Shares,
    caller: CallerId,
    units: usize,
}

impl Share {
    /// Takes `units` more, and returns whether the caller may have them.
    #[must_use]
    pub fn grow(&mut self, units: usize) -> bool {
        let mut state = self.supply.lock();
        let held = state.held.get(&self.caller).copied().unwrap_or(0);
        if held.saturating_add(units) > state.free {
            return false;
        }
        state.free -= units;
        state.held.insert(self.caller.clone(), held + units);
        self.units += units;
        true
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        let mut state = self.supply.lock();
        state.free += self.units;
        if let Entry::Occupied(mut held) = state.held.entry(self.caller.clone()) {
            *held.get_mut() -= self.units;
            if *held.get() == 0 {
                held.remove();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Identity;

    fn take_all(supply: &Shares, owner: &str) -> Share {
        let who = Identity::user(owner.parse().expect("an id")).into();
        let mut share = supply.empty_share(&who);
        while share.grow(1) {}
        share
    }

    #[test]
    fn each_caller_gets_half_of_what_is_left() {
        let supply = Shares::new(16);
        let taken = ["a", "b", "c", "d", "e", "f"].map(|owner| take_all(&supply, owner));
        assert_eq!(
            taken.each_ref().map(|share| share.units),
            [8, 4, 2, 1, 1, 0]
        );
    }

    #[test]
    fn a_caller_with_no_share_is_forgotten() {
        let supply = Shares::new(4);
        drop(take_all(&supply, "a"));
        let state = supply.lock();
        assert_eq!((state.free, state.held.len()), (4, 0));
    }
}
