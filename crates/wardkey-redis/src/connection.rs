//! The one connection that all calls share, and when it is replaced.
//!
//! Connecting takes several round trips, which on a slow link is longer than a request may wait. So
//! it goes on in a task of its own, and a request that gives up does not end it.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use redis::{ErrorKind, RedisError, RedisResult, ServerErrorKind};
use tokio::sync::watch;
use tokio::time::{Instant, timeout};
use wardkey_core::store::StoreError;

use crate::command::Script;
use crate::connect::Connector;
use crate::link::Link;
use crate::target::Target;

/// The longest that one attempt to connect takes.
pub(crate) const CONNECT_TIMEOUT: Duration = Duration::from_secs(8);
/// After a failure, calls fail at once for this long, so that requests do not each sit out the
/// timeout.
const RECONNECT_DELAY: Duration = Duration::from_millis(500);
/// How often the sentinels are asked whether the master is still the same. After a planned
/// failover, the old one takes writes for some ten seconds, and they are lost.
const MASTER_CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// A connection that has been idle for this long may have been forgotten by a firewall.
const LONG_IDLE: Duration = Duration::from_secs(5);

pub(crate) struct Connection {
    connector: tokio::sync::Mutex<Connector>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    open: Option<Open>,
    /// Why there is no connection, and since when.
    failure: Option<(String, Instant)>,
    /// Closes when the attempt to connect that is under way has ended.
    attempt: Option<watch::Receiver<()>>,
    last_attempt_at: Option<Instant>,
}

#[derive(Clone)]
struct Open {
    link: Link,
    /// Tells connections apart, so that a late failure on an old one does not close its successor.
    since: Instant,
    used_at: Instant,
}

/// How a call on an open connection has failed.
struct Failure {
    cause: String,
    /// Whether only this connection is to blame, so that a new one is worth a try.
    is_stale: bool,
}

impl Connection {
    pub(crate) fn new(target: Target, script: &'static Script) -> Arc<Self> {
        Arc::new(Self {
            connector: Connector::new(target, script).into(),
            state: Mutex::default(),
        })
    }

    /// Whether there is a connection, and it takes calls for several requests.
    pub(crate) fn takes_batches(&self) -> bool {
        let state = self.state.lock();
        (state.open.as_ref()).is_some_and(|open| open.link.takes_batches())
    }

    /// Runs `call`, and once more on a new connection if the old one had gone stale. It waits for
    /// `connect_limit` to connect, and for `call_limit` for an answer.
    pub(crate) async fn run<T, F: Future<Output = RedisResult<T>>>(
        self: &Arc<Self>,
        connect_limit: Duration,
        call_limit: Duration,
        call: impl Fn(Link) -> F,
    ) -> Result<T, StoreError> {
        let mut may_retry = true;
        loop {
            let open = self.get_or_connect(connect_limit).await?;
            let was_idle = open.used_at.elapsed() >= LONG_IDLE;
            let mut failure = match timeout(call_limit, call(open.link)).await {
                Ok(Ok(answer)) => return Ok(answer),
                Ok(Err(error)) => Failure {
                    cause: error.to_string(),
                    is_stale: is_stale(&error),
                },
                Err(_) => Failure {
                    cause: format!("no answer within {call_limit:?}"),
                    is_stale: was_idle,
                },
            };
            failure.is_stale &= std::mem::take(&mut may_retry);
            self.note_failure(open.since, &failure);
            if !failure.is_stale {
                return Err(store_error(&failure.cause));
            }
        }
    }

    async fn get_or_connect(self: &Arc<Self>, time_limit: Duration) -> Result<Open, StoreError> {
        let mut attempt = {
            let mut state = self.state.lock();
            let is_in_doubt = state.is_master_in_doubt();
            if let Some(open) = state.open.as_mut().filter(|_| !is_in_doubt) {
                let as_it_was = open.clone();
                open.used_at = Instant::now();
                if matches!(open.link, Link::Master(..)) {
                    self.refresh(&mut state, MASTER_CHECK_INTERVAL);
                }
                return Ok(as_it_was);
            }
            // While Redis is known to be down, only the call that starts an attempt waits for it.
            if let Some((cause, since)) = &state.failure
                && !is_in_doubt
                && (since.elapsed() < RECONNECT_DELAY || state.is_connecting())
            {
                return Err(store_error(cause));
            }
            self.start_attempt(&mut state)
        };
        let has_ended = timeout(time_limit, attempt.changed()).await.is_ok();
        let mut state = self.state.lock();
        if let Some(open) = &state.open {
            return Ok(open.clone());
        }
        if !has_ended {
            state.failure = Some((
                format!("no connection within {time_limit:?}"),
                Instant::now(),
            ));
        }
        let cause = state.failure.as_ref().map(|(cause, _)| cause.as_str());
        Err(store_error(cause.unwrap_or("the connection was closed")))
    }

    fn note_failure(self: &Arc<Self>, opened_at: Instant, failure: &Failure) {
        let mut state = self.state.lock();
        match &state.open {
            Some(open) if open.since != opened_at => {}
            // The other shards may be well, so the connection stays until there is a new one.
            Some(Open {
                link: Link::Cluster(_),
                ..
            }) => self.refresh(&mut state, RECONNECT_DELAY * 4),
            // Even an error reply ends the connection: after a failover it may lead to a replica.
            Some(_) => {
                state.open = None;
                state.failure =
                    (!failure.is_stale).then(|| (failure.cause.clone(), Instant::now()));
            }
            None => {}
        }
    }

    /// Looks for a better connection than the open one, unless that was done within `interval`.
    fn refresh(self: &Arc<Self>, state: &mut State, interval: Duration) {
        if state
            .last_attempt_at
            .is_none_or(|at| at.elapsed() >= interval)
        {
            self.start_attempt(state);
        }
    }

    /// Starts to connect, unless that is under way.
    fn start_attempt(self: &Arc<Self>, state: &mut State) -> watch::Receiver<()> {
        if let Some(attempt) = &state.attempt
            && state.is_connecting()
        {
            return attempt.clone();
        }
        let (has_ended, attempt) = watch::channel(());
        state.attempt = Some(attempt.clone());
        state.last_attempt_at = Some(Instant::now());
        let connection = Arc::clone(self);
        tokio::spawn(async move {
            connection.attempt().await;
            drop(has_ended);
        });
        attempt
    }

    async fn attempt(&self) {
        let connected = match timeout(CONNECT_TIMEOUT, self.connect()).await {
            Ok(result) => result.map_err(|error| error.to_string()),
            Err(_) => Err(format!("no connection within {CONNECT_TIMEOUT:?}")),
        };
        let now = Instant::now();
        let mut state = self.state.lock();
        match connected {
            Ok(Some(link)) => {
                state.failure = None;
                state.open = Some(Open {
                    link,
                    since: now,
                    used_at: now,
                });
            }
            Ok(None) => {}
            Err(cause) => state.failure = Some((cause, now)),
        }
    }

    /// A new connection, or `None` if the open one leads to the right server.
    async fn connect(&self) -> RedisResult<Option<Link>> {
        let mut connector = self.connector.lock().await;
        loop {
            let current = self.state.lock().open.clone();
            let link = connector
                .connect(current.as_ref().map(|open| &open.link))
                .await?;
            // The open connection may have failed meanwhile, and calls then wait for this task.
            if link.is_some() || self.state.lock().open.is_some() {
                return Ok(link);
            }
        }
    }
}

impl State {
    /// Whether the node has been idle for so long that the sentinels must be asked before a call,
    /// and not only beside it.
    fn is_master_in_doubt(&self) -> bool {
        let is_master = |open: &Open| matches!(open.link, Link::Master(..));
        self.open.as_ref().is_some_and(is_master)
            && self
                .last_attempt_at
                .is_some_and(|at| at.elapsed() >= 2 * MASTER_CHECK_INTERVAL)
    }

    fn is_connecting(&self) -> bool {
        let attempt = self.attempt.as_ref();
        attempt.is_some_and(|attempt| attempt.has_changed().is_ok())
    }
}

/// Whether the connection was closed, or leads to a server that is no longer the one to ask.
fn is_stale(error: &RedisError) -> bool {
    use ServerErrorKind::{Moved, ReadOnly};
    error.is_io_error() || matches!(error.kind(), ErrorKind::Server(Moved | ReadOnly))
}

fn store_error(cause: &str) -> StoreError {
    StoreError::message(format!("Redis: {cause}"))
}
