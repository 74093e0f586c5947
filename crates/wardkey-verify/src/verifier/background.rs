//! The tasks that run beside a verifier: one follows the change log, one writes usage, and one
//! watches the shared limits.

use std::sync::{Arc, Once};
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::watch;
use wardkey_core::NodeId;
use wardkey_core::store::StoreError;

use crate::cache::{KeyCache, TokenCache};
use crate::meter::Release;
use crate::rate::RateLimiter;
use crate::revocations::Revocations;
use crate::telemetry::Telemetry;
use crate::time::Time;
use crate::usage::UsageRecorder;

/// Starts and stops the tasks. They hold no reference to the verifier, and dropping this stops them.
pub(super) struct Background {
    revocations: Arc<Revocations>,
    rate: Arc<RateLimiter>,
    housekeeping: Arc<Housekeeping>,
    runtime: Handle,
    started: Once,
    stop: watch::Sender<bool>,
    has_stopped: watch::Sender<bool>,
}

/// What is done every `interval`: tidying the caches, and writing usage.
pub(super) struct Housekeeping {
    pub(super) node: NodeId,
    pub(super) interval: Duration,
    pub(super) cache: Arc<KeyCache>,
    pub(super) tokens: Option<Arc<TokenCache>>,
    pub(super) usage: Arc<UsageRecorder>,
    pub(super) telemetry: Arc<Telemetry>,
    pub(super) time: Time,
}

impl Background {
    pub(super) fn new(
        revocations: Arc<Revocations>,
        rate: Arc<RateLimiter>,
        housekeeping: Housekeeping,
        runtime: Handle,
    ) -> Self {
        Self {
            revocations,
            rate,
            housekeeping: Arc::new(housekeeping),
            runtime,
            started: Once::new(),
            stop: watch::Sender::new(false),
            has_stopped: watch::Sender::new(false),
        }
    }

    /// The first time, calls `on_start` inside the runtime and then starts the tasks.
    pub(super) fn start(&self, on_start: impl FnOnce()) {
        self.started.call_once(|| {
            let _inside = self.runtime.enter();
            on_start();

            let revocations = Arc::clone(&self.revocations);
            let stop = self.stop.subscribe();
            let following = tokio::spawn(async move { revocations.follow(stop).await });

            let housekeeping = Arc::clone(&self.housekeeping);
            let stop = self.stop.subscribe();
            let tidying = tokio::spawn(async move { housekeeping.run(stop).await });

            let rate = Arc::clone(&self.rate);
            let mut stop = self.stop.subscribe();
            tokio::spawn(async move {
                tokio::select! {
                    _ = stop.wait_for(|stop| *stop) => {}
                    () = rate.keep_probing() => {}
                }
            });

            let has_stopped = self.has_stopped.clone();
            tokio::spawn(async move {
                let _ = tokio::join!(following, tidying);
                has_stopped.send_replace(true);
            });
        });
    }

    /// Writes usage now, in a task that goes on if the caller stops waiting.
    pub(super) async fn flush(&self) -> Result<(), StoreError> {
        let usage = Arc::clone(&self.housekeeping.usage);
        self.runtime
            .spawn(async move { usage.flush(Release::All).await })
            .await?
    }

    /// Stops the tasks and waits for them. Tasks that have not started never will.
    pub(super) async fn shut_down(&self) {
        self.stop.send_replace(true);
        self.revocations.stop_waiting_for_lease();
        self.started.call_once(|| {
            self.has_stopped.send_replace(true);
        });
        let _ = self
            .has_stopped
            .subscribe()
            .wait_for(|has_stopped| *has_stopped)
            .await;
    }
}

impl Housekeeping {
    /// Runs until `stop` is set or dropped, and then writes usage a last time and saves the long
    /// rate-limit windows.
    async fn run(&self, mut stop: watch::Receiver<bool>) {
        // From half an interval to a whole one, so that nodes which start together write apart.
        let mut wait = self.interval / 256 * (128 + (self.node.as_i64() & 127) as u32);
        while tokio::time::timeout(wait, stop.wait_for(|stop| *stop))
            .await
            .is_err()
        {
            wait = self.interval;
            self.telemetry.set_cached_keys(self.cache.tidy().await);
            if let Some(tokens) = &self.tokens {
                tokens.tidy(self.time.wall()).await;
            }
            if let Err(error) = self.usage.flush(Release::Idle).await {
                tracing::warn!(%error, "could not write usage; it is kept for the next try");
            }
        }
        // A second try gets past a connection that has gone stale.
        if self.usage.flush(Release::All).await.is_err()
            && let Err(error) = self.usage.flush(Release::All).await
        {
            tracing::error!(%error, "could not write the last usage before shutting down");
        }
        if let Err(error) = self.usage.save_windows().await {
            tracing::warn!(%error, "could not save the long rate limits, so they start afresh");
        }
    }
}
