//! What a host can set on a verifier, and the limits of each setting.

use std::sync::Arc;
use std::time::Duration;

use wardkey_core::{Clock, KeyFormat, NoRandomness, RateLimit, SystemClock};

/// A verifier's settings. Start from `Settings::default()`, and set the fields that differ.
///
/// ```
/// use std::time::Duration;
/// use wardkey_verify::Settings;
///
/// let mut settings = Settings::default();
/// settings.max_staleness = Duration::from_secs(10);
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The length of this node's lease: the longest that a change can go unnoticed, and that cached
    /// keys keep working in an outage. Default: 30 s.
    pub max_staleness: Duration,
    /// How often a cached key is loaded again although no change touched it, which picks up edits
    /// made in SQL by hand. Default: 5 min, or twice `max_staleness` if that is longer.
    pub reload_interval: Option<Duration>,
    /// The most keys that are cached. The same number of owners of JWTs can be cached in addition.
    /// Default: 250,000.
    pub cache_capacity: u64,
    /// The most calls to the key source that run at once, each for a batch of keys. Half are kept
    /// for keys that were cached before, so that a flood of unknown keys cannot hold those up. Up
    /// to half this many reservations of quota can run in addition. Default: 8.
    pub max_lookups: usize,
    /// The longest that a request waits for a lookup or a reservation of quota, and that a call to
    /// the store may take. A request that would queue for half this time gets 503 at once.
    /// Default: 2 s.
    pub lookup_timeout: Duration,
    /// How often usage is written to the store. Default: 5 s.
    pub usage_interval: Duration,
    /// How many bad credentials an address may send before further ones get 429. Default: no limit.
    pub failure_throttle: Option<RateLimit>,
    /// What the node does while the shared limits cannot be reached. Default: it limits alone.
    pub limit_outage: LimitOutage,
    /// The shapes of keys that Wardkey did not generate. A key of any other foreign shape gets 401,
    /// and the `KeySource` is never asked. Default: none.
    pub key_formats: Vec<KeyFormat>,
    /// This node's label in `wardkey nodes`. Default: the host name and process id.
    pub node_name: Option<String>,
    /// The clock for expiry, leases and limits. Default: the system's.
    pub clock: Arc<dyn Clock>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            max_staleness: Duration::from_secs(30),
            reload_interval: None,
            cache_capacity: 250_000,
            max_lookups: 8,
            lookup_timeout: Duration::from_secs(2),
            usage_interval: Duration::from_secs(5),
            failure_throttle: None,
            limit_outage: LimitOutage::default(),
            key_formats: Vec::new(),
            node_name: None,
            clock: Arc::new(SystemClock::default()),
        }
    }
}

impl Settings {
    pub(crate) fn check(&self) -> Result<(), BuildError> {
        let sensible = Duration::from_millis(10)..=Duration::from_secs(30 * 86_400);
        for (name, value) in [
            ("max_staleness", self.max_staleness),
            (
                "reload_interval",
                self.reload_interval.unwrap_or(self.max_staleness),
            ),
            ("lookup_timeout", self.lookup_timeout),
            ("usage_interval", self.usage_interval),
        ] {
            if !sensible.contains(&value) {
                return Err(BuildError::Setting {
                    name,
                    rule: "from 10 ms to 30 days",
                });
            }
        }
        if !(2..=10_000).contains(&self.max_lookups) {
            return Err(BuildError::Setting {
                name: "max_lookups",
                rule: "from 2 to 10000",
            });
        }
        if self.cache_capacity == 0 {
            return Err(BuildError::Setting {
                name: "cache_capacity",
                rule: "at least 1",
            });
        }
        Ok(())
    }

    pub(crate) fn reload_interval_or_default(&self) -> Duration {
        let default = Duration::from_secs(300).max(self.max_staleness * 2);
        self.reload_interval.unwrap_or(default)
    }

    pub(crate) fn node_name_or_default(&self) -> String {
        if let Some(name) = &self.node_name {
            return name.clone();
        }
        let host = std::env::var("HOSTNAME")
            .ok()
            .filter(|name| !name.trim().is_empty())
            .or_else(|| std::fs::read_to_string("/etc/hostname").ok());
        format!(
            "{}:{}",
            host.as_deref().map_or("node", str::trim),
            std::process::id()
        )
    }
}

/// What a node does while the rate limits that it shares with other nodes cannot be reached.
///
/// ```
/// use std::sync::Arc;
/// use wardkey_core::store::{KeySource, SharedLimits};
/// use wardkey_verify::{BuildError, LimitOutage, Settings, Verifier};
///
/// // For limits that must hold across all nodes, even at the price of a 503.
/// fn strict_verifier(
///     source: Arc<dyn KeySource>,
///     limits: Arc<dyn SharedLimits>,
/// ) -> Result<Verifier, BuildError> {
///     let mut settings = Settings::default();
///     settings.limit_outage = LimitOutage::Refuse;
///     Verifier::builder(source).shared_limits(limits).settings(settings).build()
/// }
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum LimitOutage {
    /// The node enforces each limit alone, counting the requests that it has admitted.
    #[default]
    Local,
    /// The node answers 503 to keys that have a rate limit, and to signed requests.
    Refuse,
}

/// Why a verifier could not be built.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BuildError {
    /// A setting is out of range.
    #[error("the setting `{name}` must be {rule}")]
    Setting {
        /// The name of the field in [`Settings`].
        name: &'static str,
        /// The range that the setting must be in.
        rule: &'static str,
    },
    /// The verifier was built outside a tokio runtime.
    #[error("a verifier must be built inside a tokio runtime")]
    NoRuntime,
    /// The operating system gave no random bytes for the node's id.
    #[error(transparent)]
    NoRandomness(#[from] NoRandomness),
}
