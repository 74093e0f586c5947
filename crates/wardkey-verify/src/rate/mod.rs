//! Rate limits: each node's own, or those that the nodes share.

mod shared;

use std::sync::Arc;
use std::time::Duration;

use wardkey_core::store::{Charge, SharedLimits};
use wardkey_core::{Code, Digest, KeyId, RateLimit, RateStatus, Rejection};

use self::shared::SharedLimiter;
use crate::cause::Cause;
use crate::meter::RateWindows;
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
    /// The shared limits, which have already given this answer.
    Shared(Charge),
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

    /// Whether a key with these limits needs [`Self::ask_shared`].
    #[inline]
    pub(crate) fn is_shared(&self, limits: &[RateLimit]) -> bool {
        self.shared.is_some() && !limits.is_empty()
    }

    /// Charges the shared limits, if there are any to charge and they can be reached.
    pub(crate) async fn ask_shared(
        &self,
        key: &KeyId,
        limits: &[RateLimit],
    ) -> Result<Decider, Cause> {
        let answer = match &self.shared {
            Some(shared) if !limits.is_empty() => shared.charge(key, limits).await?,
            _ => None,
        };
        Ok(answer.map_or(Decider::ThisNode, Decider::Shared))
    }

    /// Counts one request in the key's windows, or refuses it as `rate_limited`.
    #[inline]
    pub(crate) fn charge(
        &self,
        windows: &mut RateWindows,
        limits: &[RateLimit],
        decider: Decider,
        now: Nanos,
    ) -> Result<(), Rejection> {
        match decider {
            Decider::ThisNode => windows
                .charge(limits, now)
                .map_err(|refusal| self.reject(refusal)),
            Decider::Shared(answer) if answer.admitted => {
                // Counted here too, so that an outage of the shared limits does not refill them.
                windows.count(limits, now);
                Ok(())
            }
            Decider::Shared(refusal) => Err(self.reject(refusal)),
        }
    }

    /// Where the key stands against its tightest limit, after a request has been charged.
    pub(crate) fn status(
        &self,
        windows: &mut RateWindows,
        limits: &[RateLimit],
        decider: Decider,
        now: Nanos,
    ) -> Option<RateStatus> {
        let charge = match decider {
            Decider::ThisNode => windows.tightest(limits, now)?,
            Decider::Shared(answer) => answer,
        };
        Some(self.to_status(charge))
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

    #[cold]
    fn reject(&self, refusal: Charge) -> Rejection {
        Rejection::from(Code::RateLimited)
            .with_retry_after(refusal.resets_in)
            .with_rate(self.to_status(refusal))
    }

    fn to_status(&self, charge: Charge) -> RateStatus {
        let resets_at = self.time.wall().saturating_add(charge.resets_in);
        RateStatus::new(charge.limit, charge.remaining, resets_at)
    }
}
