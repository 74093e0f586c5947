//! The units of one key's quota that this node has reserved and not yet spent.

use std::sync::Arc;

use wardkey_core::store::{Block, Holding, Reservation};
use wardkey_core::{KeyId, Quota, Timestamp};

use super::holder::Holder;
use crate::epoch::Epoch;
use crate::time::Nanos;

const FIRST_BLOCK: u64 = 8;
/// The most that a crash forfeits, unless one request costs more.
const LARGEST_BLOCK: u64 = 100;
/// How long an exhausted quota is taken to stay so before the store is asked again.
const EXHAUSTED_FOR: Nanos = 1_000_000_000;
/// How long a block may go unused before it is given back.
const IDLE_AFTER: Nanos = 1_000_000_000;

#[derive(Debug, Default)]
pub(crate) struct ReservedQuota {
    /// What the units were reserved under, once there has been a reservation.
    basis: Option<Basis>,
    /// The store's count of how often the quota has started afresh.
    round: u64,
    units: u64,
    /// The units spent in this round, which is the most that can be refunded to it.
    spent: u64,
    /// How many units the last reservation asked for. It doubles while the key stays busy.
    block_size: u64,
    used_at: Nanos,
    exhausted: Option<Exhausted>,
    /// `None` before the first reservation, and for a store that keeps no holdings.
    holder: Option<Holder>,
    /// Held while reserving, so that a key has one reservation under way.
    reserving: Arc<tokio::sync::Mutex<()>>,
}

/// A key's quota as it stands at one moment.
#[derive(Clone, Copy, Debug)]
pub(crate) struct QuotaTerms {
    pub(crate) quota: Quota,
    /// The epoch of the key's last change. Units that were asked for before it are out of date.
    pub(crate) changed_in: Epoch,
    pub(crate) at: Timestamp,
}

#[derive(Clone, Copy, Debug)]
struct Basis {
    quota: Quota,
    asked_in: Epoch,
    period_ends_at: Option<Timestamp>,
}

/// The store has lately said that it cannot cover a request of this cost.
#[derive(Clone, Copy, Debug)]
struct Exhausted {
    cost: u64,
    until: Nanos,
}

/// Whether the reserved units cover a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Coverage {
    /// The cost has been taken from the reserved units.
    Covered,
    /// Too few units are reserved, and the store has lately had too few as well.
    Exhausted,
    /// The reserved units are too few or out of date, so only the store can say.
    Unknown,
}

/// Which unspent units a flush gives back to the store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Release {
    Idle,
    All,
}

impl ReservedQuota {
    pub(crate) fn try_spend(&mut self, cost: u64, current: QuotaTerms, now: Nanos) -> Coverage {
        if !self.is_valid_under(current) {
            return Coverage::Unknown;
        }
        if self.units >= cost {
            self.units -= cost;
            self.spent += cost;
            self.used_at = now;
            return Coverage::Covered;
        }
        match self.exhausted {
            Some(exhausted) if now < exhausted.until && cost >= exhausted.cost => {
                Coverage::Exhausted
            }
            _ => Coverage::Unknown,
        }
    }

    pub(crate) fn refund(&mut self, cost: u32) {
        let units = self.spent.min(cost.into());
        self.spent -= units;
        self.units += units;
    }

    /// Whether the units are of this quota and period, and no change to the key has come since.
    pub(crate) fn is_valid_under(&self, current: QuotaTerms) -> bool {
        self.basis.is_some_and(|basis| {
            basis.quota == current.quota
                && basis.asked_in >= current.changed_in
                && basis.period_ends_at.is_none_or(|end| current.at < end)
        })
    }

    /// What to ask of the store so that a request of `cost` is covered.
    pub(crate) fn next_reservation(
        &mut self,
        key: &KeyId,
        cost: u64,
        terms: QuotaTerms,
        now: Nanos,
    ) -> Reservation {
        if self.basis.is_none() {
            self.holder.get_or_insert_with(|| Holder::new(now));
        }
        let holding = self.report(now);
        self.block_size = (self.block_size * 2).clamp(FIRST_BLOCK, LARGEST_BLOCK);
        let needed = cost.saturating_sub(self.units).max(1);
        let mut reservation =
            Reservation::new(key.clone(), terms.quota, terms.at, needed, self.block_size);
        reservation.holding = holding;
        reservation
    }

    /// Adds the store's answer to a reservation that was made in the epoch `asked_in`.
    pub(crate) fn add_block(
        &mut self,
        block: &Block,
        reservation: &Reservation,
        asked_in: Epoch,
        now: Nanos,
    ) {
        if block.holding.is_none() {
            self.holder = None;
        }
        self.confirm(reservation.holding, now);
        if self.round != block.round {
            self.round = block.round;
            self.units = 0;
            self.spent = 0;
        }
        self.exhausted = match block.units {
            0 => Some(Exhausted {
                cost: self.units + reservation.needed,
                until: now + EXHAUSTED_FOR,
            }),
            _ => None,
        };
        self.units += block.units;
        self.used_at = now;
        self.basis = Some(Basis {
            quota: reservation.quota,
            asked_in,
            period_ends_at: reservation.quota.period().end(reservation.at),
        });
    }

    /// Gives up the unspent units, for the caller to return to the store.
    pub(crate) fn release_unused(&mut self, key: &KeyId, now: Nanos) -> Option<Block> {
        if self.units == 0 {
            return None;
        }
        self.block_size = 0;
        let units = std::mem::take(&mut self.units);
        Some(self.block_to_return(key, units, now))
    }

    /// What a flush should send to the store: the units that `release` picks, or else only the
    /// holding, if the store may not have it.
    pub(super) fn flush(&mut self, key: &KeyId, release: Release, now: Nanos) -> Option<Block> {
        // A holding from now would leave out the block that is on its way, and so give it back.
        if self.reserving.try_lock().is_err() {
            return None;
        }
        let is_idle = now >= self.used_at + IDLE_AFTER;
        if self.units > 0 && (is_idle || release == Release::All) {
            self.release_unused(key, now)
        } else if self.is_settled() {
            None
        } else {
            Some(self.block_to_return(key, 0, now))
        }
    }

    /// Notes that the store has answered the call that had this holding.
    pub(crate) fn confirm(&mut self, holding: Option<Holding>, now: Nanos) {
        if let (Some(holder), Some(holding)) = (&mut self.holder, holding) {
            holder.confirm(holding, now);
        }
    }

    pub(super) fn doubt_calls_since(&mut self, since: Nanos) {
        if let Some(holder) = &mut self.holder {
            holder.doubt_calls_since(since);
        }
    }

    pub(crate) fn reserving_lock(&self) -> Arc<tokio::sync::Mutex<()>> {
        Arc::clone(&self.reserving)
    }

    /// Whether forgetting this would lose no quota.
    pub(super) fn is_empty(&self) -> bool {
        self.units == 0 && self.is_settled()
    }

    fn is_settled(&self) -> bool {
        self.holder.as_ref().is_none_or(Holder::is_settled)
    }

    fn block_to_return(&mut self, key: &KeyId, units: u64, now: Nanos) -> Block {
        let mut block = Block::new(key.clone(), self.round, units);
        block.holding = self.report(now);
        block
    }

    fn report(&mut self, now: Nanos) -> Option<Holding> {
        let holder = self.holder.as_mut()?;
        if holder.has_expired(now) {
            // What the old holder had stays counted as spent.
            *holder = Holder::new(now);
            self.spent = 0;
            self.units = 0;
        }
        Some(holder.report(self.round, self.spent + self.units))
    }
}
