//! The owner's level: their own limits, over those of their plan.
//!
//! A key or an owner is loaded with a copy of their plan's limits. An edit to a plan makes none of
//! them stale. The node reads all plans once, and uses those in place of the older copies.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::RwLock;
use wardkey_core::internal::LimitsExt;
use wardkey_core::{Level, Limits, OwnerId, OwnerLimits, PlanName, RateLimit};

use crate::epoch::Epoch;
use crate::levels::LevelLimits;
use crate::meter::{KeyKind, Meter, MeterTable};

/// An owner's limits as they were loaded.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct OwnerTerms {
    limits: OwnerLimits,
    /// The epoch of the last change to plans that the copy is known to include.
    plans_as_of: Epoch,
}

impl OwnerTerms {
    pub(super) fn plan(&self) -> Option<&PlanName> {
        self.limits.plan.as_ref()
    }

    /// The owner's rate limits, as long as these terms are current.
    #[inline]
    pub(super) fn rate_limits(&self) -> &[RateLimit] {
        self.limits.own.over(&self.limits.of_plan).0
    }
}

#[derive(Debug)]
pub(crate) struct Plans {
    /// The epoch of the last change to plans.
    changed_in: AtomicU64,
    /// Every plan, as read for that change.
    table: RwLock<HashMap<PlanName, Limits>>,
    meters: Arc<MeterTable>,
}

impl Plans {
    pub(crate) fn new(meters: Arc<MeterTable>) -> Self {
        Self {
            changed_in: AtomicU64::new(0),
            table: RwLock::default(),
            meters,
        }
    }

    pub(super) fn replace(&self, plans: Vec<(PlanName, Limits)>, epoch: Epoch) {
        *self.table.write() = plans.into_iter().collect();
        self.changed_in.store(epoch, Ordering::Release);
    }

    /// The terms of limits whose load began in the epoch `loaded_in`.
    pub(super) fn terms(&self, limits: OwnerLimits, loaded_in: Epoch) -> OwnerTerms {
        let changed_in = self.changed_in.load(Ordering::Acquire);
        let plans_as_of = if loaded_in >= changed_in {
            changed_in
        } else {
            0
        };
        OwnerTerms {
            limits,
            plans_as_of,
        }
    }

    /// Whether no plan has changed since `terms` were loaded.
    #[inline]
    pub(super) fn is_current(&self, terms: &OwnerTerms) -> bool {
        terms.plans_as_of >= self.changed_in.load(Ordering::Acquire)
    }

    /// The owner's level, if they have a limit. A key has no `meter` for its owner if they had no
    /// limit when it was loaded.
    #[inline]
    pub(super) fn owner_level(
        &self,
        owner: &OwnerId,
        terms: &OwnerTerms,
        meter: Option<&Arc<Meter>>,
    ) -> Option<LevelLimits> {
        let level_with = |plan: &Limits| {
            let (rate_limits, quota) = terms.limits.own.over(plan);
            if let Some(meter) = meter {
                return LevelLimits::new(Level::Owner, meter, rate_limits, quota);
            }
            if plan.is_empty() {
                return None;
            }
            let meter = self
                .meters
                .open(&Level::Owner.counter(owner), KeyKind::Root);
            LevelLimits::new(Level::Owner, &meter, rate_limits, quota)
        };
        if self.is_current(terms) {
            return level_with(&terms.limits.of_plan);
        }
        let table = self.table.read();
        match terms.plan() {
            // A plan that is in use cannot be removed, so one that is missing is newer than the table.
            Some(name) => level_with(table.get(name).unwrap_or(&terms.limits.of_plan)),
            None => level_with(table.get(&PlanName::DEFAULT).unwrap_or(&Limits::default())),
        }
    }
}
