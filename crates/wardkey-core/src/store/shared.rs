use std::time::Duration;

use super::StoreError;
use crate::{Digest, KeyId, OwnerId, RateLimit, async_trait};

/// Short-lived state that all nodes share: rate limits, and the ids of signed requests.
///
/// This state is on the path of every request by a key that has a limit, so each call must fail
/// quickly when it cannot be answered.
///
/// ```
/// use std::collections::HashMap;
/// use std::sync::Mutex;
/// use std::time::{Duration, Instant};
/// use wardkey_core::store::{Charge, SharedLimits, StoreError};
/// use wardkey_core::{Digest, KeyId, RateLimit, async_trait};
///
/// /// Shares limits among the verifiers of one process. A real one also forgets old requests.
/// #[derive(Default)]
/// struct MemoryLimits {
///     requests: Mutex<HashMap<KeyId, Vec<Instant>>>,
///     seen_until: Mutex<HashMap<Digest, Instant>>,
/// }
///
/// #[async_trait]
/// impl SharedLimits for MemoryLimits {
///     async fn charge(&self, key: &KeyId, limits: &[RateLimit]) -> Result<Charge, StoreError> {
///         let mut requests = self.requests.lock().unwrap();
///         let times = requests.entry(key.clone()).or_default();
///         let now = Instant::now();
///         let charges = limits.iter().map(|rate| {
///             let recent = &times[times.partition_point(|at| now - *at >= rate.window())..];
///             let wait = rate.window() - (now - *recent.first().unwrap_or(&now));
///             match rate.limit().checked_sub(recent.len() as u32 + 1) {
///                 Some(remaining) => Charge::admitted(rate.limit(), remaining, wait),
///                 None => Charge::refused(rate.limit(), wait),
///             }
///         });
///         // A refusal comes first, then the fewest requests left, then the longest wait.
///         let tightest = charges
///             .min_by_key(|c| (c.admitted, c.remaining, std::cmp::Reverse(c.resets_in)))
///             .ok_or_else(|| StoreError::message("there is no limit to charge"))?;
///         if tightest.admitted {
///             times.push(now);
///         }
///         Ok(tightest)
///     }
///
///     async fn is_first(&self, id: &Digest, keep: Duration) -> Result<bool, StoreError> {
///         let mut seen_until = self.seen_until.lock().unwrap();
///         let now = Instant::now();
///         seen_until.retain(|_, until| *until > now);
///         Ok(seen_until.insert(*id, now + keep).is_none())
///     }
/// }
///
/// # let example = async {
/// let shared = MemoryLimits::default();
/// let key = "key_1".parse()?;
/// let limits = [RateLimit::per_minute(1)];
/// assert!(shared.charge(&key, &limits).await?.admitted);
/// assert!(!shared.charge(&key, &limits).await?.admitted);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// # };
/// # let mut cx = std::task::Context::from_waker(std::task::Waker::noop());
/// # assert!(matches!(std::pin::pin!(example).poll(&mut cx), std::task::Poll::Ready(Ok(()))));
/// ```
#[async_trait]
pub trait SharedLimits: Send + Sync + 'static {
    /// Atomically charges one request to every limit, or to none. `limits` is never empty.
    ///
    /// # Errors
    ///
    /// Fails if the shared state cannot be reached.
    async fn charge(&self, key: &KeyId, limits: &[RateLimit]) -> Result<Charge, StoreError>;

    /// Atomically charges one request to every limit of every level, or to none. `levels` is never
    /// empty. The answer is about the tightest limit, and has the position of its level.
    ///
    /// By default it calls [`charge`](Self::charge) for each level in turn, so a refusal at one
    /// level still costs a request at those before it.
    ///
    /// # Errors
    ///
    /// Fails if the shared state cannot be reached. The default also fails if `levels` is empty.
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
    /// it. By default the request stays charged.
    ///
    /// # Errors
    ///
    /// Fails if the shared state cannot be reached.
    async fn refund_levels(
        &self,
        _owner: &OwnerId,
        _levels: &[SharedLevel<'_>],
    ) -> Result<(), StoreError> {
        Ok(())
    }

    /// Reads what is left of each limit of each level, in their order, and charges nothing. By
    /// default the answer is `None`, and a node shows its own counts.
    ///
    /// # Errors
    ///
    /// Fails if the shared state cannot be reached.
    async fn read_levels(
        &self,
        _owner: &OwnerId,
        _levels: &[SharedLevel<'_>],
    ) -> Result<Option<Vec<Charge>>, StoreError> {
        Ok(None)
    }

    /// Whether no node has asked about `id` before. The id is then remembered for `keep`.
    ///
    /// # Errors
    ///
    /// Fails if the shared state cannot be reached.
    async fn is_first(&self, id: &Digest, keep: Duration) -> Result<bool, StoreError>;

    /// Checks that the shared state can be used, and changes nothing. A node asks at its start and
    /// during an outage, so that a fault shows before any request. By default this succeeds.
    ///
    /// # Errors
    ///
    /// Fails if the shared state cannot be reached.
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

/// The result of charging a request to shared rate limits, with what is left of the tightest limit.
///
/// [`SharedLimits`] has an example.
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
    /// The result for a request that was charged.
    pub fn admitted(limit: u32, remaining: u32, resets_in: Duration) -> Self {
        Self {
            admitted: true,
            limit,
            remaining,
            resets_in,
        }
    }

    /// The result for a request that was not charged, with the time until every limit has room.
    pub fn refused(limit: u32, wait: Duration) -> Self {
        Self {
            admitted: false,
            limit,
            remaining: 0,
            resets_in: wait,
        }
    }
}
