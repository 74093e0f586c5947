//! Tells waiting nodes that the change log may have grown.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use tokio::sync::Notify;

#[derive(Debug, Default)]
pub(crate) struct ChangeSignal {
    notify: Notify,
    /// Whether other processes' changes are signalled too.
    is_listening: AtomicBool,
}

impl ChangeSignal {
    pub(crate) fn is_listening(&self) -> bool {
        self.is_listening.load(Relaxed)
    }

    pub(crate) fn set_listening(&self, is_listening: bool) {
        self.is_listening.store(is_listening, Relaxed);
    }

    pub(crate) fn notify(&self) {
        // If nobody waits, this leaves a permit for a node that has just read the log. In the
        // other order it always would, and each change would be read twice.
        self.notify.notify_one();
        self.notify.notify_waiters();
    }

    pub(crate) async fn notified(&self) {
        self.notify.notified().await;
    }
}
