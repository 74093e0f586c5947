//! The node's side of confirmed revocation: it follows the change log and holds a lease.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, watch};
use tokio::time::timeout;
use wardkey_core::store::{Change, ChangeFeed, ChangePage, Lease, StoreError};

use wardkey_core::KeyFormat;

use crate::cache::KeyCache;
use crate::telemetry::Telemetry;
use crate::time::{Nanos, Time, nanos};

/// A node that is further behind than this drops its cache instead of reading on.
const PAGE: u32 = 10_000;
/// Ahead of any log, so that the first read drops whatever was cached before it.
const UNKNOWN_POSITION: u64 = i64::MAX as u64;
const RENEWALS_PER_LEASE: u32 = 10;
const RETRY_PAUSE: Duration = Duration::from_millis(200);

pub(crate) struct Follower {
    pub(crate) feed: Arc<dyn ChangeFeed>,
    /// The last head that was read.
    pub(crate) head: watch::Sender<u64>,
    lease: Lease,
    cache: Arc<KeyCache>,
    time: Time,
    telemetry: Arc<Telemetry>,
    timeout: Duration,
    progress: Mutex<Progress>,
    /// What imports have registered; `None` until it has been read.
    pub(crate) formats: parking_lot::RwLock<Option<Vec<KeyFormat>>>,
    /// Whether the first attempt to take the lease has ended.
    tried: watch::Sender<bool>,
}

struct Progress {
    applied: u64,
    acknowledged: Option<u64>,
    renew_at: Nanos,
    synced_at: Nanos,
    released: bool,
    formats_are_stale: bool,
}

impl Follower {
    pub(crate) fn new(
        feed: Arc<dyn ChangeFeed>,
        lease: Lease,
        cache: Arc<KeyCache>,
        time: Time,
        telemetry: Arc<Telemetry>,
        timeout: Duration,
    ) -> Self {
        let progress = Mutex::new(Progress {
            applied: UNKNOWN_POSITION,
            acknowledged: None,
            renew_at: 0,
            synced_at: time.monotonic(),
            released: false,
            formats_are_stale: true,
        });
        Self {
            feed,
            lease,
            cache,
            time,
            telemetry,
            timeout,
            progress,
            tried: watch::Sender::new(false),
            formats: Default::default(),
            head: watch::Sender::new(0),
        }
    }

    /// Follows the log until dropped.
    pub(crate) async fn run(&self) {
        let interval = self.lease.duration / RENEWALS_PER_LEASE;
        let mut failing = false;
        loop {
            let result = self.sync().await;
            self.tried
                .send_if_modified(|tried| !std::mem::replace(tried, true));
            match result {
                Ok(position) => {
                    if std::mem::take(&mut failing) {
                        tracing::info!("the change log is reachable again");
                    }
                    let _ = timeout(interval, self.feed.wake(position)).await;
                }
                Err(error) => {
                    if !std::mem::replace(&mut failing, true) {
                        tracing::warn!(
                            %error,
                            "cannot follow the change log; cached keys work until the lease ends"
                        );
                    }
                    tokio::time::sleep(RETRY_PAUSE.min(interval)).await;
                }
            }
        }
    }

    /// Waits, within the timeout, for the first attempt to take the lease.
    pub(crate) async fn first_attempt(&self) {
        if !*self.tried.borrow() {
            let _ = timeout(
                self.timeout,
                self.tried.subscribe().wait_for(|tried| *tried),
            )
            .await;
        }
    }

    /// Renews the lease if that is due, then applies the log. Returns the position reached.
    pub(crate) async fn sync(&self) -> Result<u64, StoreError> {
        let mut progress = self.progress.lock().await;
        if progress.released {
            return Err(StoreError::message("the verifier has shut down"));
        }
        // The order is the proof. The clock is noted before the renewal, so the row outlasts the
        // node's trust. The log is read after it, so a writer who did not wait for this node
        // committed before the read.
        let noted = self.time.monotonic();
        let age = Duration::from_nanos(noted.saturating_sub(progress.synced_at));
        self.telemetry.feed_lag.set(age);
        let mut renewed = Ok(false);
        if noted >= progress.renew_at {
            renewed = self
                .bounded(self.feed.renew(&self.lease))
                .await
                .map(|()| true);
        }
        // Read even if the renewal failed: a store that is too busy to write can still be read.
        let page = self
            .bounded(self.feed.changes(progress.applied, PAGE))
            .await?;
        self.apply(&mut progress, page);
        if progress.formats_are_stale {
            let formats = self.bounded(self.feed.key_formats()).await?;
            *self.formats.write() = Some(formats);
            progress.formats_are_stale = false;
        }
        progress.synced_at = noted;
        if renewed? {
            let duration = nanos(self.lease.duration);
            self.cache.trust_until(noted.saturating_add(duration));
            progress.renew_at = noted.saturating_add(duration / u64::from(RENEWALS_PER_LEASE));
            // The row may be new, or an earlier acknowledgement lost or overtaken.
            progress.acknowledged = None;
        }
        if progress.acknowledged != Some(progress.applied) {
            self.bounded(self.feed.acknowledge(self.lease.node, progress.applied))
                .await?;
            progress.acknowledged = Some(progress.applied);
        }
        Ok(progress.applied)
    }

    /// Stops trusting the cache for good, and then gives the lease back.
    pub(crate) async fn release(&self) {
        let mut progress = self.progress.lock().await;
        progress.released = true;
        self.cache.trust_until(0);
        self.tried.send_replace(true);
        if let Err(error) = self.bounded(self.feed.release(self.lease.node)).await {
            tracing::warn!(%error, "could not give the lease back; it will run out by itself");
        }
    }

    fn apply(&self, progress: &mut Progress, page: ChangePage) {
        if page.head == progress.applied {
            return;
        }
        // Entries are missing if the log was pruned, or restored from a backup.
        let numbers = page.changes.iter().map(|(number, _)| *number);
        if page.head > progress.applied && numbers.eq(progress.applied + 1..=page.head) {
            let changes: Vec<Change> = page.changes.into_iter().map(|(_, change)| change).collect();
            progress.formats_are_stale |= changes
                .iter()
                .any(|it| matches!(it, Change::Import | Change::Everything));
            self.cache.apply(&changes);
        } else {
            progress.formats_are_stale = true;
            self.cache.apply(&[Change::Everything]);
        }
        progress.applied = page.head;
        self.head.send_replace(page.head);
    }

    async fn bounded<T>(
        &self,
        call: impl Future<Output = Result<T, StoreError>>,
    ) -> Result<T, StoreError> {
        timeout(self.timeout, call).await?
    }
}
