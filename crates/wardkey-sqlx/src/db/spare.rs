//! The connection that was used last, kept at hand for a moment.
//!
//! The pool tests each connection that comes back, which costs as much as a short statement. A
//! revoke is a run of those on every node, and the `revoke` benchmark needs them to share one test.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::time::{sleep, timeout};

use super::driver::{CLEAN_UP_TIMEOUT, CloseOnDrop};

const KEPT_FOR: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(super) struct Spare(Mutex<State>);

#[derive(Default)]
struct State {
    connection: Option<CloseOnDrop>,
    /// Whether a task is waiting to hand the connection back to the pool.
    has_timer: bool,
}

impl Spare {
    pub(super) fn take(&self) -> Option<CloseOnDrop> {
        self.0.lock().connection.take()
    }

    /// Keeps a sound connection, or hands it back to the pool if another is kept already.
    pub(super) fn keep(self: &Arc<Self>, mut connection: CloseOnDrop, runtime: &Handle) {
        let mut state = self.0.lock();
        if state.connection.is_some() {
            drop(state);
            return connection.release();
        }
        state.connection = Some(connection);
        let had_timer = std::mem::replace(&mut state.has_timer, true);
        drop(state);
        if !had_timer {
            let mut timer = Timer(Some(Arc::clone(self)));
            runtime.spawn(async move {
                sleep(KEPT_FOR).await;
                if let Some(connection) = timer.expire() {
                    let _ = timeout(CLEAN_UP_TIMEOUT, connection.test_and_release()).await;
                }
            });
        }
    }
}

/// Empties the spare's place on expiry, or when a runtime that shuts down drops its task.
struct Timer(Option<Arc<Spare>>);

impl Timer {
    fn expire(&mut self) -> Option<CloseOnDrop> {
        let spare = self.0.take()?;
        let state = std::mem::take(&mut *spare.0.lock());
        state.connection
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        self.expire();
    }
}
