//! The task that runs beside a verifier.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

use crate::follower::Follower;
use crate::telemetry::Telemetry;
use crate::usage::{Blocks, UsageRecorder};

/// It holds no reference to the verifier, so dropping the verifier stops it.
pub(crate) struct Background {
    pub(crate) follower: Option<Follower>,
    pub(crate) flusher: UsageRecorder,
    pub(crate) interval: Duration,
    pub(crate) telemetry: Arc<Telemetry>,
    pub(crate) stopped: watch::Sender<bool>,
}

impl Background {
    /// Follows the log until `stop` is set or dropped, then gives the lease back.
    pub(crate) async fn follow(self: Arc<Self>, mut stop: watch::Receiver<bool>) {
        let Some(follower) = &self.follower else {
            return;
        };
        tokio::select! {
            biased;
            _ = stop.wait_for(|stop| *stop) => {}
            () = follower.run() => {}
        }
        follower.release().await;
    }

    /// Flushes usage every interval, and a last time when `stop` is set or dropped.
    pub(crate) async fn flush(self: Arc<Self>, mut stop: watch::Receiver<bool>) {
        // Nodes that start together flush apart.
        let mut wait = self.interval / 256 * (128 + (self.flusher.node.as_i64() & 127) as u32);
        while tokio::time::timeout(wait, stop.wait_for(|stop| *stop))
            .await
            .is_err()
        {
            wait = self.interval;
            let cached = self.flusher.cache.tidy().await;
            self.telemetry.cached_keys.set(cached as f64);
            if let Err(error) = self.flusher.flush(Blocks::Idle).await {
                tracing::warn!(%error, "could not write usage; it is kept for the next try");
            }
        }
        // A second try gets past a connection that has gone stale.
        if self.flusher.flush(Blocks::All).await.is_err()
            && let Err(error) = self.flusher.flush(Blocks::All).await
        {
            tracing::error!(%error, "could not write the last usage before shutting down");
        }
    }
}
