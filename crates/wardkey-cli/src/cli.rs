//! The command line, and which command it runs.

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use clap_complete::Shell;

use crate::commands::server_args::ServerArgs;
use crate::commands::{check, manage, migrate, serve};
use crate::context::{Context, GlobalArgs};

/// API-key and agent authentication.
#[derive(Parser)]
#[command(
    name = "wardkey",
    version,
    after_help = "Exit status: 0 done, 1 refused or failed, 2 misuse."
)]
pub(crate) struct Cli {
    #[command(flatten)]
    global: GlobalArgs,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the server
    Serve(ServerArgs),
    /// Try the settings, files, database, Redis and issuer that `serve` would use; change nothing
    Check(ServerArgs),
    #[command(flatten)]
    Manage(manage::Command),
    /// Create or update Wardkey's tables
    Migrate(migrate::Migrate),
    /// Print a completion script
    Completions { shell: Shell },
}

impl Cli {
    /// How many threads `serve` was asked to use.
    pub(crate) fn workers(&self) -> Option<u16> {
        match &self.command {
            Command::Serve(args) => args.workers(),
            _ => None,
        }
    }

    pub(crate) async fn run(self) -> anyhow::Result<ExitCode> {
        // Made on demand, so that a broken configuration file does not stop `completions`.
        let context = || Context::new(self.global);
        match self.command {
            Command::Serve(args) => serve::run(args, context()?).await,
            Command::Check(args) => check::run(args, context()?).await,
            Command::Manage(command) => command.run(context()?).await,
            Command::Migrate(command) => command.run(context()?).await,
            Command::Completions { shell } => print_completions(shell),
        }
    }
}

fn print_completions(shell: Shell) -> anyhow::Result<ExitCode> {
    // clap_complete panics if it cannot write, as on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "wardkey", &mut script);
    io::stdout().write_all(&script)?;
    Ok(ExitCode::SUCCESS)
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn the_command_line_is_consistent() {
        super::Cli::command().debug_assert();
    }
}
