//! Rate limits: each node's own, or those that the nodes share.

mod shared;

use std::sync::Arc;
use std::time::Duration;

use wardkey_core::store::{Charge, SharedLevel, SharedLimits};
use wardkey_core::{Code, Digest, Level, OwnerId, RateLimit, RateStatus, Rejection};

use self::shared::SharedLimiter;
use crate::cause::Cause;
use crate::levels::LevelLimits;
use crate::meter::{Meter, RateWindows};
use crate::settings::LimitOutage;
use crate::time::{Nanos, Time};

const PROBE_INTERVAL: Duration = Duration::from_secs(5);

pub(crate) struct RateLimiter {
    shared: Option<SharedLimiter>,
    time: Time,
}

/// Who decides whether a request is within its rate limits.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Decider {
    ThisNode,
    /// The shared limits, which have already given this answer about this level.
    Shared(Level, Charge),
}

impl RateLimiter {
    pub(crate) fn new(
        shared: Option<Arc<dyn SharedLimits>>,
        outage: LimitOutage,
        time: Time,
    ) -> Self {
        Self {
            shared: shared.map(|limits| SharedLimiter::new(limits, outage)),
            time,
        }
    }

    /// Tries the shared limits, so that a fault in their settings is logged before any request.
    pub(crate) async fn probe(&self) {
        if let Some(shared) = &self.shared {
            shared.probe().await;
        }
    }

    /// Tries the shared limits now, and at intervals while they are down, until this is dropped.
    pub(crate) async fn keep_probing(&self) {
        let Some(shared) = &self.shared else {
            return;
        };
        shared.probe().await;
        loop {
            tokio::time::sleep(PROBE_INTERVAL).await;
            if shared.is_down() {
                shared.probe().await;
            }
        }
    }

    /// Whether a level with these limits needs [`Self::ask_shared`].
    #[inline]
    pub(crate) fn is_shared(&self, limits: &[RateLimit]) -> bool {
        self.shared.is_some() && !limits.is_empty()
    }

    /// Charges the shared limits, if there are any to charge and they can be reached.
    pub(crate) async fn ask_shared(
        &self,
        owner: &OwnerId,
        levels: &[LevelLimits],
    ) -> Result<Decider, Cause> {
        let Some((shared, levels)) = self.shared_part(levels) else {
            return Ok(Decider::ThisNode);
        };
        let Some((position, charge)) = shared.charge(owner, &levels).await? else {
            return Ok(Decider::ThisNode);
        };
        let level = levels.get(position).map(|level| level.counter);
        let level = level.map_or(Level::Key, Level::of_counter);
        Ok(Decider::Shared(level, charge))
    }

    /// Counts one request against a key's limits and its owner's, or refuses it. The caller holds
    /// the key's lock, and nothing takes a key's lock under an owner's.
    #[inline]
    pub(crate) fn charge_key(
        &self,
        windows: &mut RateWindows,
        limits: &[RateLimit],
        owner: Option<(&Meter, &[RateLimit])>,
        now: Nanos,
    ) -> Result<(), Rejection> {
        let of_key = windows.charge(limits, now);
        let Some((meter, owners_limits)) = owner else {
            return of_key.map_err(|refusal| self.reject(Level::Key, refusal));
        };
        let mut owner = meter.lock();
        let Err(refusal) = of_key else {
            return owner
                .windows()
                .charge(owners_limits, now)
                .map_err(|refusal| {
                    windows.refund(limits);
                    self.reject(Level::Owner, refusal)
                });
        };
        Err(match owner.windows().check(owners_limits, now) {
            Err(also) if also.resets_in > refusal.resets_in => self.reject(Level::Owner, also),
            _ => self.reject(Level::Key, refusal),
        })
    }

    /// Counts one request at every level, or at none and refuses it as `rate_limited`.
    #[inline]
    pub(crate) fn charge(
        &self,
        levels: &[LevelLimits],
        decider: Decider,
        now: Nanos,
    ) -> Result<(), Rejection> {
        if let Decider::Shared(level, answer) = decider {
            if !answer.admitted {
                return Err(self.reject(level, answer));
            }
            // Counted here too, so that an outage of the shared limits does not refill them.
            for level in with_rate_limits(levels) {
                level.meter.lock().windows().count(&level.rate_limits, now);
            }
            return Ok(());
        }
        for (position, level) in levels.iter().enumerate() {
            if level.rate_limits.is_empty() {
                continue;
            }
            let charged = level.meter.lock().windows().charge(&level.rate_limits, now);
            if let Err(refusal) = charged {
                refund_here(&levels[..position]);
                return Err(self.longest_wait(level.level, refusal, &levels[position + 1..], now));
            }
        }
        Ok(())
    }

    /// Takes back a request that was charged to these levels, and that another limit has refused.
    pub(crate) async fn refund(&self, owner: &OwnerId, levels: &[LevelLimits]) {
        refund_here(levels);
        if let Some((shared, levels)) = self.shared_part(levels) {
            shared.refund(owner, &levels).await;
        }
    }

    /// Where the caller stands against their tightest limit, after a request has been charged.
    pub(crate) fn status(
        &self,
        levels: &[LevelLimits],
        decider: Decider,
        now: Nanos,
    ) -> Option<RateStatus> {
        let charge = match decider {
            Decider::ThisNode => with_rate_limits(levels)
                .filter_map(|level| {
                    level
                        .meter
                        .lock()
                        .windows()
                        .tightest(&level.rate_limits, now)
                })
                .min_by_key(|charge| charge.remaining)?,
            Decider::Shared(_, answer) => answer,
        };
        Some(self.to_status(charge))
    }

    /// Where each limit of each level stands, in their order.
    pub(crate) async fn read(
        &self,
        owner: &OwnerId,
        levels: &[LevelLimits],
    ) -> Result<Vec<RateStatus>, Cause> {
        let mut readings = None;
        if let Some((shared, levels)) = self.shared_part(levels) {
            readings = shared.read(owner, &levels).await?;
        }
        let readings = readings.unwrap_or_else(|| read_here(levels, self.time.monotonic()));
        Ok(readings
            .into_iter()
            .map(|charge| self.to_status(charge))
            .collect())
    }

    /// Whether no node that shares its limits has seen `id`, which is then remembered for `keep`.
    /// True if this node has to decide alone.
    pub(crate) async fn is_first_anywhere(
        &self,
        id: &Digest,
        keep: Duration,
    ) -> Result<bool, Cause> {
        match &self.shared {
            Some(shared) => Ok(shared.is_first(id, keep).await?.unwrap_or(true)),
            None => Ok(true),
        }
    }

    pub(crate) fn to_status(&self, charge: Charge) -> RateStatus {
        let resets_at = self.time.wall().saturating_add(charge.resets_in);
        RateStatus::new(charge.limit, charge.remaining, resets_at)
    }

    /// The shared limits and the levels to ask them about, if there are both.
    fn shared_part<'a>(
        &self,
        levels: &'a [LevelLimits],
    ) -> Option<(&SharedLimiter, Vec<SharedLevel<'a>>)> {
        let shared = self.shared.as_ref()?;
        let levels: Vec<SharedLevel<'a>> = with_rate_limits(levels)
            .map(|level| SharedLevel::new(level.meter.key(), &level.rate_limits))
            .collect();
        (!levels.is_empty()).then_some((shared, levels))
    }

    /// The rejection for `refusal`, or for a wider level that would keep the caller out for longer.
    #[cold]
    fn longest_wait(
        &self,
        mut level: Level,
        mut refusal: Charge,
        wider: &[LevelLimits],
        now: Nanos,
    ) -> Rejection {
        for other in with_rate_limits(wider) {
            if let Err(also) = other.meter.lock().windows().check(&other.rate_limits, now)
                && also.resets_in > refusal.resets_in
            {
                level = other.level;
                refusal = also;
            }
        }
        self.reject(level, refusal)
    }

    #[cold]
    fn reject(&self, level: Level, refusal: Charge) -> Rejection {
        Rejection::from(Code::RateLimited)
            .with_level(level)
            .with_retry_after(refusal.resets_in)
            .with_rate(self.to_status(refusal))
    }
}

fn with_rate_limits(levels: &[LevelLimits]) -> impl Iterator<Item = &LevelLimits> {
    levels.iter().filter(|level| !level.rate_limits.is_empty())
}

fn refund_here(levels: &[LevelLimits]) {
    for level in with_rate_limits(levels) {
        level.meter.lock().windows().refund(&level.rate_limits);
    }
}

fn read_here(levels: &[LevelLimits], now: Nanos) -> Vec<Charge> {
    let mut readings = Vec::new();
    for level in levels {
        for limit in &level.rate_limits {
            readings.push(level.meter.lock().windows().read(*limit, now));
        }
    }
    readings
}
