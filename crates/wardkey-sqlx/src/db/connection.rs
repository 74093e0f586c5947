//! A pooled connection that is safe to drop at any point, and whose every wait is bounded.

use std::sync::Arc;
use std::time::Duration;

use sqlx::AssertSqlSafe;
use sqlx::pool::PoolConnection;
use tokio::sync::{Mutex, OwnedMutexGuard};
use tokio::time::timeout;
use wardkey_core::store::StoreError;

use super::sql::Value;
use super::{Backend, Dialect, Row, Sql};

/// The longest wait for a turn, a connection or a statement.
pub(super) const PATIENCE: Duration = Duration::from_secs(30);
/// The longest that handing a connection back may take before it is closed instead.
const CLEAN_UP: Duration = Duration::from_secs(5);

pub(crate) struct Connection {
    link: Option<Link>,
    in_transaction: bool,
    /// A statement was sent and its answer not read.
    interrupted: bool,
    turn: Option<OwnedMutexGuard<()>>,
    /// The longest that a statement may take.
    pub(super) patience: Duration,
}

/// Dropping it closes the connection, as it may be inside a transaction or on a dead link.
struct Link(Raw);

enum Raw {
    #[cfg(feature = "sqlite")]
    Sqlite(PoolConnection<sqlx::Sqlite>),
    #[cfg(feature = "postgres")]
    Postgres(PoolConnection<sqlx::Postgres>),
    Returned,
}

impl Connection {
    pub(super) async fn acquire(
        backend: &Backend,
        turn: Option<&Arc<Mutex<()>>>,
    ) -> Result<Self, StoreError> {
        let acquire = async {
            let turn = match turn {
                Some(turn) => Some(Arc::clone(turn).lock_owned().await),
                None => None,
            };
            let raw = match backend {
                #[cfg(feature = "sqlite")]
                Backend::Sqlite(pool) => Raw::Sqlite(pool.acquire().await?),
                #[cfg(feature = "postgres")]
                Backend::Postgres(pool) => Raw::Postgres(pool.acquire().await?),
            };
            Ok(Self {
                link: Some(Link(raw)),
                in_transaction: false,
                interrupted: false,
                turn,
                patience: PATIENCE,
            })
        };
        timeout(PATIENCE, acquire).await.unwrap_or_else(|_| Err(too_slow()))
    }

    pub(crate) async fn run(&mut self, sql: Sql) -> Result<Vec<Row>, StoreError> {
        let link = self.link.as_mut().ok_or_else(closed)?;
        self.interrupted = true;
        let result = timeout(self.patience, link.run(sql)).await.map_err(|_| too_slow())?;
        self.interrupted = false;
        result
    }

    pub(crate) async fn begin(&mut self, sql: Sql) -> Result<Vec<Row>, StoreError> {
        self.in_transaction = true;
        self.run(sql).await
    }

    /// Runs `last`, which binds no values, and commits in the same round trip.
    pub(crate) async fn commit_after(mut self, last: Sql) -> Result<(), StoreError> {
        self.run(last.push("COMMIT")).await?;
        self.in_transaction = false;
        Ok(())
    }

    pub(crate) async fn commit(self) -> Result<(), StoreError> {
        self.commit_after(Sql::new("")).await
    }

    pub(super) async fn run_alone(mut self, sql: Sql) -> Result<Vec<Row>, StoreError> {
        if sql.values.is_empty() || self.is_sqlite() {
            return self.run(sql).await;
        }
        // sqlx prepares and executes in two exchanges. Outside a transaction, PgBouncer could give
        // each to a different server connection.
        self.begin(Sql::new("BEGIN ISOLATION LEVEL READ COMMITTED")).await?;
        let rows = self.run(sql).await?;
        self.commit().await?;
        Ok(rows)
    }

    pub(crate) fn is_sqlite(&self) -> bool {
        self.link.as_ref().is_some_and(|link| link.dialect() == Dialect::Sqlite)
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        // SQLite finishes an interrupted statement by itself. PostgreSQL's answer may never come.
        let reusable = !self.interrupted || self.is_sqlite();
        let (Some(mut link), Ok(runtime), true) =
            (self.link.take(), tokio::runtime::Handle::try_current(), reusable)
        else {
            return;
        };
        let (roll_back, turn) = (self.in_transaction, self.turn.take());
        runtime.spawn(timeout(CLEAN_UP, async move {
            let clean = !roll_back || link.run(Sql::new("ROLLBACK")).await.is_ok();
            drop(turn);
            if clean {
                link.return_to_pool().await;
            }
        }));
    }
}

/// The same code for both drivers, whose traits have no common bound that is worth writing out.
macro_rules! run_on {
    ($connection:expr, $text:expr, $values:expr, $prepare:expr, $row:path) => {{
        let rows = if $values.is_empty() {
            sqlx::raw_sql($text).fetch_all(&mut **$connection).await?
        } else {
            let mut query = sqlx::query($text).persistent($prepare);
            for value in $values {
                query = match value {
                    Value::Int(value) => query.bind(value),
                    Value::Text(value) => query.bind(value),
                    Value::Bytes(value) => query.bind(value),
                    Value::Bool(value) => query.bind(value),
                };
            }
            query.fetch_all(&mut **$connection).await?
        };
        Ok(rows.into_iter().map($row).collect())
    }};
}

impl Link {
    fn dialect(&self) -> Dialect {
        match self.0 {
            #[cfg(feature = "sqlite")]
            Raw::Sqlite(_) => Dialect::Sqlite,
            _ => Dialect::Postgres,
        }
    }

    async fn run(&mut self, sql: Sql) -> Result<Vec<Row>, StoreError> {
        // `Sql` takes only literals and numbers as text.
        let text = AssertSqlSafe(sql.render(self.dialect()));
        match &mut self.0 {
            #[cfg(feature = "sqlite")]
            Raw::Sqlite(raw) => run_on!(raw, text, sql.values, true, Row::Sqlite),
            // Unnamed statements, since named ones do not survive PgBouncer's transaction mode.
            #[cfg(feature = "postgres")]
            Raw::Postgres(raw) => run_on!(raw, text, sql.values, false, Row::Postgres),
            Raw::Returned => Err(closed()),
        }
    }

    /// sqlx does this on drop too, but with no timeout: a link that drops traffic would use up
    /// the pool.
    async fn return_to_pool(mut self) {
        match std::mem::replace(&mut self.0, Raw::Returned) {
            #[cfg(feature = "sqlite")]
            Raw::Sqlite(mut raw) => raw.return_to_pool().await,
            #[cfg(feature = "postgres")]
            Raw::Postgres(mut raw) => raw.return_to_pool().await,
            Raw::Returned => {}
        }
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        match std::mem::replace(&mut self.0, Raw::Returned) {
            #[cfg(feature = "sqlite")]
            Raw::Sqlite(raw) => drop(raw.detach()),
            #[cfg(feature = "postgres")]
            Raw::Postgres(raw) => drop(raw.detach()),
            Raw::Returned => {}
        }
    }
}

fn too_slow() -> StoreError {
    StoreError::message("the database did not answer in time")
}

fn closed() -> StoreError {
    StoreError::message("the database connection is closed")
}
