//! Limits that nodes share, and what a node does while they are out of reach.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use metrics::{Gauge, gauge};
use wardkey_core::store::{Charge, SharedLimits, StoreError};
use wardkey_core::{Code, Digest, KeyId, RateLimit};

use crate::telemetry::Cause;

/// Bounds an implementation that has no timeout of its own.
const TIMEOUT: Duration = Duration::from_secs(10);

/// What a node does while the shared limits cannot be reached.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum LimitOutage {
    /// Enforce each limit alone, counting what this node has admitted.
    #[default]
    Local,
    /// Answer 503 to keys that have a rate limit, and to signed requests.
    Refuse,
}

pub(crate) struct SharedLimiter {
    limits: Arc<dyn SharedLimits>,
    outage: LimitOutage,
    is_down: AtomicBool,
    up: Gauge,
}

impl SharedLimiter {
    pub(crate) fn new(limits: Arc<dyn SharedLimits>, outage: LimitOutage) -> Self {
        let up = gauge!("wardkey_shared_limits_up");
        up.set(1);
        Self {
            limits,
            outage,
            is_down: false.into(),
            up,
        }
    }

    /// The shared answer, or `None` if the node must decide alone.
    pub(crate) async fn charge(
        &self,
        key: &KeyId,
        limits: &[RateLimit],
    ) -> Result<Option<Charge>, Cause> {
        self.ask(self.limits.charge(key, limits)).await
    }

    /// The shared answer, or `None` if the node must decide alone.
    pub(crate) async fn is_first(
        &self,
        id: &Digest,
        keep: Duration,
    ) -> Result<Option<bool>, Cause> {
        self.ask(self.limits.is_first(id, keep)).await
    }

    async fn ask<T>(
        &self,
        call: impl Future<Output = Result<T, StoreError>>,
    ) -> Result<Option<T>, Cause> {
        let answer = tokio::time::timeout(TIMEOUT, call)
            .await
            .unwrap_or_else(|late| Err(late.into()));
        let is_down = answer.is_err();
        if self.is_down.load(Ordering::Relaxed) != is_down
            && self.is_down.swap(is_down, Ordering::Relaxed) != is_down
        {
            self.up.set(u8::from(!is_down));
            match (&answer, self.outage) {
                (Ok(_), _) => tracing::info!("the shared rate limits are reachable again"),
                (Err(error), LimitOutage::Local) => {
                    tracing::warn!(%error, "cannot reach the shared rate limits; this node limits alone");
                }
                (Err(error), LimitOutage::Refuse) => {
                    tracing::warn!(%error, "cannot reach the shared rate limits; keys with a limit get 503");
                }
            }
        }
        match (answer, self.outage) {
            (Err(_), LimitOutage::Refuse) => {
                Err(Cause::new(Code::Unavailable, "shared_limits_down"))
            }
            (answer, _) => Ok(answer.ok()),
        }
    }
}
