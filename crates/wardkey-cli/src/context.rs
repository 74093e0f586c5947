use std::path::PathBuf;

use clap::Args;
use wardkey::{Builder, Caller, Manager, SqlStore, Wardkey};

use crate::config::Config;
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
    pub(crate) database: Option<String>,
    /// A TOML file of settings
    #[arg(long, global = true, value_name = "FILE", env = "WARDKEY_CONFIG")]
    pub(crate) config: Option<PathBuf>,
    /// Print the HTTP API's JSON instead of tables
    #[arg(long, global = true)]
    pub(crate) json: bool,
}

/// What every command starts from: the flags, the environment and the file, in that order.
pub(crate) struct Context {
    pub(crate) config: Config,
    pub(crate) output: Output,
    pub(crate) config_path: Option<PathBuf>,
    database: String,
    may_migrate: bool,
}

/// An open database, or a server in its place.
pub(crate) struct Instance {
    pub(crate) wardkey: Wardkey,
    /// Acts as the operator `cli`.
    pub(crate) manager: Manager,
    /// Whether this process has just created a SQLite database.
    pub(crate) is_new: bool,
    store: Option<SqlStore>,
}

/// What a command does when there is no database yet.
#[derive(Clone, Copy)]
pub(crate) enum IfMissing {
    /// For a command that can add something to an empty database.
    Create,
    /// For a dry run, which says so and reports against an empty database in memory.
    UseEmpty,
    /// For all others. A mistyped path must not look like a database with nothing in it.
    Fail,
}

impl Context {
    pub(crate) fn new(global: GlobalArgs) -> anyhow::Result<Self> {
        let config = Config::load(global.config.as_deref())?;
        let database = global.database.as_deref().or(config.database());
        Ok(Self {
            database: database.unwrap_or(DEFAULT_DATABASE).to_owned(),
            may_migrate: config.may_migrate(),
            config,
            output: Output { json: global.json },
            config_path: global.config,
        })
    }

    pub(crate) async fn connect(&self) -> anyhow::Result<SqlStore> {
        Ok(SqlStore::connect(&self.database).await?)
    }

    /// The database, if it exists and has Wardkey's tables.
    pub(crate) async fn connect_existing(&self) -> anyhow::Result<Option<SqlStore>> {
        Ok(SqlStore::connect_existing(&self.database).await?)
    }

    /// Says that the database is missing. A PostgreSQL URL is left out, as it may hold a password.
    pub(crate) fn describe_missing(&self) -> String {
        if self.is_sqlite() {
            format!("there is no Wardkey database at {}", self.database)
        } else {
            "there is no Wardkey table in the database".into()
        }
    }

    pub(crate) fn may_migrate(&self) -> bool {
        self.may_migrate
    }

    pub(crate) fn forbid_migration(&mut self) {
        self.may_migrate = false;
    }

    pub(crate) async fn open(
        &self,
        builder: Builder,
        if_missing: IfMissing,
    ) -> anyhow::Result<Instance> {
        let existing = match if_missing {
            IfMissing::Create if self.may_migrate() => Some(self.connect().await?),
            _ => self.connect_existing().await?,
        };
        let store = match (existing, if_missing) {
            (Some(store), _) => store,
            (None, IfMissing::UseEmpty) => {
                eprintln!(
                    "note: {}, so every key counts as new",
                    self.describe_missing()
                );
                let empty = SqlStore::connect("sqlite::memory:").await?;
                empty.migrate().await?;
                empty
            }
            (None, _) => anyhow::bail!(
                "{}; check --database, or create it with `wardkey migrate`",
                self.describe_missing()
            ),
        };
        let is_new = if self.may_migrate() {
            store.migrate().await? == 0 && self.is_sqlite()
        } else {
            store.check_format().await.map(|()| false)?
        };
        let wardkey = builder.store(store.clone()).build().await?;
        let manager = wardkey.manager().acting_as(Caller::operator("cli"));
        Ok(Instance {
            wardkey,
            manager,
            is_new,
            store: Some(store),
        })
    }

    fn is_sqlite(&self) -> bool {
        self.database.starts_with("sqlite:")
    }
}

impl Instance {
    /// A node with no database, which cannot manage.
    pub(crate) async fn remote(builder: Builder, remote: wardkey::Remote) -> anyhow::Result<Self> {
        let wardkey = builder.remote(remote).build().await?;
        Ok(Self {
            manager: wardkey.manager().clone(),
            wardkey,
            is_new: false,
            store: None,
        })
    }

    pub(crate) fn can_manage(&self) -> bool {
        self.store.is_some()
    }

    pub(crate) async fn close(self) {
        self.wardkey.shutdown().await;
        if let Some(store) = self.store {
            store.close().await;
        }
    }
}
