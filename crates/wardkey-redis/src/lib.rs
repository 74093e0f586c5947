//! Rate limits that Wardkey's nodes share through Redis 5 or later.
//!
//! ```
//! let limits = wardkey_redis::RedisLimits::new("redis://127.0.0.1:6379")?;
//! # Ok::<(), wardkey_core::InvalidValue>(())
//! ```
//!
//! Each request by a key that has a limit runs one atomic script, on Redis's clock.

mod connection;

use std::fmt;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use redis::Script;
use wardkey_core::store::{Charge, SharedLimits, StoreError};
use wardkey_core::{Digest, InvalidValue, KeyId, RateLimit, async_trait};

use crate::connection::Connection;

static CHARGE: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("charge.lua")));

/// Rate limits that nodes share through one Redis. The connection opens on first use, and again
/// after a failure.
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
    connection: Arc<Connection>,
    timeout: Duration,
    prefix: Arc<str>,
}

impl RedisLimits {
    /// Uses the Redis at `redis://…`, `rediss://…` or `unix://…`, without connecting yet.
    ///
    /// # Errors
    ///
    /// Fails if `url` is not a Redis URL. The error does not repeat the URL.
    pub fn new(url: &str) -> Result<Self, InvalidValue> {
        let client = redis::Client::open(url).map_err(|_| {
            // The URL may hold a password.
            InvalidValue::unquoted(
                "Redis URL",
                "write redis://[:PASSWORD@]HOST[:PORT][/DB], or rediss:// for TLS",
            )
        })?;
        if url.starts_with("rediss:") {
            // The redis crate takes the process's provider, and panics if that is ambiguous.
            let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        }
        Ok(Self {
            connection: Arc::new(Connection::new(client)),
            timeout: Duration::from_millis(250),
            prefix: "wardkey:".into(),
        })
    }

    /// Sets how long a request waits for Redis before that counts as an outage. Default: 250 ms.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Sets the start of every Redis key. Default: `wardkey:`.
    pub fn prefix(self, prefix: &str) -> Self {
        Self {
            prefix: prefix.into(),
            ..self
        }
    }

    /// Connects, and runs a script that reads Redis's clock and writes nothing.
    ///
    /// # Errors
    ///
    /// Fails if Redis cannot be reached in time, or refuses the password, scripts or `TIME`.
    pub async fn check(&self) -> Result<(), StoreError> {
        let script = Script::new("redis.call('TIME')");
        let run = |mut redis| async move { script.invoke_async(&mut redis).await };
        self.connection.run(self.timeout, run).await
    }
}

#[async_trait]
impl SharedLimits for RedisLimits {
    async fn charge(&self, key: &KeyId, limits: &[RateLimit]) -> Result<Charge, StoreError> {
        let mut call = CHARGE.key(format!("{}limit:{key}", self.prefix));
        for limit in limits {
            call.arg(limit.limit()).arg(limit.window().as_secs());
        }
        let run = |mut redis| async move { call.invoke_async(&mut redis).await };
        let (admitted, limit, remaining, micros): (bool, u32, u32, u64) =
            self.connection.run(self.timeout, run).await?;
        let time = Duration::from_micros(micros);
        Ok(if admitted {
            Charge::admitted(limit, remaining, time)
        } else {
            Charge::refused(limit, time)
        })
    }

    async fn is_first(&self, id: &Digest, keep: Duration) -> Result<bool, StoreError> {
        let mut set = redis::cmd("SET");
        set.arg([self.prefix.as_bytes(), b"seen:", id.as_bytes()].concat())
            .arg(1)
            .arg("NX");
        set.arg("PX").arg(u64::try_from(keep.as_millis())?.max(1));
        self.connection
            .run(self.timeout, |mut redis| async move {
                set.query_async(&mut redis).await
            })
            .await
    }
}

impl fmt::Debug for RedisLimits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RedisLimits")
            .field("timeout", &self.timeout)
            .finish_non_exhaustive()
    }
}
