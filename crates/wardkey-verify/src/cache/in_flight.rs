//! Lets requests that miss on the same thing share one load.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::watch;
use wardkey_core::Code;

use super::source::TIMED_OUT;
use super::stamp::{LeaseState, Stamp};
use crate::cause::Cause;
use crate::epoch::Epoch;
use crate::time::Nanos;

/// By what is loaded and by epoch, so that a request never joins a load from before a change.
type Running<K, V> = Mutex<HashMap<(K, Epoch), RunningLoad<V>>>;

/// The loads that are under way, each of a `V` by its `K`.
pub(super) struct InFlight<K, V> {
    running: Arc<Running<K, V>>,
    /// A load that began longer ago than this would give a result that is too old to use.
    max_age: Nanos,
    runtime: Handle,
}

#[derive(Clone)]
pub(super) struct RunningLoad<V> {
    began_at: Nanos,
    result: watch::Receiver<Option<Result<V, Cause>>>,
}

/// What a request does when there is no load for it to join.
pub(super) enum Fallback<V, F> {
    Answer(Result<V, Cause>),
    Start(F),
}

/// A load that has begun, or an answer that needed none.
pub(super) enum Load<V> {
    Done(Result<V, Cause>),
    Running(RunningLoad<V>),
}

impl<K, V> InFlight<K, V>
where
    K: Clone + Eq + Hash + Send + 'static,
    V: Clone + Send + Sync + 'static,
{
    pub(super) fn new(max_age: Nanos, runtime: Handle) -> Self {
        Self {
            running: Arc::default(),
            max_age,
            runtime,
        }
    }

    /// Joins the load of `key` that is under way, or else does what `fallback` says.
    ///
    /// `fallback` runs under the lock that a load needs to leave the table. A load fills the cache
    /// before it leaves, so a `fallback` that looks in the cache misses no result.
    pub(super) fn join_or<F>(
        &self,
        key: K,
        stamp: Stamp,
        lease: LeaseState,
        fallback: impl FnOnce() -> Fallback<V, F>,
    ) -> Load<V>
    where
        F: Future<Output = Result<V, Cause>> + Send + 'static,
    {
        let id = (key, stamp.epoch);
        let mut running = self.running.lock();
        let earlier = running.get(&id);
        if lease == LeaseState::Held
            && let Some(load) = earlier
            && stamp.at.saturating_sub(load.began_at) < self.max_age
        {
            return Load::Running(load.clone());
        }
        let work = match fallback() {
            Fallback::Answer(answer) => return Load::Done(answer),
            Fallback::Start(work) => work,
        };
        let (sender, result) = watch::channel(None);
        let load = RunningLoad {
            began_at: stamp.at,
            result,
        };
        let listing = (lease == LeaseState::Held && earlier.is_none()).then(|| {
            running.insert(id.clone(), load.clone());
            Listing {
                running: Arc::clone(&self.running),
                id,
            }
        });
        drop(running);

        // A task of its own, so that a client who hangs up does not cancel it for the others.
        self.runtime.spawn(async move {
            let result = work.await;
            drop(listing);
            sender.send_replace(Some(result));
        });
        Load::Running(load)
    }
}

impl<V: Clone> Load<V> {
    /// Waits for the result. The load goes on if this times out.
    pub(super) async fn finish(self, timeout: Duration) -> Result<V, Cause> {
        let mut load = match self {
            Self::Done(result) => return result,
            Self::Running(load) => load,
        };
        let sent = tokio::time::timeout(timeout, load.result.wait_for(Option::is_some));
        match sent.await.map_err(|_| TIMED_OUT)?.as_deref() {
            Ok(Some(result)) => result.clone(),
            _ => Err(Cause::new(Code::Unavailable, "lookup_aborted")),
        }
    }
}

/// A load's place in the table. It is given up on drop, so also if the key source panics.
struct Listing<K: Eq + Hash, V> {
    running: Arc<Running<K, V>>,
    id: (K, Epoch),
}

impl<K: Eq + Hash, V> Drop for Listing<K, V> {
    fn drop(&mut self) {
        self.running.lock().remove(&self.id);
    }
}
