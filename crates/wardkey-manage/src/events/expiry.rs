use std::time::Duration;

use tokio::time::Instant;
use wardkey_core::Timestamp;
use wardkey_core::store::EventStore;

/// A search is followed by a pause this many times as long, so that it takes 1% of the time.
const PAUSE_FACTOR: u32 = 100;
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(300);

/// Looks now and then for keys that are about to expire. No request does, as a key may be idle.
#[derive(Clone, Copy, Debug, Default)]
pub struct ExpiryWatch {
    next: Option<Instant>,
}

impl ExpiryWatch {
    /// Announces the keys that are due, unless it is too soon to look again. A failure is logged.
    pub async fn look_if_due(&mut self, store: &dyn EventStore, now: Timestamp) {
        let started = Instant::now();
        if self.next.is_some_and(|next| started < next) {
            return;
        }
        let mut pause = SHORTEST_PAUSE;
        if let Err(error) = store.announce_expiring_keys(now).await {
            tracing::warn!(%error, "could not announce the keys that are about to expire");
            pause *= 60;
        }
        pause = pause
            .max(started.elapsed() * PAUSE_FACTOR)
            .min(LONGEST_PAUSE);
        self.next = Some(Instant::now() + pause);
    }
}
