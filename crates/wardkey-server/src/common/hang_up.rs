//! Ends a response whose client has stopped reading.
//!
//! hyper does not poll a body while it cannot write, so the body cannot end such a response. Only
//! dropping the task that writes it can: an HTTP/1 connection's, or an HTTP/2 stream's.

use std::sync::Arc;

use tokio::sync::Notify;

tokio::task_local! {
    static CURRENT: HangUp;
}

/// A handle on the task that writes a response.
#[derive(Clone, Default)]
pub(crate) struct HangUp(Arc<Notify>);

impl HangUp {
    /// The handle for the request that is being handled, if Wardkey's own listener serves it.
    pub(crate) fn current() -> Option<Self> {
        CURRENT.try_with(Self::clone).ok()
    }

    pub(crate) fn hang_up(&self) {
        self.0.notify_one();
    }
}

/// Runs `task` until it ends, or a request that it handles hangs up.
pub(crate) async fn scope(task: impl Future) {
    let handle = HangUp::default();
    tokio::select! {
        biased;
        _ = CURRENT.scope(handle.clone(), task) => {}
        () = handle.0.notified() => {}
    }
}

/// Spawns each HTTP/2 stream in a [`scope`] of its own.
#[derive(Clone, Copy)]
pub(crate) struct HangUpExecutor;

impl<F: Future<Output: Send> + Send + 'static> hyper::rt::Executor<F> for HangUpExecutor {
    fn execute(&self, task: F) {
        tokio::spawn(scope(task));
    }
}
