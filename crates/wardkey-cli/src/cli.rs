use clap::{Parser, Subcommand};

use crate::commands::server_args::ServerArgs;
use crate::commands::{agent, audit, import, key, migrate, owner, service};
use crate::context::GlobalArgs;

/// API-key and agent authentication.
#[derive(Parser)]
#[command(
    name = "wardkey",
    version,
    after_help = "Exit status: 0 done, 1 refused or failed, 2 misuse."
)]
pub(crate) struct Cli {
    #[command(flatten)]
    pub(crate) global: GlobalArgs,
    #[command(subcommand)]
    pub(crate) command: Command,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Run the server
    Serve(ServerArgs),
    /// Try the settings, files, database, Redis and issuer that `serve` would use; change nothing
    Check(ServerArgs),
    /// Create, inspect, rotate and revoke keys
    #[command(subcommand)]
    Key(key::Command),
    /// Manage agents and the services they are granted
    #[command(subcommand)]
    Agent(agent::Command),
    /// Manage the services that agents can be granted
    #[command(subcommand)]
    Service(service::Command),
    /// Inspect, suspend and erase owners
    #[command(subcommand)]
    Owner(owner::Command),
    /// Import another system's keys, so that their holders keep using them
    Import(import::Command),
    /// Show who changed what, newest first
    Audit(audit::Audit),
    /// Show each node's lease and lag
    Nodes,
    /// Create or update Wardkey's tables
    Migrate(migrate::Migrate),
    /// Print a completion script
    Completions { shell: clap_complete::Shell },
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn the_command_line_is_consistent() {
        super::Cli::command().debug_assert();
    }
}
