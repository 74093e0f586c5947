//! What the store has been told of the units that this node has taken of one quota.
//!
//! Each call about the quota states the whole count, and not a difference. So after a call that
//! failed, or a failover that lost one, the next call puts the store right.

use std::hash::{BuildHasher, RandomState};

use wardkey_core::store::Holding;

use crate::time::Nanos;

/// Well within the day for which a store remembers a holder.
const LIFETIME: Nanos = 12 * 3600 * 1_000_000_000;

#[derive(Debug)]
pub(super) struct Holder {
    id: u64,
    /// The number of the last call.
    sequence: u64,
    /// Whether the store is known to have the count of the last call.
    is_settled: bool,
    /// When a call last succeeded, or this holder was made.
    heard_at: Nanos,
}

impl Holder {
    pub(super) fn new(now: Nanos) -> Self {
        Self {
            id: RandomState::new().hash_one(now) >> 1,
            sequence: 0,
            is_settled: true,
            heard_at: now,
        }
    }

    /// Whether the store may have forgotten this holder, and would count its units a second time.
    pub(super) fn has_expired(&self, now: Nanos) -> bool {
        now > self.heard_at.saturating_add(LIFETIME)
    }

    pub(super) fn is_settled(&self) -> bool {
        self.is_settled
    }

    /// The holding for a new call.
    pub(super) fn report(&mut self, round: u64, units: u64) -> Holding {
        self.sequence += 1;
        self.is_settled = false;
        Holding::new(self.id, self.sequence, round, units)
    }

    /// Notes that the call with this holding has succeeded.
    pub(super) fn confirm(&mut self, holding: Holding, now: Nanos) {
        if (holding.holder, holding.sequence) == (self.id, self.sequence) {
            self.is_settled = true;
            self.heard_at = now;
        }
    }

    /// Notes that the count has changed since the last call, even if that is still under way.
    pub(super) fn outdate(&mut self) {
        self.sequence += 1;
        self.is_settled = false;
    }

    /// Notes that the store may have lost the calls that were made since this time.
    pub(super) fn doubt_calls_since(&mut self, since: Nanos) {
        self.is_settled &= self.heard_at < since;
    }
}
