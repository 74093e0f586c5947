//! The cached owners. A key's record says whether its owner is suspended, so only callers without
//! a key, such as JWT users, are looked up here.

use std::time::Duration;

use moka::policy::EvictionPolicy;
use wardkey_core::OwnerId;
use wardkey_core::store::Change;

use super::groups::GroupChanges;
use super::stamp::Stamp;
use crate::epoch::Epoch;
use crate::time::Nanos;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum OwnerStanding {
    Active,
    Suspended,
}

#[derive(Clone, Copy, Debug)]
struct CachedOwner {
    standing: OwnerStanding,
    /// The epoch in which the load began.
    loaded_in: Epoch,
    deadline: Nanos,
}

#[derive(Debug)]
pub(super) struct OwnerIndex {
    owners: moka::sync::Cache<OwnerId, CachedOwner>,
    lifetime: Nanos,
}

impl OwnerIndex {
    pub(super) fn new(capacity: u64, lifetime: Nanos, idle: Duration) -> Self {
        let owners = moka::sync::Cache::builder()
            .max_capacity(capacity)
            .eviction_policy(EvictionPolicy::lru())
            .time_to_idle(idle)
            .build();
        Self { owners, lifetime }
    }

    /// The owner's standing, unless it is too old or a change has made it stale.
    pub(super) fn get_fresh(
        &self,
        owner: &OwnerId,
        groups: &GroupChanges,
        now: Nanos,
    ) -> Option<OwnerStanding> {
        let cached = self.owners.get(owner)?;
        let is_fresh =
            now < cached.deadline && !groups.any_after(cached.loaded_in, changes_to(owner));
        is_fresh.then_some(cached.standing)
    }

    pub(super) fn insert(&self, owner: OwnerId, standing: OwnerStanding, stamp: Stamp) {
        let cached = CachedOwner {
            standing,
            loaded_in: stamp.epoch,
            deadline: stamp.at.saturating_add(self.lifetime),
        };
        self.owners.insert(owner, cached);
    }

    /// Lets the owner's standing be used until `deadline`, unless a change makes it stale.
    pub(super) fn extend(&self, owner: &OwnerId, deadline: Nanos) {
        if let Some(cached) = self.owners.get(owner)
            && cached.deadline < deadline
        {
            self.owners
                .insert(owner.clone(), CachedOwner { deadline, ..cached });
        }
    }

    pub(super) fn tidy(&self) {
        self.owners.run_pending_tasks();
    }
}

/// The changes that concern an owner, and all their keys.
pub(super) fn changes_to(owner: &OwnerId) -> [Change; 2] {
    [Change::Owner(owner.clone()), Change::erasure_of(owner)]
}
