//! A key set that is kept fresh. The last good one outlasts an outage.

use std::sync::{Arc, Once};
use std::time::Duration;

use parking_lot::RwLock;
use tokio::sync::Mutex;
use tokio::time::Instant;

use crate::fetch::Fetcher;
use crate::keys::KeySet;

/// Tokens with an unknown `kid` cause at most one fetch in this time.
const REFETCH_PAUSE: Duration = Duration::from_secs(10);
/// While there is no key set at all, tokens cause at most one fetch in this time.
const RETRY_PAUSE: Duration = Duration::from_secs(1);

pub(crate) struct Jwks {
    fetcher: Fetcher,
    interval: Duration,
    current: RwLock<Option<Arc<KeySet>>>,
    /// The earliest time at which a token may cause a fetch. The lock is held during every fetch.
    fetch_lock: Mutex<Option<Instant>>,
    started: Once,
}

impl Jwks {
    pub(crate) fn new(fetcher: Fetcher, interval: Duration) -> Self {
        Self {
            fetcher,
            interval,
            current: RwLock::default(),
            fetch_lock: Mutex::default(),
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
    pub(crate) async fn keys_for(&self, id: Option<&str>) -> Option<Arc<KeySet>> {
        let current = || self.current.read().clone();
        let fitting =
            || current().filter(|keys| id.map_or(!keys.is_empty(), |id| keys.may_have(id)));
        if let Some(keys) = fitting() {
            return Some(keys);
        }
        let mut next = self.fetch_lock.lock().await;
        if fitting().is_none() && next.is_none_or(|next| next <= Instant::now()) {
            let had_keys = current().is_some();
            let pause = if had_keys { REFETCH_PAUSE } else { RETRY_PAUSE };
            // Set first too, so that a client who hangs up has still used the turn.
            *next = Some(Instant::now() + pause);
            let is_first_set = self.refresh().await.is_ok() && !had_keys;
            *next = (!is_first_set).then(|| Instant::now() + pause);
        }
        current()
    }

    /// Replaces the key set. A failure is logged here, and leaves the last good set in use.
    async fn refresh(&self) -> Result<(), String> {
        let keys = self
            .fetcher
            .fetch()
            .await
            .inspect_err(|error| tracing::warn!(error, "cannot fetch the JWT key set"))?;
        if keys.is_empty() {
            tracing::warn!("the JWT key set has no key for signatures, so every token is refused");
        }
        *self.current.write() = Some(Arc::new(keys));
        Ok(())
    }
}
