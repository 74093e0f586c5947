//! Rate limits that Wardkey's nodes share through Redis 5 or later.
//!
//! ```
//! let limits = wardkey_redis::RedisLimits::new("redis://127.0.0.1:6379")?;
//! # Ok::<(), wardkey_core::InvalidValue>(())
//! ```
//!
//! An atomic script charges each request at all its levels, on Redis's clock. Requests that arrive
//! together share one call of it.

mod batch;
mod charge;
mod cluster;
mod command;
mod connect;
mod connection;
mod link;
mod sentinel;
mod server;
mod target;

use std::fmt;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use redis::IntoConnectionInfo;
use wardkey_core::internal::Authorities;
use wardkey_core::store::{Charge, SharedLevel, SharedLimits, StoreError};
use wardkey_core::{Digest, InvalidValue, KeyId, OwnerId, RateLimit, async_trait};

use crate::batch::Batcher;
use crate::charge::{Action, CHARGE, Call, Reading, Request};
use crate::command::{Command, Script};
use crate::connection::{CONNECT_TIMEOUT, Connection};
use crate::link::Link;
use crate::target::Target;

static PROBE: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("probe.lua")));

const DEFAULT_TIMEOUT: Duration = Duration::from_millis(250);

/// The parameters of a URL that the redis crate reads. All but the first are for a Unix socket.
const URL_PARAMETERS: [&str; 4] = ["protocol", "db", "user", "pass"];

/// Rate limits that nodes share through Redis: one server, a cluster, or a master with sentinels.
/// The connection opens on first use, and again after a failure.
///
/// ```
/// use std::time::Duration;
///
/// let limits = wardkey_redis::RedisLimits::new("redis://127.0.0.1:6379")?
///     .prefix("staging:")
///     .timeout(Duration::from_millis(100));
/// # Ok::<(), wardkey_core::InvalidValue>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct RedisLimits {
    target: Target,
    connection: Arc<Connection>,
    batcher: Arc<Batcher>,
    timeout: Duration,
    prefix: Arc<str>,
}

impl RedisLimits {
    /// Uses the Redis at `redis://…`, `rediss://…` or `unix://…`, without connecting yet. If that
    /// is a node of a cluster, the others are found from it.
    ///
    /// # Errors
    ///
    /// Fails if `url` is not a Redis URL. The error does not repeat the URL.
    pub fn new(url: &str) -> Result<Self, InvalidValue> {
        let parsed = url.into_connection_info().map_err(|_| {
            // The URL may hold a password.
            InvalidValue::unquoted(
                "Redis URL",
                "write redis://[:PASSWORD@]HOST[:PORT][/DB], or rediss:// for TLS",
            )
        })?;
        let target = Target {
            url: parsed,
            sentinel_master: None,
            authorities: None,
        };
        warn_of_unused_parameters(url);
        let connection = Connection::new(target.clone(), &CHARGE);
        Ok(Self {
            batcher: Batcher::new(Arc::clone(&connection), DEFAULT_TIMEOUT),
            connection,
            target,
            timeout: DEFAULT_TIMEOUT,
            prefix: "wardkey:".into(),
        })
    }

    /// Takes the URL to be a sentinel's, and uses the master that it knows by this name.
    ///
    /// The other sentinels are found from that one. The URL's user and password are offered to the
    /// sentinels and to the master, and either may have none.
    pub fn sentinel_master(mut self, name: impl Into<String>) -> Self {
        self.target.sentinel_master = Some(name.into());
        self.with_new_connection()
    }

    /// Trusts only these certificate authorities, in PEM, instead of the system's.
    ///
    /// # Errors
    ///
    /// Fails if `pem` holds no certificate, or the URL does not start with `rediss://`.
    pub fn ca_pem(mut self, pem: impl Into<Vec<u8>>) -> Result<Self, InvalidValue> {
        let pem = pem.into();
        let invalid = |rule| InvalidValue::unquoted("certificate authority", rule);
        if !self.target.uses_tls() {
            return Err(invalid("it needs a Redis URL that starts with rediss://"));
        }
        let authorities = Authorities::from_pem(&pem)
            .map_err(|_| invalid("give one or more certificates in PEM"))?;
        self.target.authorities = Some(authorities);
        Ok(self.with_new_connection())
    }

    /// Sets how long a request waits for Redis before that counts as an outage. Default: 250 ms.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self {
            batcher: Batcher::new(Arc::clone(&self.connection), timeout),
            timeout,
            ..self
        }
    }

    /// Sets the start of every Redis key. Default: `wardkey:`.
    pub fn prefix(self, prefix: &str) -> Self {
        Self {
            prefix: prefix.into(),
            ..self
        }
    }

    /// Connects, and tries each command that the limits need. It writes nothing.
    ///
    /// # Errors
    ///
    /// Fails if Redis cannot be reached, if a round trip takes longer than the
    /// [`timeout`](Self::timeout), or if Redis refuses the password, scripts, `TIME`, `GET`, `SET`
    /// or keys with this [`prefix`](Self::prefix).
    pub async fn check(&self) -> Result<(), StoreError> {
        let probe = &PROBE.call(&[format!("{}limit:-", self.prefix)]);
        let run = |redis: Link| async move { redis.run::<()>(probe).await };
        // The first run may have to load the script, so only the second is held to the timeout.
        for time_limit in [CONNECT_TIMEOUT, self.timeout] {
            self.connection
                .run(CONNECT_TIMEOUT * 2, time_limit, run)
                .await?;
        }
        Ok(())
    }

    fn request<'a>(
        &'a self,
        owner: Option<&'a OwnerId>,
        levels: &'a [SharedLevel<'a>],
    ) -> Request<'a> {
        Request {
            prefix: &self.prefix,
            owner,
            levels,
        }
    }

    async fn charge_request(&self, request: Request<'_>) -> Result<Reading, StoreError> {
        if let Some(answer) = self.batcher.charge(request).await {
            return answer;
        }
        // Boxed, so that the requests of a batch do not carry this future.
        let readings = Box::pin(self.run_alone(Action::Charge, request)).await?;
        let first = readings.into_iter().next();
        first.ok_or_else(|| StoreError::message("there is no limit to charge"))
    }

    async fn run_alone(
        &self,
        action: Action,
        request: Request<'_>,
    ) -> Result<Vec<Reading>, StoreError> {
        let run = |redis: Link| async move {
            let mut call = Call::default();
            call.add(request, redis.naming());
            call.run(action, redis).await
        };
        self.connection.run(self.timeout, self.timeout, run).await
    }

    fn with_new_connection(self) -> Self {
        let connection = Connection::new(self.target.clone(), &CHARGE);
        Self {
            batcher: Batcher::new(Arc::clone(&connection), self.timeout),
            connection,
            ..self
        }
    }
}

fn warn_of_unused_parameters(url: &str) {
    let Some(url) = redis::parse_redis_url(url) else {
        return;
    };
    let used = if url.has_host() {
        1
    } else {
        URL_PARAMETERS.len()
    };
    for (name, _) in url.query_pairs() {
        if !URL_PARAMETERS[..used].contains(&&*name) {
            tracing::warn!(
                target: "wardkey::database_url",
                "in the Redis URL, the parameter {name:?} has no effect"
            );
        }
    }
}

#[async_trait]
impl SharedLimits for RedisLimits {
    async fn charge(&self, key: &KeyId, limits: &[RateLimit]) -> Result<Charge, StoreError> {
        let levels = [SharedLevel::new(key, limits)];
        let (_, charge) = self.charge_request(self.request(None, &levels)).await?;
        Ok(charge)
    }

    async fn charge_levels(
        &self,
        owner: &OwnerId,
        levels: &[SharedLevel<'_>],
    ) -> Result<(usize, Charge), StoreError> {
        self.charge_request(self.request(Some(owner), levels)).await
    }

    async fn refund_levels(
        &self,
        owner: &OwnerId,
        levels: &[SharedLevel<'_>],
    ) -> Result<(), StoreError> {
        self.run_alone(Action::Refund, self.request(Some(owner), levels))
            .await?;
        Ok(())
    }

    async fn read_levels(
        &self,
        owner: &OwnerId,
        levels: &[SharedLevel<'_>],
    ) -> Result<Option<Vec<Charge>>, StoreError> {
        let readings = self
            .run_alone(Action::Read, self.request(Some(owner), levels))
            .await?;
        Ok(Some(
            readings.into_iter().map(|(_, charge)| charge).collect(),
        ))
    }

    async fn is_first(&self, id: &Digest, keep: Duration) -> Result<bool, StoreError> {
        let key = [self.prefix.as_bytes(), b"seen:", id.as_bytes()].concat();
        let mut words = redis::cmd("SET");
        words.arg(&key).arg(1).arg("NX");
        words.arg("PX").arg(u64::try_from(keep.as_millis())?.max(1));
        let set = &Command {
            key,
            words,
            script: None,
        };
        let run = |redis: Link| async move { redis.run(set).await };
        self.connection.run(self.timeout, self.timeout, run).await
    }

    async fn probe(&self) -> Result<(), StoreError> {
        self.check().await
    }
}

impl fmt::Debug for RedisLimits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RedisLimits")
            .field("timeout", &self.timeout)
            .finish_non_exhaustive()
    }
}
