//! Tells waiting nodes that the change log may have grown.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use tokio::sync::Notify;

#[derive(Debug, Default)]
pub(crate) struct Bell {
    notify: Notify,
    /// Whether other processes' changes are signalled too.
    is_wired: AtomicBool,
}

impl Bell {
    pub(crate) fn is_wired(&self) -> bool {
        self.is_wired.load(Relaxed)
    }

    pub(crate) fn set_wired(&self, is_wired: bool) {
        self.is_wired.store(is_wired, Relaxed);
    }

    pub(crate) fn ring(&self) {
        // If nobody waits, this leaves a permit for a node that has just read the log. In the
        // other order it always would, and each change would be read twice.
        self.notify.notify_one();
        self.notify.notify_waiters();
    }

    pub(crate) async fn rung(&self) {
        self.notify.notified().await;
    }
}
