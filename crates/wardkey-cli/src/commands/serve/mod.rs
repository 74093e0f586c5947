mod check;
mod metrics;
mod services;
mod signals;

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::Context as _;
use axum::Router;
use clap::Args;
use wardkey::server::{Compat, Listener, ServiceTable};
use wardkey::{NewKey, Scope, parse_duration};

use crate::config::Config;
use crate::context::Context;
use crate::database::IfMissing;
use crate::input::{Misuse, check_address};
use crate::instance::Instance;
use crate::logging::{self, LogFormat};
use crate::output::{Output, print};

const DEFAULT_ADDRESS: &str = "127.0.0.1:8787";

#[derive(Args)]
pub(crate) struct Serve {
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
    pub(crate) workers: Option<u16>,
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

impl Serve {
    pub(crate) async fn run(self, mut context: Context) -> anyhow::Result<()> {
        self.apply_to(&mut context);
        let config = context.config();
        logging::start(
            self.log_format.or(config.log_format()).unwrap_or_default(),
            "info",
        );
        for warning in config.warnings() {
            tracing::warn!("{warning}");
        }
        let stopping = signals::on_shutdown()?;
        let metrics = metrics::router()?;

        // All that can fail comes before the database is created, so its admin key is not lost.
        let configure = config.routers()?;
        let configured = config.services(&self.upstreams)?;
        let builder = self.max_staleness.into_iter().fold(
            config.server_builder(self.redis.as_deref())?,
            wardkey::Builder::max_staleness,
        );
        let systems = self.compat(config)?;
        let (public, admin) = self.addresses(config)?;
        let public = bind(public, config).await?;
        let admin = match admin {
            Some(address) => Some(bind(address, config).await?),
            None => None,
        };
        let instance = match config.remote(self.remote.as_deref())? {
            Some(remote) => Instance::remote(builder, remote).await?,
            None => {
                let database = context.database().open(IfMissing::Create).await?;
                Instance::local(builder, database).await?
            }
        };
        if instance.is_new() {
            create_admin_key(
                &instance,
                &admin.as_ref().unwrap_or(&public).url()?,
                context.output(),
            )
            .await?;
        }

        let services = services::ServiceLoader {
            table: ServiceTable::default(),
            file: context.config_path().map(Into::into),
            flags: self.upstreams,
            manager: instance.can_manage().then(|| instance.manager().clone()),
        };
        services.apply(configured).await?;
        let routers = configure(instance.wardkey().routers()).services(services.table.clone());
        services.reload_on_hangup()?;
        let common: Router = routers
            .verification()
            .merge(routers.health())
            .merge(routers.forward_auth())
            .merge(routers.resource_metadata())
            .merge(routers.not_found());
        let common = systems.into_iter().fold(common, |router, system| {
            router.merge(routers.compat(system))
        });
        let mut whole = common.clone().merge(metrics);
        if instance.can_manage() {
            whole = whole
                .merge(routers.management())
                .merge(routers.openapi())
                .merge(routers.console());
        }
        instance
            .wardkey()
            .verifier()
            .sync()
            .await
            .map_err(|error| anyhow::anyhow!("cannot take a lease: {error}"))?;

        if let Some(admin) = &admin {
            tracing::info!("management is on {}", admin.url()?);
        }
        tracing::info!("listening on {}", public.url()?);
        let stop = || {
            let mut stopping = stopping.clone();
            async move { drop(stopping.changed().await) }
        };
        let with_gateway = |router: Router| routers.gateway_service().fallback(router);
        match admin {
            Some(admin) => {
                tokio::join!(
                    public.serve(with_gateway(common), stop()),
                    admin.serve(whole, stop())
                )
                .0
            }
            None => public.serve(with_gateway(whole), stop()).await,
        }
        instance.close().await;
        tracing::info!("stopped");
        Ok(())
    }

    fn apply_to(&self, context: &mut Context) {
        if self.no_migrate {
            context.forbid_migration();
        }
    }

    /// Where to listen, and where to serve management if that is elsewhere.
    fn addresses<'a>(&'a self, config: &'a Config) -> Result<(&'a str, Option<&'a str>), Misuse> {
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
        Ok((public, admin))
    }

    /// The other systems whose verification routes are served.
    fn compat(&self, config: &Config) -> anyhow::Result<BTreeSet<Compat>> {
        let systems: BTreeSet<Compat> = if self.compat.is_empty() {
            config.compat().collect()
        } else {
            self.compat.iter().copied().collect()
        };
        if systems.contains(&Compat::Riavzon) && config.remote(self.remote.as_deref())?.is_some() {
            anyhow::bail!("--compat riavzon needs a database");
        }
        Ok(systems)
    }
}

async fn bind(address: &str, config: &Config) -> anyhow::Result<Listener> {
    let listener = Listener::bind(address)
        .await
        .with_context(|| format!("cannot listen on {address}"))?;
    Ok(config.listener(listener)?)
}

/// Creates the first admin key, and prints it.
async fn create_admin_key(instance: &Instance, url: &str, output: Output) -> anyhow::Result<()> {
    let issued = instance
        .manager()
        .keys()
        .create(NewKey::new("admin", "admin").scope(Scope::ADMIN))
        .await?;
    if output.is_json() {
        return print(&serde_json::to_string(&issued)?);
    }
    let url = url
        .replace("//0.0.0.0:", "//127.0.0.1:")
        .replace("//[::]:", "//[::1]:");
    let key = issued.secret().expose();
    print(&format!(
        "Created the database. Its admin key, which is not shown again:\n\n  {key}\n\nTry it:\n\n  \
         curl -H 'Authorization: Bearer {key}' {url}/v1/whoami\n\nOr sign in with it at {url}/console\n"
    ))
}
