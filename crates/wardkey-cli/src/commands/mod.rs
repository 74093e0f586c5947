//! The commands. Each hands its arguments to `wardkey-manage`, which has the rules.

pub(crate) mod agent;
pub(crate) mod audit;
pub(crate) mod check;
pub(crate) mod import;
pub(crate) mod key;
pub(crate) mod migrate;
pub(crate) mod owner;
mod paging;
pub(crate) mod serve;
pub(crate) mod server_args;
pub(crate) mod service;

use std::io::Write;
use std::process::ExitCode;

use clap::CommandFactory;

use crate::cli::{Cli, Command};
use crate::config::Config;
use crate::context::Context;
use crate::database::IfMissing;
use crate::instance::Instance;
use crate::logging::{self, LogFormat};
use crate::output::Output;

pub(crate) async fn run(cli: Cli) -> anyhow::Result<ExitCode> {
    if let Command::Completions { shell } = cli.command {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut Cli::command(), "wardkey", &mut script);
        std::io::stdout().write_all(&script)?;
        return Ok(ExitCode::SUCCESS);
    }
    let context = Context::new(cli.global)?;
    match cli.command {
        Command::Serve(args) => return serve::run(args, context).await,
        Command::Check(args) => return check::run(args, context).await,
        Command::Migrate(migrate) => migrate.run(context).await?,
        command => {
            logging::start(LogFormat::Text, "error");
            let if_missing = if_missing(&command, context.config());
            let database = context.database().open(if_missing).await?;
            let instance = Instance::local(context.config().builder(), database).await?;
            if instance.is_new() {
                eprintln!(
                    "note: created a new database. `serve` will print no admin key for it; make one with --scope wardkey:admin"
                );
            }
            let result = manage(command, &instance, context.output()).await;
            instance.close().await;
            return result;
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn if_missing(command: &Command, config: &Config) -> IfMissing {
    match command {
        Command::Import(import) if import.dry_run => IfMissing::UseEmpty,
        Command::Import(_)
        | Command::Key(key::Command::Create(_))
        | Command::Agent(agent::Command::Create { .. })
        | Command::Service(service::Command::Add { .. })
        | Command::Owner(owner::Command::Suspend { create: true, .. }) => IfMissing::Create,
        Command::Owner(owner::Command::Suspend { .. } | owner::Command::Update { .. })
            if config.has_jwt() =>
        {
            IfMissing::Create
        }
        _ => IfMissing::Fail,
    }
}

async fn manage(command: Command, instance: &Instance, output: Output) -> anyhow::Result<ExitCode> {
    let manager = instance.manager();
    match command {
        Command::Key(command) => return command.run(instance, output).await,
        Command::Agent(command) => command.run(manager, output).await?,
        Command::Service(command) => command.run(manager, output).await?,
        Command::Owner(command) => command.run(manager, output).await?,
        Command::Audit(command) => command.run(manager, output).await?,
        Command::Import(command) => command.run(manager, output).await?,
        Command::Nodes => {
            output.page(
                &manager.nodes().await?,
                &["id", "name", "live", "leaseUntil", "lag"],
            )?;
        }
        Command::Serve(_)
        | Command::Check(_)
        | Command::Migrate(_)
        | Command::Completions { .. } => {}
    }
    Ok(ExitCode::SUCCESS)
}
