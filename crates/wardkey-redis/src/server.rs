//! A connection to one server.
//!
//! The redis crate's own TLS takes the process's crypto provider, installs one if there is none,
//! and panics if that is ambiguous. So TLS is set up here. That crate's cluster and Sentinel clients
//! cannot be given such a connection, which is why `cluster` and `sentinel` are ours too.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::{
    AsyncConnectionConfig, Client, Cmd, ConnectionAddr, ErrorKind, FromRedisValue,
    RedisConnectionInfo, RedisResult, ServerErrorKind,
};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_util::task::AbortOnDropHandle;
use wardkey_core::internal::client_config;

use crate::command::Command;
use crate::target::Target;

/// The longest that one server may take to accept a connection, and to answer while it is set up.
pub(crate) const SERVER_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Clone)]
pub(crate) struct Server {
    connection: MultiplexedConnection,
    /// Whether the server may keep its keys in several shards, as a proxy can.
    may_shard: Arc<AtomicBool>,
    /// The task that drives a TLS connection. It ends with the last clone.
    _driver: Option<Arc<AbortOnDropHandle<()>>>,
}

impl Server {
    /// Connects to one of the target's servers, and signs in with `settings`.
    pub(crate) async fn open(
        target: &Target,
        address: &ConnectionAddr,
        settings: &RedisConnectionInfo,
    ) -> RedisResult<Self> {
        // The caller's time limit replaces the redis crate's own on answers.
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(None)
            .set_response_timeout(None);
        let opening = async {
            let ConnectionAddr::TcpTls { host, port, .. } = address else {
                let url = target.url.clone().set_addr(address.clone());
                let client = Client::open(url.set_redis_settings(settings.clone()))?;
                let connection = client
                    .get_multiplexed_async_connection_with_config(&config)
                    .await?;
                return Ok(Self {
                    connection,
                    may_shard: Arc::default(),
                    _driver: None,
                });
            };
            let tls = client_config(target.authorities.as_ref()).map_err(io::Error::other)?;
            let name = host.clone().try_into().map_err(io::Error::other)?;
            let socket = TcpStream::connect((&**host, *port)).await?;
            socket.set_nodelay(true)?;
            let stream = TlsConnector::from(Arc::new(tls))
                .connect(name, socket)
                .await?;
            let (connection, driver) =
                MultiplexedConnection::new_with_config(settings, stream, config).await?;
            let driver = AbortOnDropHandle::new(tokio::spawn(driver));
            Ok(Self {
                connection,
                may_shard: Arc::default(),
                _driver: Some(Arc::new(driver)),
            })
        };
        within_timeout(opening).await
    }

    pub(crate) fn may_shard(&self) -> bool {
        self.may_shard.load(Relaxed)
    }

    pub(crate) fn note_may_shard(&self) {
        self.may_shard.store(true, Relaxed);
    }

    pub(crate) async fn query<T: FromRedisValue>(&self, words: &Cmd) -> RedisResult<T> {
        words.query_async(&mut self.connection.clone()).await
    }

    /// Runs a command, and sends its script first if the server turns out not to have it.
    /// `is_asking` is for a slot that is moving to this server.
    pub(crate) async fn run<T: FromRedisValue>(
        &self,
        command: &Command,
        is_asking: bool,
    ) -> RedisResult<T> {
        let attempt = async || {
            if !is_asking {
                return self.query(&command.words).await;
            }
            let mut both = redis::pipe();
            both.cmd("ASKING")
                .ignore()
                .add_command(command.words.clone());
            // A pipeline's error would hide whether the reply was a redirect.
            let connection = &mut self.connection.clone();
            let mut replies = connection.send_packed_commands(&both, 1, 1).await?;
            let reply = replies.pop().unwrap_or_default().extract_error()?;
            Ok(redis::from_redis_value(reply)?)
        };
        match (attempt().await, command.script) {
            (Err(error), Some(script))
                if error.kind() == ErrorKind::Server(ServerErrorKind::NoScript) =>
            {
                self.query::<()>(&script.load()).await?;
                attempt().await
            }
            (result, _) => result,
        }
    }
}

pub(crate) async fn within_timeout<T>(
    step: impl Future<Output = RedisResult<T>>,
) -> RedisResult<T> {
    let result = tokio::time::timeout(SERVER_TIMEOUT, step).await;
    result.map_err(|_| io::Error::from(io::ErrorKind::TimedOut))?
}
