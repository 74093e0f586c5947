use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use wardkey_core::store::StoreError;

use crate::db::{Backend, Db, Pool};
use crate::error::OpenError;
use crate::upgrade::{self, Upgrades};
use crate::wakeups::Wakeups;
use crate::{db, migrate, prune};

/// A SQLite or PostgreSQL database that implements every storage trait. Clones share it.
#[derive(Clone)]
pub struct SqlStore(pub(crate) Arc<Shared>);

pub(crate) struct Shared {
    pub(crate) db: Db,
    pub(crate) wakeups: Wakeups,
    pub(crate) pruning: prune::Schedule,
    pub(crate) upgrades: Upgrades,
    owns_pool: bool,
    #[cfg(feature = "sqlite")]
    _keeper: Option<tokio::sync::Mutex<sqlx::SqliteConnection>>,
}

impl SqlStore {
    /// Connects to `sqlite://FILE`, `sqlite::memory:` or `postgres://…`. A missing SQLite file is
    /// created. Call [`migrate`](Self::migrate) or [`check_format`](Self::check_format) next.
    pub async fn connect(url: &str) -> Result<Self, OpenError> {
        Self::prepared(Shared::connect(url).await?).await
    }

    /// Connects to a database that has Wardkey's tables, of any format. The answer is `None` if the
    /// SQLite file or the tables are missing, and nothing is created or changed then.
    ///
    /// # Errors
    ///
    /// Fails if the URL is not valid, or the database cannot be reached.
    pub async fn connect_existing(url: &str) -> Result<Option<Self>, OpenError> {
        #[cfg(feature = "sqlite")]
        if url.starts_with("sqlite:") && db::sqlite::is_missing(url)? {
            return Ok(None);
        }
        let shared = Shared::connect(url).await?;
        if migrate::format(&shared.db).await? == 0 {
            Self(Arc::new(shared)).close().await;
            return Ok(None);
        }
        Self::prepared(shared).await.map(Some)
    }

    /// Uses an application's `SqlitePool` or `PgPool`, and never closes it. A SQLite file is
    /// switched to WAL.
    pub async fn from_pool(pool: impl Into<Pool>) -> Result<Self, OpenError> {
        Self::prepared(Shared::new(pool.into().0, false)).await
    }

    /// Brings the tables up to date, and returns the format they had: 0 if there were none.
    /// Several nodes may call it at once.
    pub async fn migrate(&self) -> Result<i64, OpenError> {
        let found = migrate::run(&self.0.db).await?;
        upgrade::warn_if_unable(&self.0.db).await?;
        Ok(found)
    }

    /// Checks that the tables are up to date, and changes nothing.
    pub async fn check_format(&self) -> Result<(), OpenError> {
        migrate::check(&self.0.db).await?;
        Ok(upgrade::warn_if_unable(&self.0.db).await?)
    }

    /// Deletes old usage, log entries, nodes and delegated keys.  A running node does so every ten
    /// minutes.
    pub async fn prune(&self) -> Result<(), StoreError> {
        prune::run(&self.0.db).await
    }

    /// Closes the connections that [`connect`](Self::connect) opened.
    pub async fn close(&self) {
        if self.0.owns_pool {
            let _ = tokio::time::timeout(Duration::from_secs(2), self.0.db.close()).await;
        }
    }

    async fn prepared(shared: Shared) -> Result<Self, OpenError> {
        #[cfg(feature = "sqlite")]
        if shared.db.dialect() == db::Dialect::Sqlite {
            db::sqlite::prepare(&shared.db).await?;
        }
        Ok(Self(Arc::new(shared)))
    }
}

impl Shared {
    async fn connect(url: &str) -> Result<Self, OpenError> {
        match url.split_once(':').map(|(scheme, _)| scheme) {
            #[cfg(feature = "sqlite")]
            Some("sqlite") => {
                let (pool, keeper) = db::sqlite::connect(url).await?;
                let shared = Self::new(Backend::Sqlite(pool), true);
                Ok(Self {
                    _keeper: keeper.map(Into::into),
                    ..shared
                })
            }
            #[cfg(feature = "postgres")]
            Some("postgres" | "postgresql") => {
                let pool = db::postgres::connect(url).await?;
                Ok(Self::new(Backend::Postgres(pool), true))
            }
            _ => Err(OpenError::UnknownScheme),
        }
    }

    fn new(backend: Backend, owns_pool: bool) -> Self {
        Self {
            db: Db::new(backend),
            wakeups: Wakeups::default(),
            pruning: prune::Schedule::default(),
            upgrades: Upgrades::default(),
            owns_pool,
            #[cfg(feature = "sqlite")]
            _keeper: None,
        }
    }
}

impl fmt::Debug for SqlStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("SqlStore")
            .field(&self.0.db.dialect())
            .finish()
    }
}
