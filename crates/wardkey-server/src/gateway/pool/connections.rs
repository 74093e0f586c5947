//! The connections that can take another request.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;
use wardkey_core::internal::CallerId;

use super::connect::{Connection, Protocol};
use super::http1::Http1Connection;
use super::http2::Http2Connection;

/// For each version of HTTP.
const MAX_IDLE: usize = 512;
/// Below the five seconds after which Node.js, Apache and uvicorn close a connection, so that a
/// request does not race them.
const KEEP_IDLE: Duration = Duration::from_secs(4);

#[derive(Clone)]
pub(super) struct Connections(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    idle_http1: Idle<Http1Connection>,
    idle_http2: Idle<Arc<Http2Connection>>,
    busy_http2: HashMap<CallerId, Vec<Busy>>,
}

struct Busy {
    connection: Arc<Http2Connection>,
    streams: usize,
}

impl Connections {
    /// Also starts a task that closes idle connections, for as long as any clone lives.
    pub(super) fn new() -> Self {
        let state = Arc::default();
        tokio::spawn(close_expired(Arc::downgrade(&state)));
        Self(state)
    }

    pub(super) fn take(&self, caller: &CallerId, protocol: Protocol) -> Option<Connection> {
        let mut state = self.0.lock();
        if protocol != Protocol::Http1
            && let Some(connection) = state.take_http2(caller)
        {
            return Some(Connection::Http2(connection));
        }
        if protocol == Protocol::Http2 {
            return None;
        }
        let connection = state.idle_http1.take(Http1Connection::is_ready)?;
        Some(Connection::Http1(connection))
    }

    /// Lets the caller's further requests share a connection that has just been opened for them.
    pub(super) fn add(&self, caller: &CallerId, connection: &Connection) {
        if let Connection::Http2(connection) = connection {
            self.0.lock().make_busy(caller, connection);
        }
    }

    /// Takes a connection back when a request has ended.
    pub(super) fn give_back(&self, caller: &CallerId, connection: Connection) {
        let mut state = self.0.lock();
        match connection {
            Connection::Http1(connection) => state.idle_http1.add(connection),
            Connection::Http2(connection) => state.end_stream(caller, connection),
        }
    }

    pub(super) fn close_idle(&self) {
        let mut state = self.0.lock();
        state.idle_http1 = Idle::default();
        state.idle_http2 = Idle::default();
    }
}

impl State {
    fn take_http2(&mut self, caller: &CallerId) -> Option<Arc<Http2Connection>> {
        let mut own = self.busy_http2.get_mut(caller).into_iter().flatten();
        if let Some(busy) = own.find(|busy| busy.connection.has_room(busy.streams)) {
            busy.streams += 1;
            return Some(Arc::clone(&busy.connection));
        }
        let connection = self.idle_http2.take(|idle| idle.has_room(0))?;
        self.make_busy(caller, &connection);
        Some(connection)
    }

    fn make_busy(&mut self, caller: &CallerId, connection: &Arc<Http2Connection>) {
        let own = self.busy_http2.entry(caller.clone()).or_default();
        own.push(Busy {
            connection: Arc::clone(connection),
            streams: 1,
        });
    }

    fn end_stream(&mut self, caller: &CallerId, connection: Arc<Http2Connection>) {
        let Some(own) = self.busy_http2.get_mut(caller) else {
            return;
        };
        let is_same = |busy: &Busy| Arc::ptr_eq(&busy.connection, &connection);
        let Some(position) = own.iter().position(is_same) else {
            return;
        };
        own[position].streams -= 1;
        if own[position].streams > 0 {
            return;
        }
        own.remove(position);
        if own.is_empty() {
            self.busy_http2.remove(caller);
        }
        if connection.has_room(0) {
            self.idle_http2.add(connection);
        }
    }
}

async fn close_expired(state: Weak<Mutex<State>>) {
    loop {
        tokio::time::sleep(KEEP_IDLE).await;
        let Some(state) = state.upgrade() else { return };
        let mut state = state.lock();
        state.idle_http1.remove_expired();
        state.idle_http2.remove_expired();
    }
}

/// Connections with the time at which each became idle, oldest first.
struct Idle<T>(VecDeque<(T, Instant)>);

impl<T> Default for Idle<T> {
    fn default() -> Self {
        Self(VecDeque::new())
    }
}

impl<T> Idle<T> {
    fn add(&mut self, connection: T) {
        if self.0.len() == MAX_IDLE {
            self.0.pop_front();
        }
        self.0.push_back((connection, Instant::now()));
    }

    /// Takes the newest that is usable, so that those which a peak left behind expire.
    fn take(&mut self, is_usable: impl Fn(&T) -> bool) -> Option<T> {
        self.remove_expired();
        let newest_first = std::iter::from_fn(|| self.0.pop_back());
        newest_first
            .map(|(connection, _)| connection)
            .find(is_usable)
    }

    fn remove_expired(&mut self) {
        let is_expired = |(_, since): &mut (T, Instant)| since.elapsed() >= KEEP_IDLE;
        while self.0.pop_front_if(is_expired).is_some() {}
    }
}
