//! The units of one quota that this node has reserved and not yet spent.

use std::sync::Arc;

use wardkey_core::store::{Block, Holding, Reservation};
use wardkey_core::{KeyId, Level, Quota, Timestamp};

use super::holder::Holder;
use crate::epoch::Epoch;
use crate::time::Nanos;

/// The sizes of blocks, in requests of the highest recent cost. A crash forfeits one block.
const FIRST_BLOCK: u64 = 8;
const LARGEST_BLOCK: u64 = 100;
/// The quota of an owner or an agent serves many keys. While its blocks last less than this, they
/// grow on, up to `LARGEST_SHARED_BLOCK` requests and one part in `SHARED_BLOCK_PARTS` of the quota.
const SHARED_BLOCK_TIME: Nanos = 500_000_000;
const LARGEST_SHARED_BLOCK: u64 = 1 << 20;
const SHARED_BLOCK_PARTS: u64 = 1000;
/// More than any quota, and far enough from the end of a store's integers that sums are safe.
const MAX_UNITS: u64 = 2_000_000_000_000_000;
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
    /// The part of `spent` that was never reserved, and that the store has yet to hear of.
    debt: u64,
    /// Refunded units that have left `spent`, and that the store still counts.
    credit: u64,
    /// The part of `spent` that open holds have taken.
    held: u64,
    /// What the store takes to be [`Self::unspent`].
    reported_unspent: u64,
    /// How often the quota may have been overdrawn. A refund of what was paid before that goes back
    /// to the store, where it covers the overdraft first.
    shortfalls: u64,
    /// For how many requests the last reservation asked. It doubles while the quota stays busy.
    block_size: u64,
    /// The highest cost since the last flush.
    recent_cost: u64,
    reserved_at: Nanos,
    used_at: Nanos,
    exhausted: Option<Exhausted>,
    /// `None` before the first reservation, and for a store that keeps no holdings.
    holder: Option<Holder>,
    /// Held while reserving, so that a quota has one reservation under way.
    reserving: Arc<tokio::sync::Mutex<()>>,
}

/// A quota as it stands at one moment.
#[derive(Clone, Copy, Debug)]
pub(crate) struct QuotaTerms {
    pub(crate) quota: Quota,
    /// The epoch of its last change. Units that were asked for before it are out of date.
    pub(crate) changed_in: Epoch,
    pub(crate) at: Timestamp,
}

#[derive(Clone, Copy, Debug)]
struct Basis {
    quota: Quota,
    asked_in: Epoch,
    period_ends_at: Option<Timestamp>,
}

/// The store has lately said that it does not have this many units.
#[derive(Clone, Copy, Debug)]
struct Exhausted {
    needed: u64,
    until: Nanos,
}

/// When units were spent, which decides where a refund of them goes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Receipt {
    pub(crate) round: u64,
    shortfalls: u64,
}

/// Whether the reserved units cover a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Coverage {
    /// The cost has been taken from the reserved units.
    Covered(Receipt),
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
            self.note_spent(cost, now);
            return Coverage::Covered(self.receipt());
        }
        match self.exhausted {
            Some(exhausted) if now < exhausted.until && cost - self.units >= exhausted.needed => {
                Coverage::Exhausted
            }
            _ => Coverage::Unknown,
        }
    }

    /// Spends `cost` whether or not the reserved units cover it.
    pub(crate) fn overdraw(&mut self, cost: u64, now: Nanos) -> Receipt {
        self.renew_holder(now);
        let receipt = self.receipt();
        let cost = cost.min(MAX_UNITS.saturating_sub(self.spent));
        let covered = cost.min(self.units);
        self.units -= covered;
        self.note_spent(cost, now);
        if cost > covered {
            self.debt += cost - covered;
            self.shortfalls += 1;
            if let Some(holder) = &mut self.holder {
                holder.outdate();
            }
        }
        receipt
    }

    /// Takes back units that were spent, unless the quota has started afresh since.
    pub(crate) fn refund(&mut self, units: u64, receipt: Receipt) {
        if receipt.round != self.round {
            return;
        }
        let units = self.spent.min(units);
        let repaid = units.min(self.debt);
        self.spent -= units;
        self.debt -= repaid;
        match &mut self.holder {
            Some(holder) if receipt.shortfalls != self.shortfalls => {
                self.credit += units - repaid;
                self.exhausted = None;
                holder.outdate();
            }
            _ => self.units += units - repaid,
        }
    }

    pub(super) fn open_hold(&mut self, units: u64) {
        self.held = self.held.wrapping_add(units);
    }

    pub(super) fn close_hold(&mut self, units: u64) {
        self.held = self.held.wrapping_sub(units);
    }

    /// What is really spent at the time `at`, given what the store counts as spent.
    pub(crate) fn correct(&self, stored: &Block, at: Timestamp) -> u64 {
        let period_end = self.basis.and_then(|basis| basis.period_ends_at);
        if stored.round != self.round || period_end.is_some_and(|end| end <= at) {
            return stored.units;
        }
        let with_debt = stored.units.saturating_add(self.debt);
        with_debt.saturating_sub(self.units + self.credit)
    }

    /// Whether the units are of this quota and period, and no change has come since.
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
        let wanted = self.grow_block(key, terms.quota, now);
        // A debt is left here only if the store keeps no holdings, and then the block must cover it.
        let needed = cost.saturating_sub(self.units).max(1);
        let needed = needed.saturating_add(self.debt);
        let mut reservation = Reservation::new(key.clone(), terms.quota, terms.at, needed, wanted);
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
            self.debt = 0;
            self.credit = 0;
        }
        self.shortfalls += u64::from(block.units == 0);
        // Without holdings, the reservation asked for the debt too.
        let owed = if self.holder.is_none() { self.debt } else { 0 };
        // A refund since the reservation was sent may have made room.
        self.exhausted = (block.units == 0 && self.credit == 0).then_some(Exhausted {
            needed: reservation.needed.saturating_sub(owed),
            until: now + EXHAUSTED_FOR,
        });
        let repaid = owed.min(block.units);
        self.debt -= repaid;
        self.units += block.units - repaid;
        self.reported_unspent = self.reported_unspent.saturating_add(block.units);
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
        self.exhausted = None;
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
        // Such as what is left of a hold that was far too high.
        let most_needed = 2 * self.block_size.max(LARGEST_BLOCK);
        let recent_cost = std::mem::take(&mut self.recent_cost);
        let has_excess = self.units > most_needed.saturating_mul(recent_cost);
        let is_due = is_idle || release == Release::All;
        if self.units > 0 && (is_due || has_excess) {
            self.release_unused(key, now)
        } else if self.is_settled() && !(is_due && self.has_unreported_spending()) {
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
        self.units == 0 && self.is_settled() && !self.has_unreported_spending()
    }

    /// The units that count against the quota, and are only reserved or held.
    fn unspent(&self) -> u64 {
        self.units + self.held.min(self.spent)
    }

    /// Whether units that the store takes to be unspent have been spent. The store needs to hear
    /// of that to announce a threshold.
    fn has_unreported_spending(&self) -> bool {
        self.holder.is_some() && self.unspent() < self.reported_unspent
    }

    fn is_settled(&self) -> bool {
        self.holder.as_ref().is_none_or(Holder::is_settled)
    }

    fn block_to_return(&mut self, key: &KeyId, units: u64, now: Nanos) -> Block {
        let mut block = Block::new(key.clone(), self.round, units);
        block.holding = self.report(now);
        block
    }

    /// Chooses the size of the next block, and returns it in units.
    fn grow_block(&mut self, key: &KeyId, quota: Quota, now: Nanos) -> u64 {
        let cost = self.recent_cost.max(1);
        let mut largest = LARGEST_BLOCK;
        let was_brief = now < self.reserved_at + SHARED_BLOCK_TIME;
        if was_brief && Level::of_counter(key) != Level::Key {
            let share = quota.limit() / SHARED_BLOCK_PARTS / cost;
            largest = share.clamp(LARGEST_BLOCK, LARGEST_SHARED_BLOCK);
        } else if self.block_size > LARGEST_BLOCK {
            largest = (self.block_size / 2).max(LARGEST_BLOCK);
        }
        self.block_size = (self.block_size * 2).clamp(FIRST_BLOCK, largest);
        self.reserved_at = now;
        self.block_size.saturating_mul(cost)
    }

    fn receipt(&self) -> Receipt {
        Receipt {
            round: self.round,
            shortfalls: self.shortfalls,
        }
    }

    fn note_spent(&mut self, cost: u64, now: Nanos) {
        self.spent += cost;
        self.recent_cost = self.recent_cost.max(cost);
        self.used_at = now;
    }

    fn report(&mut self, now: Nanos) -> Option<Holding> {
        self.renew_holder(now);
        let holder = self.holder.as_mut()?;
        let mut holding = holder.report(self.round, self.spent + self.units);
        holding.unspent = self.unspent();
        self.reported_unspent = holding.unspent;
        self.debt = 0;
        self.credit = 0;
        Some(holding)
    }

    /// Replaces a holder that the store may have forgotten. What it had stays counted as spent.
    fn renew_holder(&mut self, now: Nanos) {
        if let Some(holder) = &mut self.holder
            && holder.has_expired(now)
        {
            *holder = Holder::new(now);
            self.spent = 0;
            self.units = 0;
            self.debt = 0;
        }
    }
}
