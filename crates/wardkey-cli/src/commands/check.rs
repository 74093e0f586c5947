//! `wardkey check`: tries what `serve` would use, and changes nothing.

use std::fmt::Display;
use std::process::ExitCode;

use serde::Serialize;
use serde_json::json;
use wardkey::server::Listener;
use wardkey::store::ChangeFeed;
use wardkey::{Authenticator, OpenError};
use wardkey_core::redact;

use super::server_args::ServerArgs;
use crate::config::Config;
use crate::context::Context;
use crate::database::Database;
use crate::logging;
use crate::output::Output;

/// The result for one thing that the server depends on.
#[derive(Serialize)]
struct Check {
    name: &'static str,
    ok: bool,
    detail: String,
}

impl Check {
    fn new(name: &'static str, result: Result<impl Display, impl Display>) -> Self {
        let ok = result.is_ok();
        let detail = result.map_or_else(|error| format!("{error:#}"), |detail| detail.to_string());
        Self { name, ok, detail }
    }
}

/// Checks a server's settings and dependencies. A wrong setting or file ends the command as it
/// would end `serve`. After that every dependency is tried, so that one run shows all that is wrong.
pub(crate) async fn run(args: ServerArgs, mut context: Context) -> anyhow::Result<ExitCode> {
    logging::start_for_command();
    args.apply_to(&mut context);
    let config = context.config();
    check_settings(&args, config)?;
    for warning in config.warnings() {
        eprintln!("warning: {warning}");
    }

    let mut checks = vec![Check {
        name: "configuration",
        ok: true,
        detail: "the settings and the files that they name are valid".into(),
    }];
    let addresses = args.addresses(config)?;
    checks.push(Check::new("listen", check_host(addresses.public).await));
    if let Some(address) = addresses.admin {
        checks.push(Check::new("admin_listen", check_host(address).await));
    }
    if let Some(remote) = args.remote(config)? {
        let result = remote.connect().await.map(|_| "the server accepts the key");
        checks.push(Check::new("remote", result));
    } else {
        let result = check_database(context.database()).await;
        checks.push(Check::new("database", result));
    }
    if let Some(redis) = args.redis(config)? {
        let result = redis.check().await.map(|()| "it runs scripts");
        checks.push(Check::new("redis", result));
    }
    for jwt in config.jwts()? {
        let issuer = redact(jwt.issuer().unwrap_or_default());
        let result = match jwt.check().await {
            Ok(()) => Ok(format!("{issuer}: its keys are usable")),
            Err(error) => Err(format!("{issuer}: {error:#}")),
        };
        checks.push(Check::new("issuer", result));
    }
    report(&checks, context.output())
}

/// Builds what `serve` would build from the settings, only to see whether that fails.
fn check_settings(args: &ServerArgs, config: &Config) -> anyhow::Result<()> {
    drop(config.routers()?);
    drop(args.builder(config)?);
    config.services(args.upstreams())?;
    args.compat(config)?;
    config.certificate()?;
    Ok(())
}

/// Binds any free port of the address's host, to find out whether that is this machine.
async fn check_host(address: &str) -> Result<String, String> {
    let host = address
        .rsplit_once(':')
        .map_or(address, |(host, _port)| host);
    match Listener::bind(format!("{host}:0")).await {
        Ok(_) => Ok(format!(
            "{address} is on this machine; the port was not tried"
        )),
        Err(error) => Err(format!("cannot listen on {address}: {error}")),
    }
}

async fn check_database(database: &Database) -> anyhow::Result<String> {
    let Some(store) = database.connect_existing().await? else {
        let missing = database.describe_missing();
        anyhow::ensure!(database.may_migrate(), "{missing}; run `wardkey migrate`");
        return Ok(format!("{missing} yet, so `serve` will set it up"));
    };
    let format = store.check_format().await;
    // Every format has this table, and a standby refuses to read it as it would refuse a key.
    let read = store.key_formats().await;
    store.close().await;
    if let Err(error) = read
        && !matches!(format, Err(OpenError::TooNew { .. }))
    {
        anyhow::bail!("{error}");
    }
    match format {
        Ok(()) => Ok("its tables are up to date".into()),
        Err(OpenError::NotMigrated { found, needed }) if database.may_migrate() => Ok(format!(
            "`serve` will migrate it from format {found} to {needed}"
        )),
        Err(error) => Err(error.into()),
    }
}

fn report(checks: &[Check], output: Output) -> anyhow::Result<ExitCode> {
    let ok = checks.iter().all(|check| check.ok);
    if output.is_json() {
        output.object(&json!({ "ok": ok, "checks": checks }))?;
    } else {
        output.table(checks, &["name", "ok", "detail"])?;
    }
    Ok(if ok {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}
