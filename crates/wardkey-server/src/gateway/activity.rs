use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

/// When an exchange last carried something, in either direction.
#[derive(Clone)]
pub(super) struct Activity(Arc<Mutex<Instant>>);

impl Activity {
    pub(super) fn new() -> Self {
        Self(Arc::new(Mutex::new(Instant::now())))
    }

    pub(super) fn touch(&self) {
        *self.0.lock() = Instant::now();
    }

    pub(super) async fn idle_for(self, time: Duration) {
        let end = || *self.0.lock() + time;
        while end() > Instant::now() {
            tokio::time::sleep_until(end()).await;
        }
    }
}
