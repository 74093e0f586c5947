//! The commands that work on an open database. Each hands its arguments to `wardkey-manage`, which
//! has the rules.

use std::process::ExitCode;

use clap::Subcommand;

use super::{agent, audit, import, key, owner, plan, service};
use crate::config::Config;
use crate::context::Context;
use crate::database::IfMissing;
use crate::instance::Instance;
use crate::logging;
use crate::output::Output;

const NODE_COLUMNS: &[&str] = &["id", "name", "live", "leaseUntil", "lag", "version"];

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Create, inspect, rotate and revoke keys
    #[command(subcommand)]
    Key(key::Command),
    /// Manage agents and the services they are granted
    #[command(subcommand)]
    Agent(agent::Command),
    /// Manage the services that agents can be granted
    #[command(subcommand)]
    Service(service::Command),
    /// Inspect, limit, suspend and erase owners
    #[command(subcommand)]
    Owner(owner::Command),
    /// Manage the plans that limit owners
    #[command(subcommand)]
    Plan(plan::Command),
    /// Import another system's keys, so that their holders keep using them
    Import(import::Command),
    /// Show who changed what, newest first
    Audit(audit::Audit),
    /// Show each node's lease and lag
    Nodes,
}

impl Command {
    pub(crate) async fn run(self, context: Context) -> anyhow::Result<ExitCode> {
        logging::start_for_command();
        let config = context.config();
        let database = context.database().open(self.if_missing(config)).await?;
        let instance = Instance::local(config.builder(), database).await?;
        if instance.is_new() {
            eprintln!(
                "note: created a new database. `serve` will print no admin key for it; make one \
                 with --scope wardkey:admin"
            );
        }
        let result = self.run_on(&instance, context.output()).await;
        instance.close().await;
        result
    }

    fn if_missing(&self, config: &Config) -> IfMissing {
        match self {
            Self::Import(import) if import.is_dry_run() => IfMissing::UseEmpty,
            Self::Import(_)
            | Self::Key(key::Command::Create(_))
            | Self::Agent(agent::Command::Create { .. })
            | Self::Service(service::Command::Add { .. })
            | Self::Plan(plan::Command::Create(_))
            | Self::Owner(
                owner::Command::Suspend { create: true, .. }
                | owner::Command::Update { create: true, .. },
            ) => IfMissing::Create,
            Self::Owner(owner::Command::Suspend { .. } | owner::Command::Update { .. })
                if config.has_jwt() =>
            {
                IfMissing::Create
            }
            _ => IfMissing::Fail,
        }
    }

    async fn run_on(self, instance: &Instance, output: Output) -> anyhow::Result<ExitCode> {
        let manager = instance.manager();
        match self {
            Self::Key(command) => return command.run(instance, output).await,
            Self::Agent(command) => command.run(manager, output).await?,
            Self::Service(command) => command.run(manager, output).await?,
            Self::Owner(command) => command.run(manager, output).await?,
            Self::Plan(command) => command.run(manager, output).await?,
            Self::Audit(command) => command.run(manager, output).await?,
            Self::Import(command) => command.run(manager, output).await?,
            Self::Nodes => output.page(&manager.nodes().await?, NODE_COLUMNS)?,
        }
        Ok(ExitCode::SUCCESS)
    }
}
