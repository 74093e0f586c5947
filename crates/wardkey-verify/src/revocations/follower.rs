//! Follows the change log, and holds the lease that lets this node trust its cache.
//!
//! A writer commits a change and then waits for every node whose lease is live. So a node has either
//! acknowledged the change, or stopped trusting its cache. [`Follower::sync`] keeps that true.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::RwLock;
use tokio::sync::{Mutex, watch};
use tokio::time::timeout;
use wardkey_core::KeyFormat;
use wardkey_core::store::{Change, ChangeFeed, ChangePage, Lease, StoreError};

use crate::cache::{KeyCache, LeaseState};
use crate::lost_writes::LostWrites;
use crate::telemetry::Telemetry;
use crate::time::{Nanos, Time, nanos};

/// A node that is further behind than this drops its cache instead of reading on.
const PAGE_SIZE: u32 = 10_000;
/// Ahead of any log, so that the first read drops whatever was cached before it.
const UNKNOWN_POSITION: u64 = i64::MAX as u64;
const RENEWALS_PER_LEASE: u32 = 10;
/// How far a standby that takes over is taken to have lagged, if it has lost no log entry.
const STANDBY_LAG: Duration = Duration::from_secs(60);
const RETRY_PAUSE: Duration = Duration::from_millis(200);

pub(crate) struct FeedSettings {
    pub(crate) feed: Arc<dyn ChangeFeed>,
    pub(crate) lease: Lease,
    /// The bound on each call to the feed.
    pub(crate) timeout: Duration,
    pub(crate) lost_writes: Arc<LostWrites>,
}

pub(super) struct Follower {
    feed: Arc<dyn ChangeFeed>,
    lease: Lease,
    timeout: Duration,
    /// On this node's monotonic clock. It is 0 before the first lease and after the last.
    lease_ends_at: AtomicU64,
    progress: Mutex<Progress>,
    head: watch::Sender<Head>,
    imported_formats: RwLock<Option<Arc<Vec<KeyFormat>>>>,
    /// Whether the first attempt to take the lease has ended, in success or not.
    has_tried: watch::Sender<bool>,
    lost_writes: Arc<LostWrites>,
    cache: Arc<KeyCache>,
    changed: watch::Sender<()>,
    time: Time,
    telemetry: Arc<Telemetry>,
}

/// The log as it was last read.
#[derive(Clone, Copy, Default)]
struct Head {
    position: u64,
    /// How often the log has gone back.
    rewinds: u64,
}

struct Progress {
    /// The log position up to which changes have reached the cache.
    applied: u64,
    /// The tag of the entry at that position.
    applied_tag: Option<u64>,
    /// Whether the store is known to have that position for this node.
    is_acknowledged: bool,
    renew_at: Nanos,
    synced_at: Nanos,
    is_released: bool,
    formats_are_stale: bool,
}

impl Follower {
    pub(super) fn new(
        settings: FeedSettings,
        cache: Arc<KeyCache>,
        changed: watch::Sender<()>,
        time: Time,
        telemetry: Arc<Telemetry>,
    ) -> Self {
        let progress = Progress {
            applied: UNKNOWN_POSITION,
            applied_tag: None,
            is_acknowledged: false,
            renew_at: 0,
            synced_at: time.monotonic(),
            is_released: false,
            formats_are_stale: true,
        };
        Self {
            feed: settings.feed,
            lease: settings.lease,
            timeout: settings.timeout,
            lost_writes: settings.lost_writes,
            lease_ends_at: AtomicU64::new(0),
            progress: Mutex::new(progress),
            head: watch::Sender::default(),
            imported_formats: RwLock::default(),
            has_tried: watch::Sender::new(false),
            cache,
            changed,
            time,
            telemetry,
        }
    }

    #[inline]
    pub(super) fn lease_at(&self, now: Nanos) -> LeaseState {
        if now < self.lease_ends_at.load(Ordering::Acquire) {
            LeaseState::Held
        } else {
            LeaseState::Lapsed
        }
    }

    pub(super) fn imported_formats(&self) -> Option<Arc<Vec<KeyFormat>>> {
        self.imported_formats.read().clone()
    }

    /// Follows the log until this future is dropped.
    pub(super) async fn run(&self) {
        let interval = self.lease.duration / RENEWALS_PER_LEASE;
        let mut was_failing = false;
        loop {
            let result = self.sync().await;
            self.end_first_attempt();
            match result {
                Ok(position) => {
                    if was_failing {
                        tracing::info!("the change log is reachable again");
                    }
                    was_failing = false;
                    let _ = timeout(interval, self.feed.wake(position)).await;
                }
                Err(error) => {
                    if !was_failing {
                        tracing::warn!(
                            %error,
                            "cannot follow the change log; cached keys work until the lease ends"
                        );
                    }
                    was_failing = true;
                    tokio::time::sleep(RETRY_PAUSE.min(interval)).await;
                }
            }
        }
    }

    /// Renews the lease if that is due, then applies the log. Returns the position reached.
    ///
    /// The order of the steps is what makes a revoke safe:
    ///
    /// 1. The clock is read before the renewal, so the lease in the store outlasts the node's trust.
    /// 2. The log is read after the renewal, so a writer who did not wait for this node had
    ///    committed before the read.
    /// 3. Trust is extended, and the position acknowledged, only once the changes are applied.
    ///
    /// If the log turns out to have gone back, the steps are taken again at once, with a renewal.
    pub(super) async fn sync(&self) -> Result<u64, StoreError> {
        let mut progress = self.progress.lock().await;
        if progress.is_released {
            return Err(StoreError::message("the verifier has shut down"));
        }
        let mut result = self.renew_and_apply(&mut progress).await;
        if result.is_ok() && progress.renew_at == 0 {
            result = self.renew_and_apply(&mut progress).await;
        }
        if result.is_err() {
            // The server that answers next may be another, which has not heard of this lease.
            progress.renew_at = 0;
            let since = progress.synced_at.saturating_sub(nanos(STANDBY_LAG));
            self.lost_writes.suspect_since(since);
        }
        result
    }

    async fn renew_and_apply(&self, progress: &mut Progress) -> Result<u64, StoreError> {
        let began_at = self.time.monotonic();
        self.telemetry.set_feed_lag(Duration::from_nanos(
            began_at.saturating_sub(progress.synced_at),
        ));
        let mut renewal = if began_at >= progress.renew_at {
            Some(self.bounded(self.feed.renew(&self.lease)).await)
        } else {
            None
        };

        // Read even if the renewal failed: a store that is too busy to write can still be read.
        let page = self
            .bounded(self.feed.changes(progress.applied, PAGE_SIZE))
            .await?;
        if progress.has_log_gone_back(&page) {
            // The renewal may have come before the restore.
            renewal = None;
            self.note_rewind(progress);
            self.apply(progress, &[Change::Everything], &page).await;
        } else if page.head != progress.applied {
            let changes = progress.changes_in(&page);
            self.apply(progress, &changes, &page).await;
        }
        if progress.formats_are_stale {
            let formats = self.bounded(self.feed.key_formats()).await?;
            *self.imported_formats.write() = Some(Arc::new(formats));
            progress.formats_are_stale = false;
        }
        progress.synced_at = began_at;

        if let Some(renewal) = renewal {
            renewal?;
            let duration = nanos(self.lease.duration);
            self.lease_ends_at
                .store(began_at.saturating_add(duration), Ordering::Release);
            progress.renew_at = began_at.saturating_add(duration / u64::from(RENEWALS_PER_LEASE));
            // The node's row may be new, or an earlier acknowledgement lost or overtaken.
            progress.is_acknowledged = false;
        }
        if !progress.is_acknowledged {
            let (node, position) = (self.lease.node, progress.applied);
            let acknowledgement = match progress.applied_tag {
                Some(tag) => self.feed.acknowledge_tagged(node, position, tag),
                None => self.feed.acknowledge(node, position),
            };
            self.bounded(acknowledgement).await?;
            progress.is_acknowledged = true;
        }
        Ok(progress.applied)
    }

    /// Stops trusting the cache for good, and only then gives the lease back.
    pub(super) async fn release(&self) {
        let mut progress = self.progress.lock().await;
        progress.is_released = true;
        self.lease_ends_at.store(0, Ordering::Release);
        self.end_first_attempt();
        if let Err(error) = self.bounded(self.feed.release(self.lease.node)).await {
            tracing::warn!(%error, "could not give the lease back; it will run out by itself");
        }
    }

    /// Waits, within the timeout, for the first attempt to take the lease.
    pub(super) async fn first_attempt(&self) {
        if !*self.has_tried.borrow() {
            let mut has_tried = self.has_tried.subscribe();
            let _ = timeout(self.timeout, has_tried.wait_for(|has_tried| *has_tried)).await;
        }
    }

    pub(super) fn end_first_attempt(&self) {
        if !*self.has_tried.borrow() {
            self.has_tried.send_replace(true);
        }
    }

    /// Resolves once the log has been read past `position`, or has gone back.
    pub(super) async fn log_grown_past(&self, position: u64) {
        let mut head = self.head.subscribe();
        let rewinds = head.borrow().rewinds;
        let _ = head
            .wait_for(|head| head.position > position || head.rewinds > rewinds)
            .await;
    }

    /// The database may have lost this node's lease along with the log's end, and writers would
    /// then not wait for this node. So its trust ends until the next renewal.
    fn note_rewind(&self, progress: &mut Progress) {
        tracing::warn!(
            "the last change that this node applied is no longer in the log, as after a restore \
             or a failover; it drops its cache"
        );
        self.lease_ends_at.store(0, Ordering::Release);
        progress.renew_at = 0;
        self.lost_writes.suspect_since(0);
        self.head.send_modify(|head| head.rewinds += 1);
    }

    /// Passes `changes` to the cache, and moves this node's position to the head of `page`.
    async fn apply(&self, progress: &mut Progress, changes: &[Change], page: &ChangePage) {
        if changes
            .iter()
            .any(|change| matches!(change, Change::Import | Change::Everything))
        {
            progress.formats_are_stale = true;
        }
        let mut plans = None;
        if changes.contains(&Change::Plans) {
            plans = self
                .bounded(self.feed.plan_limits())
                .await
                .inspect_err(|error| {
                    tracing::warn!(%error, "cannot read the plans, so every key is loaded again");
                })
                .ok();
        }
        self.cache.apply(changes, plans);
        self.changed.send_replace(());
        progress.applied = page.head;
        progress.applied_tag = page.head_tag;
        progress.is_acknowledged = false;
        self.head.send_modify(|head| head.position = page.head);
    }

    async fn bounded<T>(
        &self,
        call: impl Future<Output = Result<T, StoreError>>,
    ) -> Result<T, StoreError> {
        timeout(self.timeout, call).await?
    }
}

impl Progress {
    /// Whether the last entry that was applied has left the log. Another may have its number.
    fn has_log_gone_back(&self, page: &ChangePage) -> bool {
        let is_same_entry = page.after_tag == self.applied_tag;
        self.applied != UNKNOWN_POSITION && (page.head < self.applied || !is_same_entry)
    }

    /// The changes since the last one that was applied. If some are missing, as from a log that was
    /// pruned, anything may have changed.
    fn changes_in(&self, page: &ChangePage) -> Vec<Change> {
        let numbers = page.changes.iter().map(|(number, _)| *number);
        if page.head > self.applied && numbers.eq(self.applied + 1..=page.head) {
            page.changes
                .iter()
                .map(|(_, change)| change.clone())
                .collect()
        } else {
            vec![Change::Everything]
        }
    }
}
