use std::time::Duration;

use super::StoreError;
use crate::{Digest, KeyId, RateLimit, async_trait};

/// Short-lived state that all nodes share: rate limits, and the ids of signed requests.
///
/// It is on the path of every request by a key that has a limit, so each call must fail quickly
/// when it cannot be answered.
#[async_trait]
pub trait SharedLimits: Send + Sync + 'static {
    /// Atomically charges one request to every limit, or to none. `limits` is never empty.
    async fn charge(&self, key: &KeyId, limits: &[RateLimit]) -> Result<Charge, StoreError>;

    /// Whether no node has asked about `id` before. The id is then remembered for `keep`.
    async fn is_first(&self, id: &Digest, keep: Duration) -> Result<bool, StoreError>;

    /// Checks that the other calls would work, and changes nothing. A node asks at its start and
    /// during an outage, so that a fault shows before any request. By default this succeeds.
    async fn probe(&self) -> Result<(), StoreError> {
        Ok(())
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
