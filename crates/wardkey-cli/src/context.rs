use wardkey::{Builder, Caller, Manager, SqlStore, Wardkey};

use crate::cli::Global;
use crate::config::Config;
use crate::output::Output;

/// What every command starts from: the flags, the environment and the file, in that order.
pub(crate) struct Context {
    pub(crate) config: Config,
    pub(crate) output: Output,
    pub(crate) config_path: Option<std::path::PathBuf>,
    database: String,
}

/// An open database, or a server in its place.
pub(crate) struct Opened {
    pub(crate) wardkey: Wardkey,
    /// Acts as the operator `cli`.
    pub(crate) manager: Manager,
    /// Whether this process has just created a SQLite database.
    pub(crate) is_new: bool,
    store: Option<SqlStore>,
}

impl Context {
    pub(crate) fn new(global: Global) -> anyhow::Result<Self> {
        let config = global.config.as_deref().map(Config::read).transpose()?.unwrap_or_default();
        let database = global.database.or_else(|| config.database.clone());
        let database = database.unwrap_or_else(|| "sqlite://wardkey.db".into());
        Ok(Self {
            config,
            output: Output { json: global.json },
            config_path: global.config,
            database,
        })
    }

    pub(crate) async fn connect(&self) -> anyhow::Result<SqlStore> {
        Ok(SqlStore::connect(&self.database).await?)
    }

    pub(crate) async fn open(&self, builder: Builder) -> anyhow::Result<Opened> {
        let store = self.connect().await?;
        let is_new = if self.config.migrate.unwrap_or(true) {
            store.migrate().await? == 0 && self.database.starts_with("sqlite:")
        } else {
            store.check_format().await.map(|()| false)?
        };
        let wardkey = builder.store(store.clone()).build().await?;
        let manager = wardkey.manager().acting_as(Caller::operator("cli"));
        Ok(Opened { wardkey, manager, is_new, store: Some(store) })
    }
}

impl Opened {
    /// A node with no database, which cannot manage.
    pub(crate) async fn remote(builder: Builder, remote: wardkey::Remote) -> anyhow::Result<Self> {
        let wardkey = builder.remote(remote).build().await?;
        Ok(Self { manager: wardkey.manager().clone(), wardkey, is_new: false, store: None })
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
