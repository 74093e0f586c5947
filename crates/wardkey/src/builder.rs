use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use wardkey_core::store::{ChangeFeed, KeySource, ManagementStore, SharedLimits, Store, UsageSink};
use wardkey_core::{Authenticator, Clock, KeyFormat, Network, RateLimit};
use wardkey_manage::{Manager, ManagerSettings, Policy};
#[cfg(any(feature = "sqlite", feature = "postgres"))]
use wardkey_sqlx::{OpenError, Pool, SqlStore};
use wardkey_tower::ClientAddress;
use wardkey_verify::{LimitOutage, Settings, Verifier};

use crate::{StartError, Wardkey};

/// Configures a [`Wardkey`]. Name one place to find keys; all else is optional.
#[derive(Default)]
#[must_use]
pub struct Builder {
    #[cfg(any(feature = "sqlite", feature = "postgres"))]
    database: Option<Database>,
    #[cfg(any(feature = "sqlite", feature = "postgres"))]
    skip_migrations: bool,
    source: Option<Arc<dyn KeySource>>,
    feed: Option<Arc<dyn ChangeFeed>>,
    sink: Option<Arc<dyn UsageSink>>,
    management: Option<Arc<dyn ManagementStore>>,
    shared_limits: Option<Arc<dyn SharedLimits>>,
    #[cfg(feature = "remote")]
    remote: Option<wardkey_remote::Remote>,
    authenticators: Vec<Arc<dyn Authenticator>>,
    verify: Settings,
    manage: ManagerSettings,
    address: ClientAddress,
}

#[cfg(any(feature = "sqlite", feature = "postgres"))]
enum Database {
    Url(String),
    Pool(Pool),
}

#[cfg(any(feature = "sqlite", feature = "postgres"))]
impl Builder {
    /// Keeps keys in `sqlite://FILE`, `sqlite::memory:` or `postgres://…`.
    pub fn database(self, url: impl Into<String>) -> Self {
        Self {
            database: Some(Database::Url(url.into())),
            ..self
        }
    }

    /// Keeps keys in the application's own `SqlitePool` or `PgPool`.
    pub fn pool(self, pool: impl Into<Pool>) -> Self {
        Self {
            database: Some(Database::Pool(pool.into())),
            ..self
        }
    }

    /// Whether to create and migrate Wardkey's tables at start. Default: true. If not, they must
    /// be up to date, as `wardkey migrate` leaves them.
    pub fn migrate(self, migrate: bool) -> Self {
        Self {
            skip_migrations: !migrate,
            ..self
        }
    }

    async fn open_database(mut self) -> Result<Self, OpenError> {
        let store = match self.database.take() {
            None => return Ok(self),
            Some(Database::Url(url)) => SqlStore::connect(&url).await?,
            Some(Database::Pool(pool)) => SqlStore::from_pool(pool).await?,
        };
        if self.skip_migrations {
            store.check_format().await?;
        } else {
            store.migrate().await?;
        }
        Ok(self.store(store))
    }
}

impl Builder {
    /// Keeps keys in a store that implements every storage trait. A part that is set on its own,
    /// such as a [`source`](Self::source) that wraps the store, takes that part's place.
    pub fn store(mut self, store: impl Store) -> Self {
        let store = Arc::new(store);
        self.source.get_or_insert(store.clone());
        self.feed.get_or_insert(store.clone());
        self.sink.get_or_insert(store.clone());
        self.management.get_or_insert(store);
        self
    }

    /// Asks a Wardkey server instead of a database. Such a node verifies, and cannot manage.
    #[cfg(feature = "remote")]
    pub fn remote(self, remote: wardkey_remote::Remote) -> Self {
        Self {
            remote: Some(remote),
            ..self
        }
    }

    /// Accepts one more kind of credential: a `Jwt`, a [`StaticKey`](crate::StaticKey), or your
    /// own. It turns [`owners_sign_in`](Self::owners_sign_in) on.
    pub fn authenticator(mut self, authenticator: impl Authenticator) -> Self {
        self.authenticators.push(Arc::new(authenticator));
        self.owners_sign_in(true)
    }

    /// Makes operators of users with one of these verified emails, in any letter case.
    pub fn admin_emails(mut self, emails: impl IntoIterator<Item: Into<String>>) -> Self {
        self.manage
            .admin_emails
            .extend(emails.into_iter().map(Into::into));
        self
    }

    /// Lets users manage only if their token's `amr` has all of these methods, such as `mfa`.
    pub fn require_amr(mut self, methods: impl IntoIterator<Item: Into<String>>) -> Self {
        self.manage
            .require_amr
            .extend(methods.into_iter().map(Into::into));
        self
    }

    /// Finds keys in a table of your own. Without a [`change_feed`](Self::change_feed), a change
    /// there takes effect within `max_staleness`.
    pub fn source(self, source: impl KeySource) -> Self {
        Self {
            source: Some(Arc::new(source)),
            ..self
        }
    }

    /// Follows a change log of your own.
    pub fn change_feed(self, feed: impl ChangeFeed) -> Self {
        Self {
            feed: Some(Arc::new(feed)),
            ..self
        }
    }

    /// Writes usage to a sink of your own.
    pub fn usage_sink(self, sink: impl UsageSink) -> Self {
        Self {
            sink: Some(Arc::new(sink)),
            ..self
        }
    }

    /// Shares rate limits, and the ids of signed requests, with other nodes. The `redis` feature
    /// has `RedisLimits`.
    pub fn shared_limits(self, limits: impl SharedLimits) -> Self {
        Self {
            shared_limits: Some(Arc::new(limits)),
            ..self
        }
    }

    /// What to do while the shared limits cannot be reached. Default: limit alone.
    pub fn limit_outage(mut self, outage: LimitOutage) -> Self {
        self.verify.limit_outage = outage;
        self
    }

    /// Also looks up keys of another shape than Wardkey's, which are otherwise refused unseen.
    pub fn key_format(mut self, format: KeyFormat) -> Self {
        self.verify.key_formats.push(format);
        self
    }

    /// The longest that a change can go unnoticed, and that cached keys ride out an outage.
    /// Default: 30 s.
    pub fn max_staleness(mut self, time: Duration) -> Self {
        self.verify.max_staleness = time;
        self.manage.max_staleness = time;
        self
    }

    /// How long a change waits for every node to confirm it. Default: 2 s.
    pub fn confirm_timeout(mut self, time: Duration) -> Self {
        self.manage.confirm_timeout = time;
        self
    }

    /// How often a cached key is reloaded although no change touched it, which picks up edits
    /// made by hand. Default: 5 min, or twice `max_staleness` if that is longer.
    pub fn reload_interval(mut self, time: Duration) -> Self {
        self.verify.reload_interval = Some(time);
        self
    }

    /// The most keys cached. Default: 250,000.
    pub fn cache_capacity(mut self, keys: u64) -> Self {
        self.verify.cache_capacity = keys;
        self
    }

    /// The most lookups running at once, half of them kept for known keys. Default: 8.
    pub fn max_lookups(mut self, lookups: usize) -> Self {
        self.verify.max_lookups = lookups;
        self
    }

    /// The longest that a lookup may queue and run before the answer is 503. Default: 2 s.
    pub fn lookup_timeout(mut self, time: Duration) -> Self {
        self.verify.lookup_timeout = time;
        self
    }

    /// How often usage is written. Default: 5 s.
    pub fn usage_interval(mut self, time: Duration) -> Self {
        self.verify.usage_interval = time;
        self
    }

    /// How many failures an address may have before further ones get 429. Default: no limit.
    pub fn failure_throttle(mut self, limit: impl Into<Option<RateLimit>>) -> Self {
        self.verify.failure_throttle = limit.into();
        self
    }

    /// Believes the forwarding headers of peers in these networks. Default: none.
    pub fn trusted_proxies(self, networks: impl IntoIterator<Item = Network>) -> Self {
        Self {
            address: self.address.trusted_proxies(networks),
            ..self
        }
    }

    /// Replaces how a client's address is found, trusted proxies included.
    pub fn client_address(self, address: ClientAddress) -> Self {
        Self { address, ..self }
    }

    /// What owners may do for themselves.
    pub fn policy(mut self, policy: Policy) -> Self {
        self.manage.policy = policy;
        self
    }

    /// Whether owners can sign in without a key, so that one who is not stored yet can be
    /// suspended. Default: false.
    pub fn owners_sign_in(mut self, can_sign_in: bool) -> Self {
        self.manage.owners_sign_in = can_sign_in;
        self
    }

    /// This node's label in `wardkey nodes`. Default: the host name and process id.
    pub fn node_name(mut self, name: impl Into<String>) -> Self {
        self.verify.node_name = Some(name.into());
        self
    }

    /// Replaces the clock, as with a [`FakeClock`](crate::FakeClock) in tests.
    pub fn clock(mut self, clock: impl Clock) -> Self {
        self.verify.clock = Arc::new(clock);
        self
    }

    /// Opens the store. Install any `metrics` recorder first.
    pub async fn build(self) -> Result<Wardkey, StartError> {
        self.manage.check().map_err(|error| {
            let name = error.field().unwrap_or_default();
            StartError::new(format!("the setting `{name}` cannot work: {error}"))
        })?;
        let builder = self;
        #[cfg(feature = "remote")]
        let builder = builder.open_remote().await?;
        #[cfg(any(feature = "sqlite", feature = "postgres"))]
        let builder = builder.open_database().await.map_err(StartError::new)?;
        builder.assemble()
    }

    #[cfg(feature = "remote")]
    async fn open_remote(mut self) -> Result<Self, StartError> {
        let Some(remote) = self.remote.take() else {
            return Ok(self);
        };
        let server = remote.connect().await.map_err(StartError::new)?;
        Ok(self
            .source(server.clone())
            .change_feed(server.clone())
            .usage_sink(server))
    }

    fn assemble(mut self) -> Result<Wardkey, StartError> {
        let source = self.source.ok_or_else(|| {
            StartError::new(
                "name where keys are kept: `database`, `pool`, `remote`, `store` or `source`",
            )
        })?;
        self.manage.clock = Arc::clone(&self.verify.clock);
        let mut verifier = Verifier::builder(source).settings(self.verify);
        for authenticator in self.authenticators {
            verifier = verifier.authenticator(authenticator);
        }
        if let Some(feed) = self.feed {
            verifier = verifier.feed(feed);
        }
        if let Some(sink) = self.sink {
            verifier = verifier.usage(sink);
        }
        if let Some(limits) = self.shared_limits {
            verifier = verifier.shared_limits(limits);
        }
        let verifier = verifier.build().map_err(StartError::new)?;
        let manager = Manager::new(self.management, self.manage);
        Ok(Wardkey::new(verifier, manager, self.address))
    }
}

/// Leaves out the database URL, which may hold a password.
impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("verify", &self.verify)
            .field("manage", &self.manage)
            .finish_non_exhaustive()
    }
}
