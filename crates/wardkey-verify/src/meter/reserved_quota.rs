//! The units of one key's quota that this node has reserved and not yet spent.

use std::sync::Arc;

use wardkey_core::store::{Block, Reservation};
use wardkey_core::{KeyId, Quota, Timestamp};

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
    ) -> Reservation {
        self.block_size = (self.block_size * 2).clamp(FIRST_BLOCK, LARGEST_BLOCK);
        let needed = cost.saturating_sub(self.units).max(1);
        Reservation::new(key.clone(), terms.quota, terms.at, needed, self.block_size)
    }

    /// Adds the store's answer to a reservation that was made in the epoch `asked_in`.
    pub(crate) fn add_block(
        &mut self,
        block: &Block,
        reservation: &Reservation,
        asked_in: Epoch,
        now: Nanos,
    ) {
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
    pub(crate) fn release_unused(&mut self, key: &KeyId) -> Option<Block> {
        if self.is_empty() {
            return None;
        }
        self.block_size = 0;
        Some(Block::new(
            key.clone(),
            self.round,
            std::mem::take(&mut self.units),
        ))
    }

    pub(crate) fn reserving_lock(&self) -> Arc<tokio::sync::Mutex<()>> {
        Arc::clone(&self.reserving)
    }

    pub(super) fn is_idle(&self, now: Nanos) -> bool {
        now >= self.used_at + IDLE_AFTER
    }

    pub(super) fn is_empty(&self) -> bool {
        self.units == 0
    }
}
