//! Quotas. A node spends from a block that it has reserved in the store, so a quota is never
//! overspent and most requests make no query.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use tokio::sync::Mutex;
use wardkey_core::store::{Block, Reservation, StoreError};
use wardkey_core::{Code, KeyId, Quota, Rejection, Timestamp};

use crate::entry::CachedKey;
use crate::lanes::Lane;
use crate::time::Nanos;
use crate::verifier::Parts;

const FIRST_BLOCK: u64 = 8;
/// The most that a crash forfeits, unless one request costs more.
const LARGEST_BLOCK: u64 = 100;
/// How long a spent quota is taken to stay so, and an unused block is kept.
const PAUSE: Nanos = 1_000_000_000;

/// What this node holds of one key's quota.
#[derive(Debug, Default)]
pub(crate) struct ReservedQuota {
    /// What the block was reserved under.
    terms: Option<QuotaBasis>,
    round: u64,
    units: u64,
    /// Spent in this round, which is the most that can be refunded to it.
    taken: u64,
    block_size: u64,
    used_at: Nanos,
    /// Until when the store is known not to cover this cost.
    exhausted: Option<(Nanos, u64)>,
    /// Held while reserving, so that a key has one reservation under way.
    gate: Arc<Mutex<()>>,
}

#[derive(Clone, Copy, Debug)]
struct QuotaBasis {
    quota: Quota,
    epoch: u64,
    ends_at: Option<Timestamp>,
}

impl ReservedQuota {
    pub(crate) fn refund(&mut self, cost: u32) {
        let units = self.taken.min(cost.into());
        (self.taken, self.units) = (self.taken - units, self.units + units);
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.units == 0
    }

    /// Gives up the block if it has gone unused. With no time given, it always does.
    pub(crate) fn release_unused(
        &mut self,
        key: &KeyId,
        if_idle_at: Option<Nanos>,
    ) -> Option<Block> {
        if self.units == 0 || if_idle_at.is_some_and(|now| now < self.used_at + PAUSE) {
            return None;
        }
        self.block_size = 0;
        Some(Block::new(
            key.clone(),
            self.round,
            std::mem::take(&mut self.units),
        ))
    }
}

impl Parts {
    /// Spends `cost` units, unless the store must be asked first: then it is `Ok(false)`.
    pub(crate) fn spend_quota(&self, entry: &CachedKey, cost: u32) -> Result<bool, Rejection> {
        let Some(quota) = entry.quota() else {
            return Ok(true);
        };
        let (cost, now, wall) = (u64::from(cost), self.time.monotonic(), self.time.wall());
        let mut state = entry.budget().state.lock();
        let reserved_quota = state.reserved_quota();
        if !self.is_good(reserved_quota, entry, wall) {
            return Ok(false);
        }
        if reserved_quota.units >= cost {
            (
                reserved_quota.units,
                reserved_quota.taken,
                reserved_quota.used_at,
            ) = (
                reserved_quota.units - cost,
                reserved_quota.taken + cost,
                now,
            );
            return Ok(true);
        }
        if reserved_quota
            .exhausted
            .is_some_and(|(until, too_much)| now < until && cost >= too_much)
        {
            let wait = quota.period().end(wall).map(|end| end.since(wall));
            return Err(wait
                .into_iter()
                .fold(Code::QuotaExceeded.into(), Rejection::with_retry_after));
        }
        Ok(false)
    }

    /// Spends `cost` units, reserving blocks as needed.
    pub(crate) async fn reserve_and_spend(
        self: &Arc<Self>,
        entry: &Arc<CachedKey>,
        cost: u32,
    ) -> Result<(), Rejection> {
        let gate = Arc::clone(&entry.budget().state.lock().reserved_quota().gate);
        let spend = async {
            let mut turn = gate.lock_owned().await;
            while !self.spend_quota(entry, cost)? {
                // A task of its own, so that a client who hangs up does not lose the block.
                let (this, entry) = (Arc::clone(self), Arc::clone(entry));
                let reserve = async move {
                    let reserved = tokio::time::timeout(
                        this.loader.timeout,
                        this.reserve(&entry, cost.into()),
                    )
                    .await;
                    let reserved = reserved.unwrap_or_else(|late| Err(late.into()));
                    reserved
                        .map(|()| turn)
                        .map_err(|error| tracing::error!(%error, "could not reserve quota"))
                };
                turn = self
                    .runtime
                    .spawn(reserve)
                    .await
                    .ok()
                    .and_then(Result::ok)
                    .ok_or(Code::Unavailable)?;
            }
            Ok(())
        };
        tokio::time::timeout(self.loader.timeout, spend)
            .await
            .map_err(|_| Code::Unavailable)?
    }

    async fn reserve(&self, entry: &CachedKey, cost: u64) -> Result<(), StoreError> {
        let (Some(sink), Some(key), Some(quota)) = (
            &self.background.flusher.sink,
            entry.budget_key(),
            entry.quota(),
        ) else {
            return Err(StoreError::message("a quota needs a usage sink"));
        };
        let mut ticket = self
            .loader
            .lanes
            .enter(Lane::Known)
            .ok_or_else(|| StoreError::message("too many lookups"))?;
        ticket.wait().await;
        let (epoch, wall) = (self.cache.stamp(0).epoch, self.time.wall());
        let (stale, asked) = {
            let mut state = entry.budget().state.lock();
            let reserved_quota = state.reserved_quota();
            let stale = (!self.is_good(reserved_quota, entry, wall))
                .then(|| reserved_quota.release_unused(key, None))
                .flatten();
            reserved_quota.block_size =
                (reserved_quota.block_size * 2).clamp(FIRST_BLOCK, LARGEST_BLOCK);
            let needed = cost.saturating_sub(reserved_quota.units).max(1);
            (
                stale,
                Reservation::new(key.clone(), quota, wall, needed, reserved_quota.block_size),
            )
        };
        if let Some(block) = stale {
            sink.give_back(&[block]).await?;
        }
        let block = sink.reserve(&asked).await?;

        let mut state = entry.budget().state.lock();
        let (reserved_quota, now) = (state.reserved_quota(), self.time.monotonic());
        if reserved_quota.round != block.round {
            (
                reserved_quota.round,
                reserved_quota.units,
                reserved_quota.taken,
            ) = (block.round, 0, 0);
        }
        reserved_quota.exhausted =
            (block.units == 0).then_some((now + PAUSE, reserved_quota.units + asked.needed));
        reserved_quota.units += block.units;
        reserved_quota.used_at = now;
        reserved_quota.terms = Some(QuotaBasis {
            quota,
            epoch,
            ends_at: quota.period().end(wall),
        });
        Ok(())
    }

    /// Whether the block is of this quota and period, and no change to the key has come since.
    fn is_good(&self, reserved_quota: &ReservedQuota, entry: &CachedKey, wall: Timestamp) -> bool {
        let changed_at = entry
            .budget()
            .changed_at
            .load(Ordering::Acquire)
            .max(self.cache.floor());
        reserved_quota.terms.is_some_and(|terms| {
            Some(terms.quota) == entry.quota()
                && terms.epoch >= changed_at
                && terms.ends_at.is_none_or(|end| wall < end)
        })
    }
}
