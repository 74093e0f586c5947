//! The connection that was used last, kept at hand for a moment.
//!
//! The pool tests each connection that comes back, which costs as much as a short statement.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::time::{sleep, timeout};

use super::connection::CLEAN_UP;
use super::link::Link;

const KEPT_FOR: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(super) struct Spare(Mutex<State>);

#[derive(Default)]
struct State {
    link: Option<Link>,
    has_sweeper: bool,
}

/// Empties the place when dropped, which a runtime that shuts down does too.
struct Sweeper(Option<Arc<Spare>>);

impl Spare {
    pub(super) fn take(&self) -> Option<Link> {
        self.0.lock().link.take()
    }

    /// Keeps `link`, or hands it back if the place is taken.
    pub(super) fn keep(self: &Arc<Self>, link: Link, runtime: &Handle) -> Option<Link> {
        let mut state = self.0.lock();
        if state.link.is_some() {
            return Some(link);
        }
        state.link = Some(link);
        if !std::mem::replace(&mut state.has_sweeper, true) {
            drop(state);
            let mut sweeper = Sweeper(Some(Arc::clone(self)));
            runtime.spawn(async move {
                sleep(KEPT_FOR).await;
                if let Some(link) = sweeper.sweep() {
                    let _ = timeout(CLEAN_UP, link.return_to_pool()).await;
                }
            });
        }
        None
    }
}

impl Sweeper {
    fn sweep(&mut self) -> Option<Link> {
        let spare = self.0.take()?;
        let state = std::mem::take(&mut *spare.0.lock());
        state.link
    }
}

impl Drop for Sweeper {
    fn drop(&mut self) {
        self.sweep();
    }
}

impl fmt::Debug for Spare {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Spare").finish_non_exhaustive()
    }
}
