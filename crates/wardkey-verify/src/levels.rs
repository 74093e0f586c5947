//! The levels that one request must pass, and what it has paid at each.

use std::sync::Arc;

use smallvec::SmallVec;
use wardkey_core::{Level, Quota, RateLimit};

use crate::meter::{Meter, Receipt};

/// The levels of a request that have a limit, narrowest first: the key, the keys above it, its
/// agent, and its owner.
///
/// Levels are charged one at a time in this order, and refunded if a later one refuses. Two requests
/// that share a level share all later ones too, so one that is about to be refunded keeps out only
/// requests that the same later level would refuse.
pub(crate) type Levels = SmallVec<[LevelLimits; 2]>;

/// One level's limits, and the meter that counts against them.
#[derive(Clone, Debug)]
pub(crate) struct LevelLimits {
    pub(crate) level: Level,
    pub(crate) meter: Arc<Meter>,
    pub(crate) rate_limits: SmallVec<[RateLimit; 2]>,
    pub(crate) quota: Option<Quota>,
    paid: Paid,
}

/// The units that a request has taken from one round of a quota.
#[derive(Clone, Copy, Debug, Default)]
struct Paid {
    /// That of the first of these units.
    receipt: Receipt,
    units: u64,
}

impl LevelLimits {
    /// Returns `None` if the level has no limit.
    #[inline]
    pub(crate) fn new(
        level: Level,
        meter: &Arc<Meter>,
        rate_limits: &[RateLimit],
        quota: Option<Quota>,
    ) -> Option<Self> {
        (!rate_limits.is_empty() || quota.is_some()).then(|| Self {
            level,
            meter: Arc::clone(meter),
            rate_limits: SmallVec::from_slice(rate_limits),
            quota,
            paid: Paid::default(),
        })
    }

    /// Notes a payment. What was paid in an earlier round can no longer be refunded.
    #[inline]
    pub(crate) fn note_paid(&mut self, units: u64, receipt: Receipt) {
        if self.paid.units == 0 || self.paid.receipt.round != receipt.round {
            self.paid = Paid { receipt, units: 0 };
        }
        self.paid.units = self.paid.units.saturating_add(units);
    }

    /// Counts what the request paid earlier, under `before`, as part of this payment.
    pub(crate) fn take_over(&mut self, before: &Self) {
        let is_same_round = self.paid.receipt.round == before.paid.receipt.round;
        if Arc::ptr_eq(&self.meter, &before.meter) && is_same_round && before.paid.units > 0 {
            self.paid.receipt = before.paid.receipt;
            self.note_paid(before.paid.units, before.paid.receipt);
        }
    }

    /// Gives back up to `units` of what the request has paid here.
    pub(crate) fn refund(&mut self, units: u64) {
        let units = units.min(self.paid.units);
        if units > 0 {
            self.paid.units -= units;
            self.meter.lock().quota().refund(units, self.paid.receipt);
        }
    }
}

/// A cost that is being taken from each level's quota. Dropping it refunds what was taken, so a
/// request that is refused or abandoned on the way costs nothing.
#[derive(Debug)]
pub(crate) struct Payment {
    levels: Levels,
    cost: u64,
    /// How many levels are done.
    position: usize,
}

impl Payment {
    #[inline]
    pub(crate) fn new(levels: Levels, cost: u64) -> Self {
        Self {
            levels,
            cost,
            position: 0,
        }
    }

    #[inline]
    pub(crate) fn cost(&self) -> u64 {
        self.cost
    }

    #[inline]
    pub(crate) fn levels(&self) -> &[LevelLimits] {
        &self.levels
    }

    /// The next level whose quota has yet to be charged.
    #[inline]
    pub(crate) fn next_unpaid(&mut self) -> Option<(&LevelLimits, Quota)> {
        while let Some(level) = self.levels.get(self.position) {
            if let Some(quota) = level.quota {
                return Some((level, quota));
            }
            self.position += 1;
        }
        None
    }

    /// Notes that the level which [`Self::next_unpaid`] gave has been charged.
    #[inline]
    pub(crate) fn note_paid(&mut self, receipt: Receipt) {
        self.levels[self.position].note_paid(self.cost, receipt);
        self.position += 1;
    }

    /// Ends the payment without a refund.
    #[inline]
    pub(crate) fn keep(mut self) -> Levels {
        std::mem::take(&mut self.levels)
    }
}

impl Drop for Payment {
    #[inline]
    fn drop(&mut self) {
        for level in &mut self.levels {
            level.refund(self.cost);
        }
    }
}
