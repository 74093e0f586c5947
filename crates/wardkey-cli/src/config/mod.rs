//! The configuration file.
//!
//! Each table of the file is a type in a module of its own, which knows nothing of the others and
//! is given only the file's [`Source`]. A section has up to three steps:
//!
//! - `check` runs for every command, as the file is loaded.
//! - `warn` reports settings that are valid and probably not meant.
//! - `build` or `apply` reads the secrets and files that the section names. Only a command that uses
//!   the section calls it, so `wardkey key list` needs none of the server's secrets.
//!
//! [`Config`] holds the top-level settings, and assembles the sections.
//!
//! serde's messages quote a struct's name and list its fields in order, so users see both.

mod api;
mod credentials;
mod forward_auth;
mod issuers;
mod jwt;
mod policy;
mod proxies;
mod redis;
mod remote;
mod scopes;
mod services;
mod signing;
mod source;
mod static_key;
mod throttle;
mod tls;
mod value;
mod warnings;
mod webhooks;

use std::collections::BTreeMap;
use std::num::NonZeroU64;
use std::path::Path;
use std::time::Duration;

use axum::http::HeaderName;
use serde::Deserialize;
use toml::Spanned;
use wardkey::server::{Compat, CorsOrigins, Listener, Routers, ServiceConfig, TlsCertificate};
use wardkey::{Builder, Jwt, Network, RedisLimits, Remote, ScopeSet, ServiceName, Wardkey};
use wardkey_manage::ManagerSettings;

use self::credentials::CredentialsSection;
use self::forward_auth::ForwardAuthSection;
use self::issuers::Issuers;
use self::policy::PolicySection;
use self::proxies::ProxySettings;
use self::signing::SigningSection;
use self::source::Source;
use self::static_key::StaticKeySettings;
use self::throttle::ThrottleSection;
use self::tls::TlsSection;
pub(crate) use self::value::check_bounds;
use self::value::{AnyDuration, BoundedDuration, OrOff, Origin, Parsed};
use self::warnings::Warnings;
use self::webhooks::Webhooks;
use crate::input::{Misuse, check_address};
use crate::logging::LogFormat;

const DATABASE_SCHEMES: [&str; 3] = ["sqlite:", "postgres:", "postgresql:"];

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    database: Option<String>,
    migrate: Option<bool>,
    compat: Vec<Parsed<Compat>>,
    listen: Option<String>,
    admin_listen: Option<String>,
    log_format: Option<LogFormat>,
    access_log: bool,
    cors_origins: Vec<String>,
    header_timeout: Option<BoundedDuration>,
    idle_timeout: Option<BoundedDuration>,
    max_staleness: Option<BoundedDuration>,
    confirm_timeout: Option<BoundedDuration>,
    lookup_timeout: Option<BoundedDuration>,
    usage_interval: Option<BoundedDuration>,
    reload_interval: Option<BoundedDuration>,
    audit_retention: Option<OrOff<AnyDuration>>,
    cache_capacity: Option<NonZeroU64>,
    node_name: Option<String>,
    trusted_proxies: Vec<Network>,
    forwarding_header: Option<Parsed<HeaderName>>,
    credentials: CredentialsSection,
    policy: PolicySection,
    throttle: ThrottleSection,
    signing: SigningSection,
    forward_auth: ForwardAuthSection,
    redis: redis::Section,
    services: BTreeMap<ServiceName, services::Section>,
    tls: Option<TlsSection>,
    remote: remote::Section,
    jwt: Issuers,
    webhooks: Webhooks,
    admin_emails: Vec<String>,
    static_key_env: Option<Spanned<String>>,
    static_key_scopes: ScopeSet,
    public_url: Option<Parsed<Origin>>,
    #[serde(skip)]
    source: Source,
}

impl Config {
    /// Reads and checks the file. Without one, every setting has its default.
    pub(crate) fn load(path: Option<&Path>) -> Result<Self, Misuse> {
        let Some(path) = path else {
            return Ok(Self::default());
        };
        let source = Source::read(path)?;
        let mut config: Self = source.deserialize()?;
        config.source = source;
        config.check()?;
        Ok(config)
    }

    pub(crate) fn database(&self) -> Option<&str> {
        self.database.as_deref()
    }

    pub(crate) fn may_migrate(&self) -> bool {
        self.migrate.unwrap_or(true)
    }

    pub(crate) fn audit_retention(&self) -> Option<Duration> {
        let OrOff(retention) = self.audit_retention?;
        retention.map(|AnyDuration(time)| time)
    }

    pub(crate) fn compat(&self) -> impl Iterator<Item = Compat> {
        self.compat.iter().map(|Parsed(system)| *system)
    }

    pub(crate) fn listen(&self) -> Option<&str> {
        self.listen.as_deref()
    }

    pub(crate) fn admin_listen(&self) -> Option<&str> {
        self.admin_listen.as_deref()
    }

    pub(crate) fn log_format(&self) -> Option<LogFormat> {
        self.log_format
    }

    /// Whether owners sign in with JWTs, and so can exist without being stored.
    pub(crate) fn has_jwt(&self) -> bool {
        !self.jwt.is_empty()
    }

    /// A builder with the settings that every command uses.
    pub(crate) fn builder(&self) -> Builder {
        let mut builder = Wardkey::builder()
            .policy(self.policy.build())
            .owners_sign_in(self.has_jwt())
            .client_address(self.proxies().build());
        if let Some(BoundedDuration(staleness)) = self.max_staleness {
            builder = builder.max_staleness(staleness);
        }
        if let Some(BoundedDuration(timeout)) = self.confirm_timeout {
            builder = builder.confirm_timeout(timeout);
        }
        if let Some(BoundedDuration(timeout)) = self.lookup_timeout {
            builder = builder.lookup_timeout(timeout);
        }
        if let Some(BoundedDuration(interval)) = self.usage_interval {
            builder = builder.usage_interval(interval);
        }
        if let Some(BoundedDuration(interval)) = self.reload_interval {
            builder = builder.reload_interval(interval);
        }
        if let Some(keys) = self.cache_capacity {
            builder = builder.cache_capacity(keys.get());
        }
        if let Some(name) = &self.node_name {
            builder = builder.node_name(name);
        }
        builder
    }

    /// A builder with a server's settings, on top of those that every command uses.
    pub(crate) fn server_builder(&self, redis_flag: Option<&str>) -> Result<Builder, Misuse> {
        let mut builder = self
            .builder()
            .failure_throttle(self.throttle.failures())
            .admin_emails(&self.admin_emails)
            .require_amr(self.jwt.common_amr());
        if let Some(key) = self.static_key().build(&self.source)? {
            builder = builder.authenticator(key);
        }
        for jwt in self.jwts()? {
            builder = builder.authenticator(jwt);
        }
        for webhook in self.webhooks.build(&self.source)? {
            builder = builder.webhook(webhook);
        }
        if let Some(limits) = self.redis(redis_flag)? {
            builder = builder
                .shared_limits(limits)
                .limit_outage(self.redis.outage());
        }
        Ok(builder)
    }

    /// A function that sets the routers up. Whatever can fail does so here, before a database is
    /// opened.
    pub(crate) fn routers(&self) -> Result<impl FnOnce(Routers) -> Routers, Misuse> {
        let signing = self.signing.build(&self.source)?;
        let origins = CorsOrigins::new(&self.cors_origins)
            .map_err(|error| self.source.error_in(&["cors_origins"], error))?;
        Ok(move |mut routers: Routers| {
            if !self.cors_origins.is_empty() {
                routers = routers.cors_origins(origins);
            }
            if self.access_log {
                routers = routers.access_log();
            }
            routers = routers.credentials(self.credentials.build());
            if let Some(Parsed(Origin(url))) = &self.public_url {
                routers = routers.public_url(url);
            }
            if let Some(original) = self.forward_auth.original_request() {
                routers = routers.original_request(original);
            }
            if let Some(signing) = signing {
                routers = routers.signing(signing);
            }
            if let Some(limit) = self.throttle.requests() {
                routers = routers.request_limit(limit);
            }
            routers
        })
    }

    pub(crate) fn listener(&self, mut listener: Listener) -> Listener {
        if let Some(BoundedDuration(timeout)) = self.header_timeout {
            listener = listener.header_timeout(timeout);
        }
        if let Some(BoundedDuration(timeout)) = self.idle_timeout {
            listener = listener.idle_timeout(timeout);
        }
        listener
    }

    pub(crate) fn certificate(&self) -> Result<Option<TlsCertificate>, Misuse> {
        let load = |tls: &TlsSection| tls.load(&self.source, TlsCertificate::new);
        self.tls.as_ref().map(load).transpose()
    }

    /// Puts the certificate that the file now names in place of the one that is being served.
    pub(crate) fn renew(&self, certificate: &TlsCertificate) -> Result<(), Misuse> {
        let tls = self.tls.as_ref();
        let tls =
            tls.ok_or_else(|| Misuse("[tls] is gone, and only a restart ends HTTPS".into()))?;
        tls.load(&self.source, |chain, key| certificate.replace(chain, key))
    }

    /// The file's services, with the `--upstream` flags applied.
    pub(crate) fn services(&self, upstream_flags: &[String]) -> Result<Vec<ServiceConfig>, Misuse> {
        let mut by_name = BTreeMap::new();
        for (name, section) in &self.services {
            by_name.insert(name.clone(), section.build(name, &self.source)?);
        }
        services::add_upstreams(&mut by_name, upstream_flags)?;
        Ok(by_name.into_values().collect())
    }

    pub(crate) fn redis(&self, url_flag: Option<&str>) -> Result<Option<RedisLimits>, Misuse> {
        self.redis.build(url_flag, &self.source)
    }

    pub(crate) fn remote(&self, url_flag: Option<&str>) -> Result<Option<Remote>, Misuse> {
        let remote = self.remote.build(url_flag, &self.source)?;
        if remote.is_some() && !self.webhooks.is_empty() {
            let message =
                "a remote node has no database to read events from; configure them on its server";
            return Err(self.source.error_in(&["webhooks"], message));
        }
        Ok(remote)
    }

    pub(crate) fn jwts(&self) -> Result<Vec<Jwt>, Misuse> {
        self.jwt.build(&self.source)
    }

    /// One line for each doubtful setting, with its name and its line in the file.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let mut warnings = Warnings::new(&self.source);
        if !self.admin_emails.is_empty() && !self.has_jwt() {
            warnings.add(&["admin_emails"], "it has no effect without [jwt]");
        } else if !self.admin_emails.is_empty() && !self.jwt.has_admins() {
            warnings.add(
                &["admin_emails"],
                "it has no effect until an issuer has `admins = true`",
            );
        }
        self.proxies().warn(&mut warnings);
        self.static_key().warn(&mut warnings);
        self.policy.warn(&mut warnings);
        self.jwt.warn(&mut warnings);
        for (name, section) in &self.services {
            section.warn(name, self.has_jwt(), &mut warnings);
        }
        warnings.into_lines()
    }

    /// Finds settings that parse, and yet cannot do what they say.
    fn check(&self) -> Result<(), Misuse> {
        self.check_manager_settings()?;
        self.jwt.check(&self.source)?;
        self.policy.check(&self.source)?;
        self.static_key().check(&self.source)?;
        self.check_top_level()?;
        self.credentials.check(&self.source)?;
        self.webhooks.check(&self.source)?;
        services::check_hosts(&self.services, &self.source)?;
        self.signing.check(&self.source)
    }

    /// Applies the library's own check, which spans two sections, and adds the line to its answer.
    fn check_manager_settings(&self) -> Result<(), Misuse> {
        let mut settings = ManagerSettings::default();
        settings.policy = self.policy.build();
        settings.admin_emails = self.admin_emails.clone();
        settings.check().map_err(|error| {
            let path: Vec<&str> = error.field().unwrap_or_default().split('.').collect();
            self.source.error_in(&path, error)
        })
    }

    fn check_top_level(&self) -> Result<(), Misuse> {
        let refuse = |setting: &str, message: &str| self.source.error_in(&[setting], message);
        if let Some(url) = &self.database
            && !DATABASE_SCHEMES
                .iter()
                .any(|scheme| url.starts_with(scheme))
        {
            return Err(refuse("database", "write sqlite://FILE or postgres://…"));
        }
        if let Some(address) = &self.listen {
            check_address(address).map_err(|rule| refuse("listen", rule))?;
        }
        if let Some(address) = &self.admin_listen {
            check_address(address).map_err(|rule| refuse("admin_listen", rule))?;
        }
        if self.audit_retention() == Some(Duration::ZERO) {
            let rule = r#"it would keep nothing; write "off" to keep everything"#;
            return Err(refuse("audit_retention", rule));
        }
        if let Some(name) = &self.node_name
            && name.contains(char::is_control)
        {
            return Err(refuse("node_name", "leave out control characters"));
        }
        Ok(())
    }

    fn proxies(&self) -> ProxySettings<'_> {
        let header = self.forwarding_header.as_ref().map(|Parsed(name)| name);
        ProxySettings::new(&self.trusted_proxies, header)
    }

    fn static_key(&self) -> StaticKeySettings<'_> {
        StaticKeySettings::new(self.static_key_env.as_ref(), &self.static_key_scopes)
    }
}
