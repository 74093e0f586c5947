//! What every command starts from: the global flags, the environment and the file, in that order.

use std::path::{Path, PathBuf};

use clap::Args;

use crate::config::Config;
use crate::database::Database;
use crate::input::Misuse;
use crate::output::Output;

const DEFAULT_DATABASE: &str = "sqlite://wardkey.db";

#[derive(Args)]
#[command(next_help_heading = "Global options")]
pub(crate) struct GlobalArgs {
    /// sqlite://FILE or postgres://… [default: sqlite://wardkey.db]
    #[arg(
        long,
        global = true,
        value_name = "URL",
        env = "WARDKEY_DATABASE_URL",
        hide_env_values = true
    )]
    database: Option<String>,
    /// A TOML file of settings
    #[arg(long, global = true, value_name = "FILE", env = "WARDKEY_CONFIG")]
    config: Option<PathBuf>,
    /// Print the HTTP API's JSON instead of tables
    #[arg(long, global = true)]
    json: bool,
}

pub(crate) struct Context {
    config: Config,
    config_path: Option<PathBuf>,
    database: Database,
    output: Output,
}

impl Context {
    pub(crate) fn new(args: GlobalArgs) -> Result<Self, Misuse> {
        let config = Config::load(args.config.as_deref())?;
        let url = args.database.as_deref().or(config.database());
        let mut database = Database::new(url.unwrap_or(DEFAULT_DATABASE));
        if !config.may_migrate() {
            database.forbid_migration();
        }
        let output = if args.json {
            Output::Json
        } else {
            Output::Tables
        };
        Ok(Self {
            config,
            config_path: args.config,
            database,
            output,
        })
    }

    pub(crate) fn config(&self) -> &Config {
        &self.config
    }

    pub(crate) fn config_path(&self) -> Option<&Path> {
        self.config_path.as_deref()
    }

    pub(crate) fn database(&self) -> &Database {
        &self.database
    }

    pub(crate) fn output(&self) -> Output {
        self.output
    }

    pub(crate) fn forbid_migration(&mut self) {
        self.database.forbid_migration();
    }
}
