use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use anyhow::Context as _;
use axum::Router;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE, X_FRAME_OPTIONS};
use axum::routing::get;
use clap::Args;
use metrics_exporter_prometheus::PrometheusBuilder;
use tokio::sync::watch;
use wardkey::server::Listener;
use wardkey::{NewKey, Scope, parse_duration};

use crate::config::Config;
use crate::context::{Context, Opened};
use crate::logging::{self, LogFormat};
use crate::output::{Output, print};

const LATENCY_BUCKETS: &[f64] = &[0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.0];

#[derive(Args)]
pub(crate) struct Serve {
    /// Where to listen [default: 127.0.0.1:8787]
    #[arg(long, value_name = "ADDR", env = "WARDKEY_LISTEN")]
    listen: Option<String>,
    /// Serve management and metrics here, and only here
    #[arg(long, value_name = "ADDR", env = "WARDKEY_ADMIN_LISTEN")]
    admin_listen: Option<String>,
    /// Share rate limits with other nodes through this Redis
    #[arg(long, value_name = "URL", env = "WARDKEY_REDIS_URL", hide_env_values = true)]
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
        if self.no_migrate {
            context.config.migrate = Some(false);
        }
        let config = &context.config;
        logging::start(self.log_format.or(config.log_format).unwrap_or_default(), "info");
        let stopping = stop_signal()?;
        let metrics = metrics_router()?;

        // All that can fail comes before the database is created, so its admin key is not lost.
        let configure = config.routers()?;
        let builder = self
            .max_staleness
            .into_iter()
            .fold(config.server_builder(self.redis.as_deref())?, wardkey::Builder::max_staleness);
        let address =
            self.listen.as_ref().or(config.listen.as_ref()).map_or("127.0.0.1:8787", |it| it);
        let public = bind(address, config).await?;
        let admin = match self.admin_listen.as_ref().or(config.admin_listen.as_ref()) {
            Some(address) => Some(bind(address, config).await?),
            None => None,
        };
        let opened = match config.remote(self.remote.as_ref())? {
            Some(remote) => Opened::remote(builder, remote).await?,
            None => context.open(builder).await?,
        };
        if opened.is_new {
            welcome(&opened, public.local_addr()?, context.output).await?;
        }

        let routers = configure(opened.wardkey.routers());
        let common: Router = routers
            .verification()
            .merge(routers.health())
            .merge(routers.resource_metadata())
            .merge(routers.not_found());
        let mut whole = common.clone().merge(metrics);
        if opened.can_manage() {
            whole = whole.merge(routers.management()).merge(routers.openapi());
        }
        opened
            .wardkey
            .verifier()
            .sync()
            .await
            .map_err(|error| anyhow::anyhow!("cannot take a lease: {error}"))?;

        if let Some(admin) = &admin {
            tracing::info!("management is on http://{}", admin.local_addr()?);
        }
        tracing::info!("listening on http://{}", public.local_addr()?);
        let stop = || {
            let mut stopping = stopping.clone();
            async move { drop(stopping.changed().await) }
        };
        match admin {
            Some(admin) => tokio::join!(public.serve(common, stop()), admin.serve(whole, stop())).0,
            None => public.serve(whole, stop()).await,
        }
        opened.close().await;
        tracing::info!("stopped");
        Ok(())
    }
}

async fn bind(address: &str, config: &Config) -> anyhow::Result<Listener> {
    let listener =
        Listener::bind(address).await.with_context(|| format!("cannot listen on {address}"))?;
    Ok(config.header_timeout.into_iter().fold(listener, |it, wait| it.header_timeout(wait.0)))
}

/// Creates the first admin key, and prints it.
async fn welcome(opened: &Opened, mut address: SocketAddr, output: Output) -> anyhow::Result<()> {
    let issued =
        opened.manager.keys().create(NewKey::new("admin", "admin").scope(Scope::ADMIN)).await?;
    if output.json {
        return print(&serde_json::to_string(&issued)?);
    }
    if address.ip().is_unspecified() {
        address.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    let key = issued.secret().expose();
    print(&format!(
        "Created the database. Its admin key, which is not shown again:\n\n  {key}\n\nTry it:\n\n  \
         curl -H 'Authorization: Bearer {key}' http://{address}/v1/whoami\n"
    ))
}

/// Installs the recorder, which must come before the verifier is built.
fn metrics_router() -> anyhow::Result<Router> {
    let handle = PrometheusBuilder::new().set_buckets(LATENCY_BUCKETS)?.install_recorder()?;
    let upkeep = handle.clone();
    // Samples pile up until they are folded into the buckets.
    tokio::spawn(async move {
        loop {
            tokio::time::sleep(Duration::from_secs(5)).await;
            upkeep.run_upkeep();
        }
    });
    let headers = [
        (CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8"),
        (CACHE_CONTROL, "no-store"),
        (X_FRAME_OPTIONS, "DENY"),
    ];
    Ok(Router::new().route("/metrics", get(move || async move { (headers, handle.render()) })))
}

/// A channel that closes on Ctrl-C or SIGTERM.
fn stop_signal() -> std::io::Result<watch::Receiver<()>> {
    let (sender, receiver) = watch::channel(());
    #[cfg(unix)]
    let signal = {
        use tokio::signal::unix::{SignalKind, signal};
        let (mut interrupt, mut terminate) =
            (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        async move {
            tokio::select! {
                _ = interrupt.recv() => {}
                _ = terminate.recv() => {}
            }
        }
    };
    #[cfg(not(unix))]
    let signal = tokio::signal::ctrl_c();
    tokio::spawn(async move {
        let _ = signal.await;
        tracing::info!("shutting down");
        drop(sender);
    });
    Ok(receiver)
}
