//! When a node reads the change log next. Polling finds every change, and notifications only make
//! that sooner.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crate::db::Db;
use crate::signal::ChangeSignal;

const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// While notifications arrive, polling is only a safety net.
const RELAXED_POLL_INTERVAL: Duration = Duration::from_millis(500);
const NOT_POLLED: u64 = u64::MAX;

#[derive(Debug)]
pub(crate) struct Wakeups {
    signal: Arc<ChangeSignal>,
    /// The log's position before the last wait, if that wait ran out.
    polled_at: AtomicU64,
    #[cfg(feature = "postgres-no-provider")]
    listener: std::sync::OnceLock<tokio::task::JoinSet<()>>,
}

impl Default for Wakeups {
    fn default() -> Self {
        Self {
            signal: Arc::default(),
            polled_at: NOT_POLLED.into(),
            #[cfg(feature = "postgres-no-provider")]
            listener: Default::default(),
        }
    }
}

impl Wakeups {
    pub(crate) fn wake(&self) {
        self.signal.notify();
    }

    /// Waits until the log may have grown past `position`. The first wait starts the listener.
    #[cfg_attr(not(feature = "postgres-no-provider"), allow(unused_variables))]
    pub(crate) async fn wait(&self, db: &Db, position: u64) {
        #[cfg(feature = "postgres-no-provider")]
        if let Some(pool) = db.postgres_pool() {
            self.listener.get_or_init(|| {
                // Dropping the set ends the task.
                let mut task = tokio::task::JoinSet::new();
                task.spawn(crate::listener::listen(
                    pool.connect_options(),
                    Arc::clone(&self.signal),
                ));
                task
            });
        }
        // A change that only polling found shows that notifications are lost, as behind PgBouncer.
        if self.polled_at.swap(NOT_POLLED, Relaxed) < position {
            self.signal.set_listening(false);
        }
        let interval = if self.signal.is_listening() {
            RELAXED_POLL_INTERVAL
        } else {
            POLL_INTERVAL
        };
        if tokio::time::timeout(interval, self.signal.notified())
            .await
            .is_err()
        {
            self.polled_at.store(position, Relaxed);
        }
    }
}
