use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};
use wardkey::PageRequest;

use crate::commands::{agent, audit, import, key, owner, serve, service};

/// API-key and agent authentication.
#[derive(Parser)]
#[command(
    name = "wardkey",
    version,
    after_help = "Exit status: 0 done, 1 refused or failed, 2 misuse."
)]
pub(crate) struct Cli {
    #[command(flatten)]
    pub(crate) global: Global,
    #[command(subcommand)]
    pub(crate) command: Command,
}

#[derive(Args)]
#[command(next_help_heading = "Global options")]
pub(crate) struct Global {
    /// sqlite://FILE or postgres://… [default: sqlite://wardkey.db]
    #[arg(
        long,
        global = true,
        value_name = "URL",
        env = "WARDKEY_DATABASE_URL",
        hide_env_values = true
    )]
    pub(crate) database: Option<String>,
    /// A TOML file of settings
    #[arg(long, global = true, value_name = "FILE", env = "WARDKEY_CONFIG")]
    pub(crate) config: Option<PathBuf>,
    /// Print the HTTP API's JSON instead of tables
    #[arg(long, global = true)]
    pub(crate) json: bool,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Run the server
    Serve(serve::Serve),
    /// Try the settings, files, database, Redis and issuer that `serve` would use; change nothing
    Check(serve::Serve),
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
    Migrate,
    /// Print a completion script
    Completions { shell: clap_complete::Shell },
}

#[derive(Args)]
pub(crate) struct Paging {
    /// How many to show, up to 1000
    #[arg(long, default_value_t = 50, value_parser = clap::value_parser!(u32).range(1..=1000))]
    limit: u32,
    /// Continue from an earlier page
    #[arg(long)]
    cursor: Option<String>,
}

impl From<Paging> for PageRequest {
    fn from(paging: Paging) -> Self {
        Self::default().limit(paging.limit).after(paging.cursor)
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn the_command_line_is_consistent() {
        super::Cli::command().debug_assert();
    }
}
