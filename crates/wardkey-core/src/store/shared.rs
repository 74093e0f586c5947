use std::time::Duration;

use super::StoreError;
use crate::{Digest, KeyId, OwnerId, RateLimit, async_trait};

/// Short-lived state that all nodes share: rate limits, and the ids of signed requests.
///
/// It is on the path of every request by a key that has a limit, so each call must fail quickly
/// when it cannot be answered.
#[async_trait]
pub trait SharedLimits: Send + Sync + 'static {
    /// Atomically charges one request to every limit, or to none. `limits` is never empty.
    async fn charge(&self, key: &KeyId, limits: &[RateLimit]) -> Result<Charge, StoreError>;

    /// Atomically charges one request to every limit of every level, or to none. `levels` is never
    /// empty. The answer is about the tightest limit, and has the position of its level.
    ///
    /// By default it calls [`charge`](Self::charge) for each level in turn, so a refusal at one
    /// level still costs a request at those before it.
    async fn charge_levels(
        &self,
        _owner: &OwnerId,
        levels: &[SharedLevel<'_>],
    ) -> Result<(usize, Charge), StoreError> {
        let mut tightest: Option<(usize, Charge)> = None;
        for (position, level) in levels.iter().enumerate() {
            let charge = self.charge(level.counter, level.limits).await?;
            if !charge.admitted {
                return Ok((position, charge));
            }
            if tightest.is_none_or(|(_, other)| charge.remaining < other.remaining) {
                tightest = Some((position, charge));
            }
        }
        tightest.ok_or_else(|| StoreError::message("there is no level to charge"))
    }

    /// Takes one request back from every limit of these levels, after another limit has refused
    /// it. By default it stays charged.
    async fn refund_levels(
        &self,
        _owner: &OwnerId,
        _levels: &[SharedLevel<'_>],
    ) -> Result<(), StoreError> {
        Ok(())
    }

    /// Where each limit of each level stands, in their order, with nothing charged. By default the
    /// answer is `None`, and a node shows its own counts.
    async fn read_levels(
        &self,
        _owner: &OwnerId,
        _levels: &[SharedLevel<'_>],
    ) -> Result<Option<Vec<Charge>>, StoreError> {
        Ok(None)
    }

    /// Whether no node has asked about `id` before. The id is then remembered for `keep`.
    async fn is_first(&self, id: &Digest, keep: Duration) -> Result<bool, StoreError>;

    /// Checks that the other calls would work, and changes nothing. A node asks at its start and
    /// during an outage, so that a fault shows before any request. By default this succeeds.
    async fn probe(&self) -> Result<(), StoreError> {
        Ok(())
    }
}

/// The rate limits of one level of a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SharedLevel<'a> {
    /// The [counter](crate::Level::counter) of the key, agent, owner or route.
    pub counter: &'a KeyId,
    /// The level's limits, of which there is at least one.
    pub limits: &'a [RateLimit],
}

impl<'a> SharedLevel<'a> {
    /// The level that counts requests against `limits` under `counter`.
    pub fn new(counter: &'a KeyId, limits: &'a [RateLimit]) -> Self {
        Self { counter, limits }
    }
}

/// The answer to a charge, and where the key stands against its tightest limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Charge {
    /// Whether the request was charged.
    pub admitted: bool,
    /// How many requests the limit allows in its window.
    pub limit: u32,
    /// How many requests are left in the limit's window.
    pub remaining: u32,
    /// The time until more requests are available.
    pub resets_in: Duration,
}

impl Charge {
    /// A request that was charged.
    pub fn admitted(limit: u32, remaining: u32, resets_in: Duration) -> Self {
        Self {
            admitted: true,
            limit,
            remaining,
            resets_in,
        }
    }

    /// A request that was not charged, with the time until every limit has room.
    pub fn refused(limit: u32, wait: Duration) -> Self {
        Self {
            admitted: false,
            limit,
            remaining: 0,
            resets_in: wait,
        }
    }
}
