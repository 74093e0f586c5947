//! An open database: its pool, and the queue of this process's writers.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::timeout;
use wardkey_core::store::StoreError;

use super::connection::{Connection, timed_out};
use super::driver::CloseOnDrop;
use super::pool::Pool;
use super::query::{Dialect, Query};
use super::row::Row;
use super::spare::Spare;
use crate::error::OpenError;

/// The longest wait for the write lock and a connection together.
const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(30);
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

pub(crate) struct Db {
    pool: Pool,
    /// An application's pool is never closed.
    owns_pool: bool,
    /// This process's writers queue here, in order and without holding a connection that a
    /// lookup needs. On PostgreSQL only changes do, since other writes run side by side.
    write_lock: Arc<Mutex<()>>,
    spare: Option<Arc<Spare>>,
    /// A database in memory ends with its last connection.
    #[cfg(feature = "sqlite")]
    _keep_alive: Option<Mutex<sqlx::SqliteConnection>>,
}

impl Db {
    /// Connects to the database that the URL names, and creates a missing SQLite file.
    pub(crate) async fn connect(url: &str) -> Result<Self, OpenError> {
        match url.split_once(':').map(|(scheme, _)| scheme) {
            #[cfg(feature = "sqlite")]
            Some("sqlite") => Ok(Self::from_sqlite(super::sqlite::connect(url).await?)),
            #[cfg(feature = "postgres")]
            Some("postgres" | "postgresql") => Ok(Self::with_own_pool(
                super::postgres::connect(url).await?.into(),
            )),
            _ => Err(OpenError::UnknownScheme),
        }
    }

    /// Connects to the database that the URL names, or returns `None` for a missing SQLite file.
    pub(crate) async fn connect_without_creating(url: &str) -> Result<Option<Self>, OpenError> {
        #[cfg(feature = "sqlite")]
        if url.starts_with("sqlite:") {
            if super::sqlite::is_missing(url)? {
                return Ok(None);
            }
            let opened = super::sqlite::connect_without_creating(url).await?;
            return Ok(Some(Self::from_sqlite(opened)));
        }
        Self::connect(url).await.map(Some)
    }

    /// Uses an application's pool.
    pub(crate) fn from_pool(pool: Pool) -> Self {
        Self {
            pool,
            owns_pool: false,
            write_lock: Arc::default(),
            spare: None,
            #[cfg(feature = "sqlite")]
            _keep_alive: None,
        }
    }

    fn with_own_pool(pool: Pool) -> Self {
        // With a pool of one, whoever waits for the pool would be waiting for the spare.
        let spare = (pool.max_connections() > 1).then(Arc::default);
        Self {
            owns_pool: true,
            spare,
            ..Self::from_pool(pool)
        }
    }

    #[cfg(feature = "sqlite")]
    fn from_sqlite(opened: super::sqlite::Opened) -> Self {
        Self {
            _keep_alive: opened.keep_alive.map(Mutex::new),
            ..Self::with_own_pool(opened.pool.into())
        }
    }

    pub(crate) fn dialect(&self) -> Dialect {
        self.pool.dialect()
    }

    #[cfg(feature = "postgres")]
    pub(crate) fn postgres_pool(&self) -> Option<&sqlx::PgPool> {
        self.pool.as_postgres()
    }

    /// Runs one statement that only reads.
    pub(crate) async fn read(&self, query: impl Into<Query>) -> Result<Vec<Row>, StoreError> {
        self.connection().await?.run_alone(query.into()).await
    }

    /// Runs one statement that writes.
    pub(crate) async fn write(&self, query: impl Into<Query>) -> Result<Vec<Row>, StoreError> {
        self.writer().await?.run_alone(query.into()).await
    }

    /// A connection that does not queue behind this process's writers.
    pub(crate) async fn connection(&self) -> Result<Connection, StoreError> {
        self.acquire(None).await
    }

    /// A connection for writes that PostgreSQL can run side by side.
    pub(crate) async fn writer(&self) -> Result<Connection, StoreError> {
        match self.dialect() {
            Dialect::Sqlite => self.exclusive_writer().await,
            Dialect::Postgres => self.connection().await,
        }
    }

    /// A connection for writes that either database runs one at a time.
    pub(crate) async fn exclusive_writer(&self) -> Result<Connection, StoreError> {
        self.acquire(Some(&self.write_lock)).await
    }

    /// Closes the pool, unless it is an application's.
    pub(crate) async fn close(&self) {
        if let Some(mut driver) = self.spare.as_ref().and_then(|spare| spare.take()) {
            driver.release();
        }
        if self.owns_pool {
            let _ = timeout(CLOSE_TIMEOUT, self.pool.close()).await;
        }
    }

    async fn acquire(&self, lock: Option<&Arc<Mutex<()>>>) -> Result<Connection, StoreError> {
        let acquire = async {
            let guard = match lock {
                Some(lock) => Some(Arc::clone(lock).lock_owned().await),
                None => None,
            };
            let driver = match self.spare.as_ref().and_then(|spare| spare.take()) {
                Some(driver) => driver,
                None => CloseOnDrop::new(self.pool.acquire().await?),
            };
            Ok(Connection::new(
                driver,
                self.dialect(),
                guard,
                self.spare.clone(),
            ))
        };
        timeout(ACQUIRE_TIMEOUT, acquire)
            .await
            .map_err(|_| timed_out())?
    }
}
