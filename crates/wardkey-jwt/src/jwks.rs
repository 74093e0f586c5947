//! A key set that is kept fresh. The last good one outlasts an outage.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Once};
use std::time::Duration;

use parking_lot::RwLock;
use tokio::sync::Mutex;
use tokio::time::Instant;

use crate::fetch::Fetcher;
use crate::keys::KeySet;

/// Tokens with an unknown `kid` cause at most one fetch in this time.
const REFETCH_PAUSE: Duration = Duration::from_secs(10);
/// While fetches fail, tokens cause at most one in this time.
const RETRY_PAUSE: Duration = Duration::from_secs(1);

pub(crate) struct Jwks {
    fetcher: Fetcher,
    interval: Duration,
    current: RwLock<Option<Arc<KeySet>>>,
    /// The earliest time at which a token may cause a fetch. The lock is held during every fetch.
    fetch_lock: Mutex<Option<Instant>>,
    /// Whether the latest fetch failed.
    is_failing: AtomicBool,
    started: Once,
}

impl Jwks {
    pub(crate) fn new(fetcher: Fetcher, interval: Duration) -> Self {
        Self {
            fetcher,
            interval,
            current: RwLock::default(),
            fetch_lock: Mutex::default(),
            is_failing: AtomicBool::new(false),
            started: Once::new(),
        }
    }

    pub(crate) fn fetcher(&self) -> &Fetcher {
        &self.fetcher
    }

    /// Fetches now and at every interval, until dropped.
    pub(crate) fn start_refreshing(self: &Arc<Self>) {
        let weak = Arc::downgrade(self);
        let task = async move {
            let mut is_first_round = true;
            while let Some(jwks) = weak.upgrade() {
                let fetch_lock = jwks.fetch_lock.lock().await;
                // A token may have caused a fetch before this task first ran.
                let is_loaded = is_first_round && jwks.current.read().is_some();
                is_first_round = false;
                let pause = if is_loaded || jwks.refresh().await.is_ok() {
                    jwks.interval
                } else {
                    REFETCH_PAUSE.min(jwks.interval)
                };
                drop(fetch_lock);
                drop(jwks);
                tokio::time::sleep(pause).await;
            }
        };
        self.started.call_once(|| drop(tokio::spawn(task)));
    }

    /// The key set, fetched again first if it lacks `id` and a fetch is allowed.
    ///
    /// Returns `None` if the set lacks `id` and the issuer cannot be asked, since the key may be new.
    pub(crate) async fn keys_for(&self, id: Option<&str>) -> Option<Arc<KeySet>> {
        let current = || self.current.read().clone();
        let fitting =
            || current().filter(|keys| id.map_or(!keys.is_empty(), |id| keys.may_have(id)));
        if let Some(keys) = fitting() {
            return Some(keys);
        }
        let is_failing = || self.is_failing.load(Ordering::Relaxed);
        // Tokens do not queue behind a fetch that will most likely time out.
        let mut next = match is_failing() {
            true => self.fetch_lock.try_lock().ok()?,
            false => self.fetch_lock.lock().await,
        };
        if fitting().is_none() && next.is_none_or(|next| next <= Instant::now()) {
            let had_keys = current().is_some();
            // Set first too, so that a client who hangs up has still used a turn.
            *next = Some(Instant::now() + RETRY_PAUSE);
            *next = match self.refresh().await {
                Ok(()) => had_keys.then(|| Instant::now() + REFETCH_PAUSE),
                Err(_) => Some(Instant::now() + RETRY_PAUSE),
            };
        }
        fitting().or_else(|| current().filter(|_| !is_failing()))
    }

    /// Replaces the key set. A failure is logged here, and leaves the last good set in use.
    async fn refresh(&self) -> Result<(), String> {
        let fetched = self.fetcher.fetch().await;
        self.is_failing.store(fetched.is_err(), Ordering::Relaxed);
        let issuer = self.fetcher.issuer();
        let mut keys = fetched
            .inspect_err(|error| tracing::warn!(issuer, error, "cannot fetch the JWT key set"))?;
        if keys.is_empty() {
            tracing::warn!(
                issuer,
                "the JWT key set has no key for signatures, so every token is refused"
            );
        }
        let mut current = self.current.write();
        if let Some(old) = &*current {
            keys.succeed(old);
        }
        *current = Some(Arc::new(keys));
        Ok(())
    }
}
