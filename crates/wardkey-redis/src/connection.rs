//! One multiplexed connection, which is replaced after a failure or a timeout.

use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, Client, RedisResult};
use tokio::sync::Mutex;
use tokio::time::{Instant, timeout};
use wardkey_core::store::StoreError;

/// After a failure, calls fail at once for this long, so that requests do not each sit out the
/// timeout.
const RECONNECT_DELAY: Duration = Duration::from_millis(500);

pub(crate) struct Connection {
    client: Client,
    state: Mutex<State>,
}

enum State {
    Closed,
    Open(Open),
    Failed { until: Instant, cause: String },
}

#[derive(Clone)]
struct Open {
    connection: MultiplexedConnection,
    /// Tells connections apart, so that a late failure on an old one does not close its successor.
    since: Instant,
}

impl State {
    fn failed(cause: String) -> Self {
        Self::Failed {
            until: Instant::now() + RECONNECT_DELAY,
            cause,
        }
    }
}

impl Connection {
    pub(crate) fn new(client: Client) -> Self {
        Self {
            client,
            state: Mutex::new(State::Closed),
        }
    }

    /// Runs `call`. Connecting and the call itself each get the whole of `time_limit`.
    pub(crate) async fn run<T, F: Future<Output = RedisResult<T>>>(
        &self,
        time_limit: Duration,
        call: impl FnOnce(MultiplexedConnection) -> F,
    ) -> Result<T, StoreError> {
        let Open { connection, since } = self.get_or_connect(time_limit).await?;
        let cause = match timeout(time_limit, call(connection)).await {
            Ok(Ok(answer)) => return Ok(answer),
            Ok(Err(error)) => error.to_string(),
            Err(_) => format!("no answer within {time_limit:?}"),
        };
        // Even an error reply ends the connection: after a failover it may lead to a replica.
        let mut state = self.state.lock().await;
        if matches!(&*state, State::Open(open) if open.since == since) {
            *state = State::failed(cause.clone());
        }
        Err(store_error(&cause))
    }

    async fn get_or_connect(&self, time_limit: Duration) -> Result<Open, StoreError> {
        let mut state = self.state.lock().await;
        loop {
            match &*state {
                State::Open(open) => return Ok(open.clone()),
                State::Failed { until, cause } if Instant::now() < *until => {
                    return Err(store_error(cause));
                }
                State::Failed { .. } | State::Closed => *state = self.connect(time_limit).await,
            }
        }
    }

    async fn connect(&self, time_limit: Duration) -> State {
        // The caller's time limit replaces the redis crate's own.
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(None)
            .set_response_timeout(None);
        let connect = self
            .client
            .get_multiplexed_async_connection_with_config(&config);
        match timeout(time_limit, connect).await {
            Ok(Ok(connection)) => State::Open(Open {
                connection,
                since: Instant::now(),
            }),
            Ok(Err(error)) => State::failed(error.to_string()),
            Err(_) => State::failed(format!("no connection within {time_limit:?}")),
        }
    }
}

fn store_error(cause: &str) -> StoreError {
    StoreError::message(format!("Redis: {cause}"))
}
