use std::fmt;
use std::sync::{Arc, Once};
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::watch;
use wardkey_core::store::{ChangeFeed, KeySource, Lease, SharedLimits, UsageRow, UsageSink};
use wardkey_core::{Authenticator, Clock, KeyFormat, NoRandomness, NodeId, RateLimit, SystemClock};

use crate::background::Background;
use crate::cache::KeyCache;
use crate::follower::Follower;
use crate::lanes::StoreQueue;
use crate::loader::Loader;
use crate::shared::{LimitOutage, SharedLimiter};
use crate::telemetry::Telemetry;
use crate::throttle::FailureThrottle;
use crate::time::{Nanos, Time, nanos};
use crate::usage::UsageRecorder;
use crate::verifier::{Parts, Verifier};

/// A verifier's settings. Start from `Settings::default()`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The longest that a change can go unnoticed, and that cached keys ride out an outage.
    /// Default: 30 s.
    pub max_staleness: Duration,
    /// How often an entry is reloaded although no change touched it, which picks up edits made
    /// by hand. Default: 5 min, or twice `max_staleness` if that is longer.
    pub reload_interval: Option<Duration>,
    /// The most keys cached. Default: 250,000.
    pub cache_capacity: u64,
    /// The most lookups running at once, half of them kept for known keys. Default: 8.
    pub max_lookups: usize,
    /// The longest that a lookup may queue and run. Default: 2 s.
    pub lookup_timeout: Duration,
    /// How often usage is written. Default: 5 s.
    pub usage_interval: Duration,
    /// How many failures an address may have before further ones get 429. Default: no limit.
    pub failure_throttle: Option<RateLimit>,
    /// What to do while the shared limits cannot be reached. Default: limit alone.
    pub limit_outage: LimitOutage,
    /// Other systems' key shapes to look up too. Default: none.
    pub key_formats: Vec<KeyFormat>,
    /// This node's label in `wardkey nodes`. Default: the host name and process id.
    pub node_name: Option<String>,
    /// Default: the system's.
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
    fn check(&self) -> Result<(), BuildError> {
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
}

/// Puts a [`Verifier`] together from the parts of a store.
#[must_use]
pub struct VerifierBuilder {
    source: Arc<dyn KeySource>,
    feed: Option<Arc<dyn ChangeFeed>>,
    sink: Option<Arc<dyn UsageSink>>,
    shared: Option<Arc<dyn SharedLimits>>,
    authenticators: Vec<Arc<dyn Authenticator>>,
    settings: Settings,
}

impl VerifierBuilder {
    pub(crate) fn new(source: Arc<dyn KeySource>) -> Self {
        Self {
            source,
            feed: None,
            sink: None,
            shared: None,
            authenticators: Vec::new(),
            settings: Settings::default(),
        }
    }

    /// Follows a change log. Without one, entries live for `max_staleness`.
    pub fn feed(self, feed: Arc<dyn ChangeFeed>) -> Self {
        Self {
            feed: Some(feed),
            ..self
        }
    }

    /// Writes usage to `sink`.
    pub fn usage(self, sink: Arc<dyn UsageSink>) -> Self {
        Self {
            sink: Some(sink),
            ..self
        }
    }

    /// Shares rate limits with other nodes.
    pub fn shared_limits(self, limits: Arc<dyn SharedLimits>) -> Self {
        Self {
            shared: Some(limits),
            ..self
        }
    }

    /// Adds a kind of credential. Authenticators are asked in the order they were added.
    pub fn authenticator(mut self, authenticator: Arc<dyn Authenticator>) -> Self {
        self.authenticators.push(authenticator);
        self
    }

    /// Replaces the settings.
    pub fn settings(self, settings: Settings) -> Self {
        Self { settings, ..self }
    }

    /// Builds the verifier on the current tokio runtime. Install any `metrics` recorder first.
    pub fn build(self) -> Result<Verifier, BuildError> {
        let settings = self.settings;
        settings.check()?;
        let runtime = Handle::try_current().map_err(|_| BuildError::NoRuntime)?;
        let node = NodeId::generate()?;
        let time = Time(Arc::clone(&settings.clock));
        let telemetry = Arc::new(Telemetry::new());
        let usual_reload = Duration::from_secs(300).max(settings.max_staleness * 2);
        let reload = settings.reload_interval.unwrap_or(usual_reload);
        let lifetime = if self.feed.is_some() {
            reload
        } else {
            reload.min(settings.max_staleness)
        };
        let cache = Arc::new(KeyCache::new(&settings, lifetime));

        let follower = self.feed.map(|feed| {
            let name = settings.node_name.clone().unwrap_or_else(default_node_name);
            let lease = Lease::new(node, name, settings.max_staleness);
            let (cache, telemetry) = (Arc::clone(&cache), Arc::clone(&telemetry));
            Follower::new(
                feed,
                lease,
                cache,
                time.clone(),
                telemetry,
                settings.lookup_timeout,
            )
        });
        if follower.is_none() {
            cache.trust_until(Nanos::MAX);
        }
        let flusher = UsageRecorder {
            sink: self.sink,
            node,
            cache: Arc::clone(&cache),
            time: time.clone(),
            queue: Default::default(),
        };
        Ok(Verifier(Arc::new(Parts {
            keyless: cache.meters.open(&UsageRow::no_key(), Some(&[]), 0),
            cache,
            time,
            background: Arc::new(Background {
                follower,
                flusher,
                interval: settings.usage_interval,
                telemetry: Arc::clone(&telemetry),
                stopped: watch::Sender::new(false),
            }),
            telemetry,
            loader: Loader {
                source: self.source,
                lanes: StoreQueue::new(settings.max_lookups),
                timeout: settings.lookup_timeout,
                lifetime: nanos(lifetime),
                flights: Default::default(),
                profiles: Default::default(),
            },
            throttle: settings.failure_throttle.map(FailureThrottle::new),
            shared: self
                .shared
                .map(|limits| SharedLimiter::new(limits, settings.limit_outage)),
            formats: settings.key_formats,
            authenticators: self.authenticators,
            runtime,
            started: Once::new(),
            stop: watch::Sender::new(false),
        })))
    }
}

impl fmt::Debug for VerifierBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("VerifierBuilder")
            .field("settings", &self.settings)
            .finish_non_exhaustive()
    }
}

/// A verifier could not be built.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BuildError {
    /// A setting is out of range.
    #[error("the setting `{name}` must be {rule}")]
    Setting {
        /// The setting.
        name: &'static str,
        /// What it must be.
        rule: &'static str,
    },
    /// There is no tokio runtime.
    #[error("a verifier must be built inside a tokio runtime")]
    NoRuntime,
    /// There was no randomness for the node's id.
    #[error(transparent)]
    NoRandomness(#[from] NoRandomness),
}

fn default_node_name() -> String {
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
