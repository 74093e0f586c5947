//! `wardkey serve`: the HTTP API, the gateway and the console.

mod metrics;
mod reload;
mod services;
mod signals;

use std::collections::BTreeSet;
use std::process::ExitCode;

use anyhow::Context as _;
use axum::Router;
use tokio::sync::watch;
use wardkey::server::{Compat, Listener, Routers, TlsCertificate};
use wardkey::{Manager, NewKey, Scope};
use wardkey_verify::internal::VerifierExt;

use self::reload::Reloader;
use self::services::ServiceLoader;
use super::server_args::{Addresses, ServerArgs};
use crate::config::Config;
use crate::context::Context;
use crate::database::IfMissing;
use crate::instance::Instance;
use crate::logging;
use crate::output::{Output, print};

pub(crate) async fn run(args: ServerArgs, mut context: Context) -> anyhow::Result<ExitCode> {
    args.apply_to(&mut context);
    let config = context.config();
    logging::start(args.log_format(config), "info");
    for warning in config.warnings() {
        tracing::warn!("{warning}");
    }
    let shutdown = signals::on_shutdown()?;
    let metrics = metrics::router()?;

    // All that can fail comes before the database is created, so its admin key is not lost.
    let configure_routers = config.routers()?;
    let services = config.services(args.upstreams())?;
    let builder = args.builder(config)?;
    let compat = args.compat(config)?;
    let certificate = config.certificate()?;
    let listeners = Listeners::bind(args.addresses(config)?, config, certificate.as_ref()).await?;
    let instance = match args.remote(config)? {
        Some(remote) => Instance::remote(builder, remote).await?,
        None => {
            let mut database = context.database().open(IfMissing::Create).await?;
            if let Some(time) = config.audit_retention() {
                database.store = database.store.with_audit_retention(time);
            }
            Instance::local(builder, database).await?
        }
    };
    if instance.is_new() {
        let url = listeners.management().url()?;
        create_admin_key(instance.manager(), &url, context.output()).await?;
    }

    let loader = ServiceLoader::new(
        args.upstreams(),
        instance.can_manage().then(|| instance.manager().clone()),
    );
    loader.apply(services).await?;
    let routers = configure_routers(instance.wardkey().routers()).services(loader.table());
    let reloader = Reloader::new(context.config_path(), loader, certificate);
    signals::reload_on_hangup(reloader)?;

    let public_routes = public_routes(&routers, compat);
    let mut all_routes = public_routes.clone().merge(metrics);
    if instance.can_manage() {
        all_routes = all_routes
            .merge(routers.management())
            .merge(routers.openapi())
            .merge(routers.console());
    }
    let verifier = instance.wardkey().verifier();
    verifier.probe_shared_limits().await;
    verifier
        .sync()
        .await
        .map_err(|error| anyhow::anyhow!("cannot take a lease: {error}"))?;

    listeners
        .serve(&routers, public_routes, all_routes, shutdown)
        .await?;
    instance.close().await;
    tracing::info!("stopped");
    Ok(ExitCode::SUCCESS)
}

struct Listeners {
    public: Listener,
    admin: Option<Listener>,
}

impl Listeners {
    async fn bind(
        addresses: Addresses<'_>,
        config: &Config,
        certificate: Option<&TlsCertificate>,
    ) -> anyhow::Result<Self> {
        let bind = async |address: &str| {
            let bound = Listener::bind(address).await;
            let bound = bound.with_context(|| format!("cannot listen on {address}"))?;
            let listener = config.listener(bound);
            anyhow::Ok(match certificate {
                Some(certificate) => listener.certificate(certificate.clone()),
                None => listener,
            })
        };
        let public = bind(addresses.public).await?;
        let admin = match addresses.admin {
            Some(address) => Some(bind(address).await?),
            None => None,
        };
        Ok(Self { public, admin })
    }

    fn management(&self) -> &Listener {
        self.admin.as_ref().unwrap_or(&self.public)
    }

    /// Serves until `shutdown` closes. The gateway is on the public listener only, and the other
    /// routes are all there too unless there is an admin listener.
    async fn serve(
        self,
        routers: &Routers,
        public_routes: Router,
        all_routes: Router,
        shutdown: watch::Receiver<()>,
    ) -> std::io::Result<()> {
        let Self { public, admin } = self;
        if let Some(admin) = &admin {
            tracing::info!("management is on {}", admin.url()?);
        }
        tracing::info!("listening on {}", public.url()?);
        let stop = || {
            let mut shutdown = shutdown.clone();
            async move { drop(shutdown.changed().await) }
        };
        let with_gateway = |router: Router| routers.gateway_service().fallback(router);
        match admin {
            Some(admin) => {
                tokio::join!(
                    public.serve(with_gateway(public_routes), stop()),
                    admin.serve(all_routes, stop())
                );
            }
            None => public.serve(with_gateway(all_routes), stop()).await,
        }
        Ok(())
    }
}

fn public_routes(routers: &Routers, compat: BTreeSet<Compat>) -> Router {
    let mut routes = routers
        .verification()
        .merge(routers.health())
        .merge(routers.forward_auth())
        .merge(routers.resource_metadata())
        .merge(routers.not_found());
    for system in compat {
        routes = routes.merge(routers.compat(system));
    }
    routes
}

/// Creates the first admin key, and prints it.
async fn create_admin_key(manager: &Manager, url: &str, output: Output) -> anyhow::Result<()> {
    let issued = manager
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
