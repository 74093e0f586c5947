#[cfg(any(
    feature = "sqlite",
    feature = "postgres",
    feature = "postgres-no-provider"
))]
mod database;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use wardkey_core::store::{ChangeFeed, KeySource, ManagementStore, SharedLimits, Store, UsageSink};
use wardkey_core::{Authenticator, Clock, KeyFormat, Network, RateLimit};
use wardkey_manage::{Manager, ManagerSettings, Policy};
use wardkey_tower::ClientAddress;
use wardkey_verify::{LimitOutage, Settings, Verifier};

use crate::{StartError, Wardkey};

/// Configures a [`Wardkey`]. Start from [`Wardkey::builder`].
///
/// Name one place to find keys: `database`, `pool`, `remote`, [`store`](Self::store) or
/// [`source`](Self::source). Every other setting is optional. No setter fails: a value that cannot
/// work is reported by [`build`](Self::build).
///
/// ```no_run
/// use std::time::Duration;
/// use wardkey::{RateLimit, Wardkey};
///
/// # #[cfg(feature = "postgres-no-provider")]
/// # async fn run() -> Result<(), wardkey::StartError> {
/// let wardkey = Wardkey::builder()
///     .database("postgres://localhost/app")
///     .max_staleness(Duration::from_secs(60))
///     .failure_throttle(RateLimit::per_minute(100))
///     .build()
///     .await?;
/// # Ok(())
/// # }
/// ```
#[derive(Default)]
#[must_use]
pub struct Builder {
    #[cfg(any(feature = "sqlite", feature = "postgres-no-provider"))]
    database: Option<database::Database>,
    #[cfg(any(feature = "sqlite", feature = "postgres-no-provider"))]
    skip_migrations: bool,
    #[cfg(any(feature = "sqlite", feature = "postgres-no-provider"))]
    audit_retention: Option<Duration>,
    source: Option<Arc<dyn KeySource>>,
    feed: Option<Arc<dyn ChangeFeed>>,
    sink: Option<Arc<dyn UsageSink>>,
    management: Option<Arc<dyn ManagementStore>>,
    shared_limits: Option<Arc<dyn SharedLimits>>,
    #[cfg(feature = "remote")]
    remote: Option<wardkey_remote::Remote>,
    #[cfg(feature = "webhooks")]
    webhooks: Vec<wardkey_webhooks::Webhook>,
    authenticators: Vec<Arc<dyn Authenticator>>,
    verify: Settings,
    manage: ManagerSettings,
    address: ClientAddress,
}

impl Builder {
    /// Keeps keys in a store that implements every storage trait.
    ///
    /// The store is used as it is, so migrate a `SqlStore` first. A part that is set on its own,
    /// such as a [`source`](Self::source) that wraps the store, takes that part's place, whichever
    /// is set first.
    pub fn store(mut self, store: impl Store) -> Self {
        let store = Arc::new(store);
        self.source.get_or_insert(store.clone());
        self.feed.get_or_insert(store.clone());
        self.sink.get_or_insert(store.clone());
        self.management.get_or_insert(store);
        self
    }

    /// Asks a Wardkey server about keys, instead of a database.
    ///
    /// Such a node verifies, and cannot manage: [`Wardkey::keys`] and the like return errors. The
    /// server must be reachable during [`build`](Self::build). It takes the place of any
    /// [`source`](Self::source), [`change_feed`](Self::change_feed) and
    /// [`usage_sink`](Self::usage_sink).
    #[cfg(feature = "remote")]
    pub fn remote(self, remote: wardkey_remote::Remote) -> Self {
        Self {
            remote: Some(remote),
            ..self
        }
    }

    /// Sends events to a receiver, for as long as this `Wardkey` or a clone of it runs. Call this
    /// once for each receiver, and give every node the same ones: they take turns.
    ///
    /// A new URL is sent the events from its first start on. This needs a database.
    #[cfg(feature = "webhooks")]
    pub fn webhook(mut self, webhook: wardkey_webhooks::Webhook) -> Self {
        self.webhooks.push(webhook);
        self
    }

    /// Accepts one more kind of credential beside keys: a `Jwt`, a [`StaticKey`](crate::StaticKey),
    /// or your own. Default: keys only.
    ///
    /// Each call adds one, and turns [`owners_sign_in`](Self::owners_sign_in) on.
    pub fn authenticator(mut self, authenticator: impl Authenticator) -> Self {
        self.authenticators.push(Arc::new(authenticator));
        self.owners_sign_in(true)
    }

    /// Makes operators of the signed-in users who have one of these emails, in any letter case.
    /// Default: none.
    ///
    /// The email must be verified, and come from an [`authenticator`](Self::authenticator); a key
    /// never counts. Give each address as an entry of its own: a list in one string fails the
    /// build. Each call adds to the list.
    pub fn admin_emails(mut self, emails: impl IntoIterator<Item: Into<String>>) -> Self {
        self.manage
            .admin_emails
            .extend(emails.into_iter().map(Into::into));
        self
    }

    /// Lets signed-in users manage only if their token's `amr` claim has all of these sign-in
    /// methods, such as `mfa`. Default: none is required.
    ///
    /// This guards management only: the Layer still admits such users, and keys are not affected.
    /// Give each method as an entry of its own. Each call adds to the list.
    #[doc(alias = "mfa")]
    pub fn require_amr(mut self, methods: impl IntoIterator<Item: Into<String>>) -> Self {
        self.manage
            .require_amr
            .extend(methods.into_iter().map(Into::into));
        self
    }

    /// Looks keys up in a table of your own.
    ///
    /// Without a [`change_feed`](Self::change_feed), a change in that table, a revocation included,
    /// can take up to [`max_staleness`](Self::max_staleness) to take effect. Keys that Wardkey did
    /// not generate also need a [`key_format`](Self::key_format). A source alone cannot manage
    /// keys.
    pub fn source(self, source: impl KeySource) -> Self {
        Self {
            source: Some(Arc::new(source)),
            ..self
        }
    }

    /// Follows a change log of your own, so that a change drops the cached key at once. Default:
    /// the store's log, or none with only a [`source`](Self::source).
    ///
    /// With a log, a key stays cached for [`reload_interval`](Self::reload_interval), so a change
    /// that the log leaves out goes unnoticed for that long.
    pub fn change_feed(self, feed: impl ChangeFeed) -> Self {
        Self {
            feed: Some(Arc::new(feed)),
            ..self
        }
    }

    /// Writes usage counts to a sink of your own. Default: the store, or nowhere with only a
    /// [`source`](Self::source).
    ///
    /// Quotas are reserved through the sink too, so keys with a quota need one that implements
    /// [`UsageSink::reserve`].
    pub fn usage_sink(self, sink: impl UsageSink) -> Self {
        Self {
            sink: Some(Arc::new(sink)),
            ..self
        }
    }

    /// Shares rate limits, and the ids of signed requests, with other nodes. Default: each node
    /// counts alone.
    ///
    /// Without this, three nodes together admit up to three times a key's rate limit. The `redis`
    /// feature has `RedisLimits`.
    #[doc(alias = "redis")]
    pub fn shared_limits(self, limits: impl SharedLimits) -> Self {
        Self {
            shared_limits: Some(Arc::new(limits)),
            ..self
        }
    }

    /// Sets what this node does while the [`shared_limits`](Self::shared_limits) cannot be reached.
    /// Default: [`LimitOutage::Local`], which enforces each limit alone.
    ///
    /// With [`LimitOutage::Refuse`], every key that has a rate limit gets 503 during the outage.
    pub fn limit_outage(mut self, outage: LimitOutage) -> Self {
        self.verify.limit_outage = outage;
        self
    }

    /// Accepts keys of this shape, which Wardkey did not generate. Default: only Wardkey's own
    /// keys, and the formats that imports have registered.
    ///
    /// Without this, such keys get 401 and your [`KeySource`] is never called. They have no
    /// checksum, so any text of that shape can cost a lookup: keep the format narrow. Each call
    /// adds one.
    pub fn key_format(mut self, format: KeyFormat) -> Self {
        self.verify.key_formats.push(format);
        self
    }

    /// Sets the longest that this node can go without noticing a change, such as a revocation.
    /// Default: 30 s.
    ///
    /// This is also how long cached keys keep working while the store is down, after which requests
    /// get 503. So a shorter time is stricter about revocation, and less tolerant of an outage. It
    /// must be from 10 ms to 30 days.
    #[doc(alias = "ttl", alias = "lease")]
    pub fn max_staleness(mut self, time: Duration) -> Self {
        self.verify.max_staleness = time;
        self.manage.max_staleness = time;
        self
    }

    /// Sets how long a change, such as a revocation, waits for every node to confirm it. Default: 2
    /// s.
    ///
    /// Running out of time is not an error. The change is saved, and its
    /// [`Propagation`](crate::Propagation) says that it is unconfirmed and by when every node will
    /// have applied it.
    pub fn confirm_timeout(mut self, time: Duration) -> Self {
        self.manage.confirm_timeout = time;
        self
    }

    /// Sets how often a cached key is read again although no change touched it. Default: 5 min, or
    /// twice [`max_staleness`](Self::max_staleness) if that is longer.
    ///
    /// Edits made by hand in the database are in no change log, so they can take this long to show.
    /// It must be from 10 ms to 30 days.
    pub fn reload_interval(mut self, time: Duration) -> Self {
        self.verify.reload_interval = Some(time);
        self
    }

    /// Sets the most keys that this node caches. Default: 250,000.
    ///
    /// A request whose key is not cached waits for a lookup, so leave room for all the keys that
    /// are in use. It must be at least 1.
    pub fn cache_capacity(mut self, keys: u64) -> Self {
        self.verify.cache_capacity = keys;
        self
    }

    /// Sets the most lookups that run in the store at once. Default: 8.
    ///
    /// Keys that wait together share one lookup, up to 32 in a database. Half the lookups are kept
    /// for known keys, so that a flood of made-up keys cannot crowd them out. It must be from 2 to
    /// 10,000.
    pub fn max_lookups(mut self, lookups: usize) -> Self {
        self.verify.max_lookups = lookups;
        self
    }

    /// Sets the longest that a request waits for its key's lookup before it gets 503. Default: 2 s.
    ///
    /// A request that would queue for half this time gets 503 at once. The time must be from 10 ms
    /// to 30 days. PostgreSQL ends a lookup's statement after 5 s regardless.
    pub fn lookup_timeout(mut self, time: Duration) -> Self {
        self.verify.lookup_timeout = time;
        self
    }

    /// Sets how often this node writes its usage counts to the store. Default: 5 s.
    ///
    /// Usage reports lag by up to this time. With more than 2,000 keys in use in one interval, the
    /// figures of keys lag by up to twelve intervals or a minute, whichever is shorter. A process
    /// that ends without [`Wardkey::shutdown`] loses only the counts since the last write. It must
    /// be from 10 ms to 30 days.
    pub fn usage_interval(mut self, time: Duration) -> Self {
        self.verify.usage_interval = time;
        self
    }

    /// Limits how often one client address may fail to authenticate; further failures get 429.
    /// Default: no limit.
    ///
    /// Behind a proxy, set [`trusted_proxies`](Self::trusted_proxies) too, or all clients count as
    /// the proxy's one address.
    #[doc(alias = "brute_force")]
    pub fn failure_throttle(mut self, limit: impl Into<Option<RateLimit>>) -> Self {
        self.verify.failure_throttle = limit.into();
        self
    }

    /// Takes the client's address from `X-Forwarded-For` or `Forwarded` when the peer is in one of
    /// these networks. Default: none, so those headers are ignored.
    ///
    /// A peer in these networks can claim any address, and so pass a key's allowed networks: name
    /// only your own proxies. Each call adds to the list.
    pub fn trusted_proxies(self, networks: impl IntoIterator<Item = Network>) -> Self {
        Self {
            address: self.address.trusted_proxies(networks),
            ..self
        }
    }

    /// Replaces how a client's address is found, as for another forwarding header or a server other
    /// than axum. Default: the peer's address.
    ///
    /// This discards the networks of an earlier call to [`trusted_proxies`](Self::trusted_proxies).
    pub fn client_address(self, address: ClientAddress) -> Self {
        Self { address, ..self }
    }

    /// Sets what owners may do for themselves, such as how many keys they may have. Default:
    /// [`Policy::default`].
    ///
    /// Operators are bound only by its `max_children`, and [`Wardkey::keys`] acts as an operator.
    /// To apply the policy in your own code, act as the owner with [`Manager::acting_as`].
    pub fn policy(mut self, policy: Policy) -> Self {
        self.manage.policy = policy;
        self
    }

    /// Says whether owners can sign in without a key, and so can exist without being stored.
    /// Default: false, until an [`authenticator`](Self::authenticator) is added.
    ///
    /// With `true`, suspending or editing an owner who is not stored yet adds that owner, even if
    /// the id is mistyped. With `false`, the owner is not found.
    pub fn owners_sign_in(mut self, can_sign_in: bool) -> Self {
        self.manage.owners_sign_in = can_sign_in;
        self
    }

    /// Sets this node's label in `wardkey nodes`. Default: the host name and process id.
    pub fn node_name(mut self, name: impl Into<String>) -> Self {
        self.verify.node_name = Some(name.into());
        self
    }

    /// Replaces the clock that decides expiry and limits, as with a [`FakeClock`](crate::FakeClock)
    /// in tests. Default: the system's clock.
    pub fn clock(mut self, clock: impl Clock) -> Self {
        self.verify.clock = Arc::new(clock);
        self
    }

    /// Opens the store and builds the [`Wardkey`].
    ///
    /// Install any `metrics` recorder first, or it will miss Wardkey's metrics.
    ///
    /// # Errors
    ///
    /// Fails if:
    ///
    /// - no place to find keys was named;
    /// - a setting cannot work, in which case the message names the setting;
    /// - the database cannot be opened or migrated, or needs a migration that was turned off, in
    ///   which case [`StartError::downcast_ref`] gives an `OpenError`;
    /// - the remote server cannot be reached, or refuses this node's key;
    /// - the call is not made on a tokio runtime.
    pub async fn build(self) -> Result<Wardkey, StartError> {
        self.manage.check().map_err(|error| {
            let name = error.field().unwrap_or_default();
            StartError::new(format!("the setting `{name}` cannot work: {error}"))
        })?;
        #[cfg(any(feature = "sqlite", feature = "postgres-no-provider"))]
        self.check_audit_retention()?;
        let builder = self;
        #[cfg(feature = "remote")]
        let builder = builder.open_remote().await?;
        #[cfg(any(feature = "sqlite", feature = "postgres-no-provider"))]
        let builder = builder.open_database().await.map_err(StartError::new)?;
        builder.assemble().await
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

    async fn assemble(mut self) -> Result<Wardkey, StartError> {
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
        let wardkey = Wardkey::new(verifier, manager, self.address);
        #[cfg(feature = "webhooks")]
        let wardkey = wardkey.deliver(self.webhooks).await?;
        Ok(wardkey)
    }
}

/// Shows the settings without the database URL, which may hold a password.
impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("verify", &self.verify)
            .field("manage", &self.manage)
            .finish_non_exhaustive()
    }
}
