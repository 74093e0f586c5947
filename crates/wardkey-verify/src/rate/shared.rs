//! The limits that nodes share, and what a node does while they are out of reach.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use metrics::{Gauge, gauge};
use parking_lot::Mutex;
use tokio::time::Instant;
use wardkey_core::store::{Charge, SharedLevel, SharedLimits, StoreError};
use wardkey_core::{Code, Digest, OwnerId};

use crate::cause::Cause;
use crate::settings::LimitOutage;

/// Bounds an implementation that has no timeout of its own.
const TIMEOUT: Duration = Duration::from_secs(10);
const LOG_INTERVAL: Duration = Duration::from_secs(5);

/// Each answer is `None` if the limits are out of reach and the node is to decide alone.
pub(super) struct SharedLimiter {
    limits: Arc<dyn SharedLimits>,
    outage: LimitOutage,
    /// Whether the last call failed, so that an outage is logged once.
    is_down: AtomicBool,
    /// When an outage was last logged. With one shard of a cluster down, one begins at every other
    /// call.
    logged_at: Mutex<Option<Instant>>,
    /// Whether the present outage was logged, and so its end is to be.
    was_logged: AtomicBool,
    up_gauge: Gauge,
}

impl SharedLimiter {
    pub(super) fn new(limits: Arc<dyn SharedLimits>, outage: LimitOutage) -> Self {
        let up_gauge = gauge!("wardkey_shared_limits_up");
        up_gauge.set(1);
        Self {
            limits,
            outage,
            is_down: AtomicBool::new(false),
            logged_at: Mutex::default(),
            was_logged: AtomicBool::new(false),
            up_gauge,
        }
    }

    pub(super) async fn charge(
        &self,
        owner: &OwnerId,
        levels: &[SharedLevel<'_>],
    ) -> Result<Option<(usize, Charge)>, Cause> {
        self.ask(self.limits.charge_levels(owner, levels)).await
    }

    /// If this fails, the request stays charged.
    pub(super) async fn refund(&self, owner: &OwnerId, levels: &[SharedLevel<'_>]) {
        let _ = self.ask(self.limits.refund_levels(owner, levels)).await;
    }

    pub(super) async fn read(
        &self,
        owner: &OwnerId,
        levels: &[SharedLevel<'_>],
    ) -> Result<Option<Vec<Charge>>, Cause> {
        let answer = self.ask(self.limits.read_levels(owner, levels)).await?;
        Ok(answer.flatten())
    }

    pub(super) async fn is_first(
        &self,
        id: &Digest,
        keep: Duration,
    ) -> Result<Option<bool>, Cause> {
        self.ask(self.limits.is_first(id, keep)).await
    }

    /// Asks whether the limits work, and logs and reports an outage as a request would.
    pub(super) async fn probe(&self) {
        let _ = self.ask(self.limits.probe()).await;
    }

    pub(super) fn is_down(&self) -> bool {
        self.is_down.load(Ordering::Relaxed)
    }

    async fn ask<T>(
        &self,
        call: impl Future<Output = Result<T, StoreError>>,
    ) -> Result<Option<T>, Cause> {
        let answer = tokio::time::timeout(TIMEOUT, call)
            .await
            .unwrap_or_else(|late| Err(late.into()));
        match answer {
            Ok(answer) => {
                self.note_success();
                Ok(Some(answer))
            }
            Err(error) => {
                self.note_failure(&error);
                match self.outage {
                    LimitOutage::Local => Ok(None),
                    LimitOutage::Refuse => Err(Cause::new(Code::Unavailable, "shared_limits_down")),
                }
            }
        }
    }

    fn note_success(&self) {
        // Reading first spares every request a write to one word.
        if self.is_down.load(Ordering::Relaxed) && self.is_down.swap(false, Ordering::Relaxed) {
            self.up_gauge.set(1);
            if self.was_logged.swap(false, Ordering::Relaxed) {
                tracing::info!("the shared rate limits are reachable again");
            }
        }
    }

    fn note_failure(&self, error: &StoreError) {
        if !self.is_down.swap(true, Ordering::Relaxed) {
            self.up_gauge.set(0);
        }
        if self.was_logged.load(Ordering::Relaxed) {
            return;
        }
        let mut logged_at = self.logged_at.lock();
        if logged_at.is_some_and(|at| at.elapsed() < LOG_INTERVAL) {
            return;
        }
        *logged_at = Some(Instant::now());
        self.was_logged.store(true, Ordering::Relaxed);
        let effect = match self.outage {
            LimitOutage::Local => "this node limits alone",
            LimitOutage::Refuse => "keys with a limit get 503",
        };
        tracing::warn!(%error, "cannot reach the shared rate limits; {effect}");
    }
}
