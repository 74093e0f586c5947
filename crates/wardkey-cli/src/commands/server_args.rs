//! The flags that `serve` and `check` share. Each method lays a flag over the file's setting.

use std::collections::BTreeSet;
use std::time::Duration;

use clap::Args;
use wardkey::server::Compat;
use wardkey::{Builder, RedisLimits, Remote, parse_duration};

use crate::config::{Config, check_bounds};
use crate::context::Context;
use crate::input::{Misuse, check_address};
use crate::logging::LogFormat;

const DEFAULT_ADDRESS: &str = "127.0.0.1:8787";

#[derive(Args)]
pub(crate) struct ServerArgs {
    /// Where to listen [default: 127.0.0.1:8787]
    #[arg(long, value_name = "ADDR", env = "WARDKEY_LISTEN")]
    listen: Option<String>,
    /// Serve management and metrics here, and only here
    #[arg(long, value_name = "ADDR", env = "WARDKEY_ADMIN_LISTEN")]
    admin_listen: Option<String>,
    /// A service for /proxy/NAME/ to forward to; repeat for more
    #[arg(long = "upstream", value_name = "NAME=URL")]
    upstreams: Vec<String>,
    /// Also serve the verification route of relay, koauth or riavzon; repeat for more
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    compat: Vec<Compat>,
    /// Threads that serve requests [default: one for each core]
    #[arg(long, value_name = "N", env = "WARDKEY_WORKERS", value_parser = clap::value_parser!(u16).range(1..=1024))]
    workers: Option<u16>,
    /// Share rate limits with other nodes through this Redis
    #[arg(
        long,
        value_name = "URL",
        env = "WARDKEY_REDIS_URL",
        hide_env_values = true
    )]
    redis: Option<String>,
    /// Ask this Wardkey server instead of a database, with the key in WARDKEY_REMOTE_KEY
    #[arg(long, value_name = "URL", env = "WARDKEY_REMOTE_URL")]
    remote: Option<String>,
    /// The longest that a change can go unnoticed [default: 30s]
    #[arg(long, value_name = "DURATION", env = "WARDKEY_MAX_STALENESS", value_parser = parse_duration)]
    max_staleness: Option<Duration>,
    /// How to write logs [default: text]
    #[arg(long, value_name = "FORMAT", env = "WARDKEY_LOG_FORMAT")]
    log_format: Option<LogFormat>,
    /// Refuse to start on tables that are not up to date, instead of migrating them
    #[arg(long)]
    no_migrate: bool,
}

/// Where a server listens.
pub(super) struct Addresses<'a> {
    pub(super) public: &'a str,
    /// Where management is served, if that is elsewhere.
    pub(super) admin: Option<&'a str>,
}

impl ServerArgs {
    pub(crate) fn workers(&self) -> Option<u16> {
        self.workers
    }

    pub(super) fn upstreams(&self) -> &[String] {
        &self.upstreams
    }

    pub(super) fn apply_to(&self, context: &mut Context) {
        if self.no_migrate {
            context.forbid_migration();
        }
    }

    pub(super) fn log_format(&self, config: &Config) -> LogFormat {
        self.log_format.or(config.log_format()).unwrap_or_default()
    }

    pub(super) fn builder(&self, config: &Config) -> Result<Builder, Misuse> {
        let mut builder = config.server_builder(self.redis.as_deref())?;
        if let Some(staleness) = self.max_staleness {
            check_bounds(staleness).map_err(|rule| Misuse(format!("--max-staleness: {rule}")))?;
            builder = builder.max_staleness(staleness);
        }
        Ok(builder)
    }

    pub(super) fn redis(&self, config: &Config) -> Result<Option<RedisLimits>, Misuse> {
        config.redis(self.redis.as_deref())
    }

    pub(super) fn remote(&self, config: &Config) -> Result<Option<Remote>, Misuse> {
        config.remote(self.remote.as_deref())
    }

    pub(super) fn addresses<'a>(&'a self, config: &'a Config) -> Result<Addresses<'a>, Misuse> {
        let public = self
            .listen
            .as_deref()
            .or(config.listen())
            .unwrap_or(DEFAULT_ADDRESS);
        let admin = self.admin_listen.as_deref().or(config.admin_listen());
        for address in admin.into_iter().chain([public]) {
            check_address(address)
                .map_err(|rule| Misuse(format!("cannot listen on {address:?}; {rule}")))?;
        }
        if admin == Some(public) && !public.ends_with(":0") {
            return Err(Misuse(format!(
                "`listen` and `admin_listen` are both {public}"
            )));
        }
        Ok(Addresses { public, admin })
    }

    /// The other systems whose verification routes are served.
    pub(super) fn compat(&self, config: &Config) -> anyhow::Result<BTreeSet<Compat>> {
        let systems: BTreeSet<Compat> = if self.compat.is_empty() {
            config.compat().collect()
        } else {
            self.compat.iter().copied().collect()
        };
        if systems.contains(&Compat::Riavzon) && self.remote(config)?.is_some() {
            anyhow::bail!("--compat riavzon needs a database");
        }
        Ok(systems)
    }
}
