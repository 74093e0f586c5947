//! The cached owners. A key's record has its owner's standing and limits, so only callers without
//! a key, such as JWT users, are looked up here.

use std::sync::Arc;

use wardkey_core::store::Change;
use wardkey_core::{Level, OwnerId, OwnerRecord, PlanName};

use super::groups::GroupChanges;
use super::lru::Lru;
use super::plans::{OwnerTerms, Plans};
use super::stamp::Stamp;
use crate::epoch::Epoch;
use crate::levels::LevelLimits;
use crate::meter::{KeyKind, Meter, MeterTable};
use crate::time::{Nanos, Time};

/// An owner, as the store described them.
#[derive(Debug)]
pub(crate) struct CachedOwner {
    is_suspended: bool,
    terms: OwnerTerms,
    /// Counts the owner's limits, and the usage of their tokens.
    meter: Arc<Meter>,
}

impl CachedOwner {
    pub(super) fn new(
        owner: &OwnerId,
        record: OwnerRecord,
        stamp: Stamp,
        plans: &Plans,
        meters: &MeterTable,
        time: &Time,
    ) -> Self {
        let meter = meters.open_with_limits(
            &Level::Owner.counter(owner),
            KeyKind::Root,
            &record.limits.effective().rate_limits,
            &record.saved_windows,
            (time.monotonic(), time.wall()),
        );
        Self {
            is_suspended: record.suspended,
            terms: plans.terms(record.limits, stamp.epoch),
            meter,
        }
    }

    pub(crate) fn is_suspended(&self) -> bool {
        self.is_suspended
    }

    pub(crate) fn meter(&self) -> &Arc<Meter> {
        &self.meter
    }

    pub(crate) fn plan(&self) -> Option<&PlanName> {
        self.terms.plan()
    }

    /// The owner's level, if they have a limit.
    pub(crate) fn level(&self, id: &OwnerId, plans: &Plans) -> Option<LevelLimits> {
        plans.owner_level(id, &self.terms, Some(&self.meter))
    }
}

#[derive(Clone, Debug)]
struct Entry {
    owner: Arc<CachedOwner>,
    /// The epoch in which the load began.
    loaded_in: Epoch,
    deadline: Nanos,
}

#[derive(Debug)]
pub(super) struct OwnerIndex {
    owners: Lru<OwnerId, Entry>,
    lifetime: Nanos,
}

impl OwnerIndex {
    pub(super) fn new(capacity: u64, lifetime: Nanos) -> Self {
        let owners = Lru::new(capacity);
        Self { owners, lifetime }
    }

    /// The owner, unless they were loaded too long ago or a change has made them stale.
    pub(super) fn get_fresh(
        &self,
        id: &OwnerId,
        groups: &GroupChanges,
        now: Nanos,
    ) -> Option<Arc<CachedOwner>> {
        let entry = self.owners.get(id, |entry| Some(entry.clone()))?;
        let is_fresh = now < entry.deadline && !groups.any_after(entry.loaded_in, changes_to(id));
        is_fresh.then_some(entry.owner)
    }

    pub(super) fn insert(&self, id: OwnerId, owner: Arc<CachedOwner>, stamp: Stamp) {
        let entry = Entry {
            owner,
            loaded_in: stamp.epoch,
            deadline: stamp.at.saturating_add(self.lifetime),
        };
        self.owners.insert(id, entry);
    }

    /// Lets the owner be used until `deadline`, unless a change makes them stale.
    pub(super) fn extend(&self, id: &OwnerId, deadline: Nanos) {
        if let Some(entry) = self.owners.get(id, |entry| Some(entry.clone()))
            && entry.deadline < deadline
        {
            self.owners.insert(id.clone(), Entry { deadline, ..entry });
        }
    }

    /// Drops the owners whose deadline was before `cutoff`.
    pub(super) async fn tidy(&self, cutoff: Nanos) {
        self.owners.retain(|entry| entry.deadline >= cutoff).await;
    }
}

/// The changes that concern an owner, and all their keys.
pub(super) fn changes_to(owner: &OwnerId) -> [Change; 2] {
    [Change::Owner(owner.clone()), Change::erasure_of(owner)]
}
