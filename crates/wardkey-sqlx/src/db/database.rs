//! An open database: its pool, and the queue of this process's writers.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::timeout;
use wardkey_core::store::StoreError;

use super::connection::{Connection, standby, timed_out};
use super::connections::Connections;
use super::pool::Pool;
use super::query::{Dialect, Query};
use super::row::Row;
use super::slots::{Claim, Slots};
use super::workload::Workload;
use crate::error::OpenError;

/// The longest wait for this process's locks and a connection together.
const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(30);
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

/// Enough that two busy roots seldom share a queue.
const ADDITION_QUEUES: usize = 1024;

type Lock = Arc<Mutex<()>>;

pub(crate) struct Db {
    connections: Arc<Connections>,
    slots: Slots,
    /// This process's writers queue here, in order and without holding a connection that a
    /// lookup needs. On PostgreSQL only changes do, since other writes run side by side.
    write_lock: Lock,
    /// Additions that exclude each other wait here first, so that only one of them at a time holds
    /// a connection or is in a change's way.
    addition_queues: Box<[Lock]>,
    hasher: RandomState,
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
            #[cfg(feature = "postgres-no-provider")]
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
        Self::new(Connections::of_application(pool))
    }

    fn with_own_pool(pool: Pool) -> Self {
        Self::new(Connections::of_own_pool(pool))
    }

    fn new(connections: Arc<Connections>) -> Self {
        Self {
            slots: Slots::new(connections.pool().max_connections() as usize),
            connections,
            write_lock: Lock::default(),
            addition_queues: (0..ADDITION_QUEUES).map(|_| Lock::default()).collect(),
            hasher: RandomState::new(),
            #[cfg(feature = "sqlite")]
            _keep_alive: None,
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
        self.connections.pool().dialect()
    }

    #[cfg(feature = "postgres-no-provider")]
    pub(crate) fn postgres_pool(&self) -> Option<&sqlx::PgPool> {
        self.connections.pool().as_postgres()
    }

    /// Runs one statement that only reads.
    pub(crate) async fn read(
        &self,
        workload: Workload,
        query: impl Into<Query>,
    ) -> Result<Vec<Row>, StoreError> {
        let connection = self.connection(workload).await?;
        connection.read_alone(query.into()).await
    }

    /// Runs one statement that writes.
    pub(crate) async fn write(
        &self,
        workload: Workload,
        query: impl Into<Query>,
    ) -> Result<Vec<Row>, StoreError> {
        self.writer(workload).await?.run_alone(query.into()).await
    }

    /// A connection that does not queue behind this process's writers.
    pub(crate) async fn connection(&self, workload: Workload) -> Result<Connection, StoreError> {
        self.acquire(workload, Vec::new()).await
    }

    /// A connection for writing.
    pub(crate) async fn writer(&self, workload: Workload) -> Result<Connection, StoreError> {
        let mut locks = Vec::new();
        if self.dialect() == Dialect::Sqlite || workload == Workload::Change {
            locks.push(&self.write_lock);
        }
        self.acquire(workload, locks).await
    }

    /// A connection for an addition, once this process's earlier ones to `subject` have ended.
    pub(crate) async fn writer_of_addition(&self, subject: &str) -> Result<Connection, StoreError> {
        let locks = match self.dialect() {
            Dialect::Sqlite => vec![&self.addition_queues[0], &self.write_lock],
            Dialect::Postgres => {
                let queue = self.hasher.hash_one(subject) as usize % ADDITION_QUEUES;
                vec![&self.addition_queues[queue]]
            }
        };
        self.acquire(Workload::Addition, locks).await
    }

    /// Closes the pool, unless it is an application's.
    pub(crate) async fn close(&self) {
        let _ = timeout(CLOSE_TIMEOUT, self.connections.close()).await;
    }

    async fn acquire(
        &self,
        workload: Workload,
        locks: Vec<&Lock>,
    ) -> Result<Connection, StoreError> {
        let acquire = async {
            let mut claim = Claim::default();
            for lock in locks {
                claim.add_lock(Arc::clone(lock).lock_owned().await);
            }
            self.slots.take(workload, &mut claim).await?;
            if workload.needs_primary() && self.connections.is_standby() {
                return Err(standby());
            }
            let driver = self.connections.take().await?;
            let connections = Arc::clone(&self.connections);
            Ok(Connection::new(driver, connections, workload, claim))
        };
        timeout(ACQUIRE_TIMEOUT, acquire)
            .await
            .map_err(|_| timed_out())?
    }
}
