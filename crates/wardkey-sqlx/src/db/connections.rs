//! The connections that are not in use: those of the pool, and those that were used just now.
//!
//! The pool tests each connection that comes back, which takes a round trip, as a whole lookup
//! does. So a connection stays at hand for a moment, and a busy node never pays for that test.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::time::{Instant, sleep_until, timeout};
use wardkey_core::store::StoreError;

use super::driver::{CLEAN_UP_TIMEOUT, CloseOnDrop};
use super::pool::Pool;

const KEPT_FOR: Duration = Duration::from_secs(1);
/// The least time between two closings of all idle connections, so that a server which keeps
/// failing is not flooded with new ones.
const CLOSE_ALL_INTERVAL: Duration = Duration::from_secs(1);
/// How long a server that is a standby is left alone, for the same reason.
const STANDBY_PAUSE: Duration = Duration::from_millis(200);

pub(super) struct Connections {
    pool: Pool,
    /// An application's pool gets each connection back at once, and is never closed.
    owns_pool: bool,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Oldest first, each with the time of its last use.
    recent: VecDeque<(CloseOnDrop, Instant)>,
    /// Whether a task is waiting to hand the recent connections back to the pool.
    has_timer: bool,
    closed_all_at: Option<Instant>,
    saw_standby_at: Option<Instant>,
}

impl Connections {
    pub(super) fn of_own_pool(pool: Pool) -> Arc<Self> {
        Arc::new(Self {
            pool,
            owns_pool: true,
            state: Mutex::default(),
        })
    }

    pub(super) fn of_application(pool: Pool) -> Arc<Self> {
        Arc::new(Self {
            pool,
            owns_pool: false,
            state: Mutex::default(),
        })
    }

    pub(super) fn pool(&self) -> &Pool {
        &self.pool
    }

    /// The caller must hold a slot. It then never waits in the pool for a connection that is here.
    pub(super) async fn take(&self) -> Result<CloseOnDrop, StoreError> {
        let recent = self.state.lock().recent.pop_back();
        match recent {
            Some((connection, _)) => Ok(connection),
            None => Ok(CloseOnDrop::new(self.pool.acquire().await?)),
        }
    }

    /// Takes back a connection that works and has no transaction open.
    pub(super) fn give_back(self: &Arc<Self>, mut connection: CloseOnDrop, runtime: &Handle) {
        if !self.owns_pool || self.pool.is_closed() {
            return connection.release();
        }
        let mut state = self.state.lock();
        state.recent.push_back((connection, Instant::now()));
        let had_timer = std::mem::replace(&mut state.has_timer, true);
        drop(state);
        if !had_timer {
            runtime.spawn(Timer(Some(Arc::clone(self))).run());
        }
    }

    /// Closes every idle connection, after one has turned out to be dead or read-only. The others
    /// lead to the same server, and each would fail a call of its own.
    pub(super) fn close_idle(&self) {
        let mut state = self.state.lock();
        if is_within(state.closed_all_at, CLOSE_ALL_INTERVAL) {
            return;
        }
        state.closed_all_at = Some(Instant::now());
        state.recent.clear();
        drop(state);
        for _ in 0..self.pool.max_connections() {
            let Some(idle) = self.pool.try_acquire() else {
                break;
            };
            drop(CloseOnDrop::new(idle));
        }
    }

    pub(super) fn note_standby(&self) {
        self.state.lock().saw_standby_at = Some(Instant::now());
    }

    /// Whether the server was a standby a moment ago.
    pub(super) fn is_standby(&self) -> bool {
        is_within(self.state.lock().saw_standby_at, STANDBY_PAUSE)
    }

    /// Closes the pool, unless it is an application's.
    pub(super) async fn close(&self) {
        let recent = std::mem::take(&mut self.state.lock().recent);
        for (mut connection, _) in recent {
            connection.release();
        }
        if self.owns_pool {
            self.pool.close().await;
        }
    }
}

fn is_within(event: Option<Instant>, time: Duration) -> bool {
    event.is_some_and(|at| at.elapsed() < time)
}

/// Hands each recent connection back to the pool once it has been idle for long enough.
struct Timer(Option<Arc<Connections>>);

impl Timer {
    async fn run(mut self) {
        while let Some(due) = self.release_expired() {
            sleep_until(due).await;
        }
    }

    /// Returns when the next connection expires, or `None` if none is left and the timer has ended.
    fn release_expired(&mut self) -> Option<Instant> {
        let connections = self.0.take()?;
        let mut state = connections.state.lock();
        while let Some((expired, _)) = state
            .recent
            .pop_front_if(|(_, used_at)| used_at.elapsed() >= KEPT_FOR)
        {
            tokio::spawn(timeout(CLEAN_UP_TIMEOUT, expired.test_and_release()));
        }
        let due = state.recent.front().map(|(_, used_at)| *used_at + KEPT_FOR);
        state.has_timer = due.is_some();
        drop(state);
        if due.is_some() {
            self.0 = Some(connections);
        }
        due
    }
}

/// A runtime that shuts down drops the timer, and its connections cannot be used on another.
impl Drop for Timer {
    fn drop(&mut self) {
        if let Some(connections) = &self.0 {
            let mut state = connections.state.lock();
            state.recent.clear();
            state.has_timer = false;
        }
    }
}
