//! The store's handle: how it is opened, and the parts that its trait implementations share.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use wardkey_core::store::StoreError;

use crate::db::{Db, Dialect, Pool};
use crate::error::OpenError;
use crate::upgrade::{self, HashUpgrader};
use crate::wakeups::Wakeups;
use crate::{migrate, pragmas, prune};

/// A SQLite or PostgreSQL database that implements every storage trait. Clones share its
/// connections.
///
/// # Examples
///
/// ```
/// use wardkey_sqlx::{OpenError, SqlStore};
///
/// async fn open() -> Result<SqlStore, OpenError> {
///     let store = SqlStore::connect("postgres://wardkey@localhost/app").await?;
///     store.migrate().await?;
///     Ok(store)
/// }
/// ```
#[derive(Clone)]
pub struct SqlStore {
    shared: Arc<Shared>,
    audit_retention: Option<Duration>,
}

struct Shared {
    db: Db,
    wakeups: Wakeups,
    prune_schedule: prune::Schedule,
    hash_upgrader: HashUpgrader,
}

impl SqlStore {
    /// Connects to `sqlite://FILE`, `sqlite::memory:` or `postgres://…`. A missing SQLite file is
    /// created. Call [`migrate`](Self::migrate) or [`check_format`](Self::check_format) next.
    ///
    /// # Errors
    ///
    /// [`OpenError::UnknownScheme`] if this build does not support the URL's database, and
    /// [`OpenError::Database`] if the URL is not valid or the database cannot be reached.
    pub async fn connect(url: &str) -> Result<Self, OpenError> {
        Self::new(Db::connect(url).await?).await
    }

    /// Connects to a database that has Wardkey's tables, of any format. The answer is `None` if the
    /// SQLite file or the tables are missing, and nothing is created or changed then.
    ///
    /// # Errors
    ///
    /// Fails if the URL is not valid, or the database cannot be reached.
    pub async fn connect_existing(url: &str) -> Result<Option<Self>, OpenError> {
        #[cfg(feature = "sqlite")]
        if url.starts_with("sqlite:") && crate::db::sqlite::is_missing(url)? {
            return Ok(None);
        }
        let db = Db::connect(url).await?;
        if migrate::format(&db).await? == 0 {
            db.close().await;
            return Ok(None);
        }
        Self::new(db).await.map(Some)
    }

    /// Uses an application's `SqlitePool` or `PgPool`, and never closes the pool. A SQLite file is
    /// switched to WAL.
    ///
    /// # Errors
    ///
    /// [`OpenError::Database`] if a SQLite pool has foreign keys off, or its file cannot be
    /// switched to WAL.
    pub async fn from_pool(pool: impl Into<Pool>) -> Result<Self, OpenError> {
        Self::new(Db::from_pool(pool.into())).await
    }

    /// Makes [`prune`](Self::prune) delete the audit rows that are older than `retention`, though
    /// never those of the last minute. By default they are kept for ever.
    ///
    /// This applies to the handle that is returned, and to clones of it.
    #[must_use]
    pub fn with_audit_retention(self, retention: Duration) -> Self {
        Self {
            audit_retention: Some(retention),
            ..self
        }
    }

    /// Brings the tables up to date, and returns the format they had: 0 if there were none.
    /// Several nodes may migrate at once.
    ///
    /// # Errors
    ///
    /// [`OpenError::TooNew`] if a newer release has migrated the database, and
    /// [`OpenError::Database`] if a statement fails. A migration that fails is rolled back.
    pub async fn migrate(&self) -> Result<i64, OpenError> {
        let found = migrate::run(self.db()).await?;
        upgrade::warn_if_hashes_unsupported(self.db()).await?;
        Ok(found)
    }

    /// Checks that the tables are up to date, and changes nothing.
    ///
    /// # Errors
    ///
    /// [`OpenError::NotMigrated`] if the tables are missing or of an older format,
    /// [`OpenError::TooNew`] if they are of a newer one, and [`OpenError::Database`] if the
    /// database cannot be read.
    pub async fn check_format(&self) -> Result<(), OpenError> {
        migrate::check(self.db()).await?;
        Ok(upgrade::warn_if_hashes_unsupported(self.db()).await?)
    }

    /// Deletes old usage, log entries, nodes and delegated keys, and what an abandoned import has
    /// left. It also rolls up the usage that a crashed node has appended. A running node does so every ten minutes.
    ///
    /// # Errors
    ///
    /// Fails if the database cannot be reached or refuses a delete. What was deleted by then stays
    /// deleted.
    #[doc(alias = "cleanup")]
    pub async fn prune(&self) -> Result<(), StoreError> {
        prune::run(self.db(), self.audit_retention).await
    }

    /// Closes the connections that [`connect`](Self::connect) opened. A pool that was given
    /// to [`from_pool`](Self::from_pool) stays open.
    pub async fn close(&self) {
        self.db().close().await;
    }

    async fn new(db: Db) -> Result<Self, OpenError> {
        if db.dialect() == Dialect::Sqlite {
            pragmas::use_wal(&db).await?;
            pragmas::check_foreign_keys(&db).await?;
        }
        let shared = Arc::new(Shared {
            db,
            wakeups: Wakeups::default(),
            prune_schedule: prune::Schedule::default(),
            hash_upgrader: HashUpgrader::default(),
        });
        Ok(Self {
            shared,
            audit_retention: None,
        })
    }

    pub(crate) fn db(&self) -> &Db {
        &self.shared.db
    }

    pub(crate) fn wakeups(&self) -> &Wakeups {
        &self.shared.wakeups
    }

    pub(crate) fn prune_schedule(&self) -> &prune::Schedule {
        &self.shared.prune_schedule
    }

    pub(crate) fn hash_upgrader(&self) -> &HashUpgrader {
        &self.shared.hash_upgrader
    }
}

impl fmt::Debug for SqlStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("SqlStore")
            .field(&self.db().dialect())
            .finish()
    }
}
