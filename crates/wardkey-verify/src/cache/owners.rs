//! The cached owners. A key's record says whether its owner is suspended, so only callers without
//! a key, such as JWT users, are looked up here.

use std::time::Duration;

use moka::policy::EvictionPolicy;
use wardkey_core::OwnerId;
use wardkey_core::store::Change;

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
    stamp: Stamp,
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

    /// The owner's standing, unless it is too old or from before the epoch `floor`.
    pub(super) fn get_fresh(
        &self,
        owner: &OwnerId,
        floor: Epoch,
        now: Nanos,
    ) -> Option<OwnerStanding> {
        let CachedOwner { standing, stamp } = self.owners.get(owner)?;
        let is_fresh = stamp.epoch >= floor && now < stamp.at.saturating_add(self.lifetime);
        is_fresh.then_some(standing)
    }

    pub(super) fn insert(&self, owner: OwnerId, standing: OwnerStanding, stamp: Stamp) {
        self.owners.insert(owner, CachedOwner { standing, stamp });
    }

    pub(super) fn remove(&self, owner: &OwnerId) {
        self.owners.invalidate(owner);
    }

    pub(super) fn tidy(&self) {
        self.owners.run_pending_tasks();
    }
}

pub(super) fn concerns_owner(change: &Change, owner: &OwnerId) -> bool {
    match change {
        Change::Owner(changed) => changed == owner,
        Change::Key(_) | Change::Agent(_) | Change::Service(_) | Change::Import => false,
        _ => true,
    }
}
