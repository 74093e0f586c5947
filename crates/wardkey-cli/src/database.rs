//! The database that the flags or the file name, and what to do if it is not there.

use wardkey::SqlStore;
use wardkey_sqlx::internal::{PendingMigrations, pending_migrations};

pub(crate) struct Database {
    url: String,
    may_migrate: bool,
}

/// A store whose tables are up to date.
pub(crate) struct OpenDatabase {
    pub(crate) store: SqlStore,
    /// Whether this process has just created a SQLite database.
    pub(crate) is_new: bool,
}

/// What a command does when there is no database yet.
#[derive(Clone, Copy)]
pub(crate) enum IfMissing {
    /// Creates one, for a command that can add something to an empty database.
    Create,
    /// Says so and uses an empty database in memory, for a dry run.
    UseEmpty,
    /// Fails, because a mistyped path must not look like a database with nothing in it.
    Fail,
}

impl Database {
    pub(crate) fn new(url: &str) -> Self {
        Self {
            url: url.to_owned(),
            may_migrate: true,
        }
    }

    pub(crate) fn forbid_migration(&mut self) {
        self.may_migrate = false;
    }

    pub(crate) fn may_migrate(&self) -> bool {
        self.may_migrate
    }

    /// Connects, and creates a SQLite file that is missing.
    pub(crate) async fn connect(&self) -> anyhow::Result<SqlStore> {
        Ok(SqlStore::connect(&self.url).await?)
    }

    /// The database, if it exists and has Wardkey's tables.
    pub(crate) async fn connect_existing(&self) -> anyhow::Result<Option<SqlStore>> {
        Ok(SqlStore::connect_existing(&self.url).await?)
    }

    /// What migrating would do. A missing SQLite file is not created.
    pub(crate) async fn pending_migrations(&self) -> anyhow::Result<PendingMigrations> {
        Ok(pending_migrations(&self.url).await?)
    }

    /// Says that the database is missing. A PostgreSQL URL is left out, as it may hold a password.
    pub(crate) fn describe_missing(&self) -> String {
        if self.is_sqlite() {
            format!("there is no Wardkey database at {}", self.url)
        } else {
            "there is no Wardkey table in the database".into()
        }
    }

    /// Connects, and migrates the tables or checks that they need no migration.
    pub(crate) async fn open(&self, if_missing: IfMissing) -> anyhow::Result<OpenDatabase> {
        let store = self.connect_or(if_missing).await?;
        let is_new = if self.may_migrate {
            store.migrate().await? == 0 && self.is_sqlite()
        } else {
            store.check_format().await?;
            false
        };
        Ok(OpenDatabase { store, is_new })
    }

    async fn connect_or(&self, if_missing: IfMissing) -> anyhow::Result<SqlStore> {
        if matches!(if_missing, IfMissing::Create) && self.may_migrate {
            return self.connect().await;
        }
        if let Some(store) = self.connect_existing().await? {
            return Ok(store);
        }
        let missing = self.describe_missing();
        match if_missing {
            IfMissing::UseEmpty => {
                eprintln!("note: {missing}, so every key counts as new");
                let empty = SqlStore::connect("sqlite::memory:").await?;
                empty.migrate().await?;
                Ok(empty)
            }
            IfMissing::Create | IfMissing::Fail => {
                anyhow::bail!("{missing}; check --database, or create it with `wardkey migrate`")
            }
        }
    }

    fn is_sqlite(&self) -> bool {
        self.url.starts_with("sqlite:")
    }
}
