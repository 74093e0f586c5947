//! A connection out of either driver's pool.

use std::time::Duration;

use sqlx::Connection as _;
use sqlx::pool::PoolConnection;
use wardkey_core::store::StoreError;

use super::query::{Dialect, Query};
use super::row::Row;
use super::value::Value;

/// The longest that rolling back and testing a connection may take before it is closed instead.
pub(super) const CLEAN_UP_TIMEOUT: Duration = Duration::from_secs(5);

/// A pooled connection of either driver. Dropping one hands it back to the pool as it is, even
/// inside a transaction, and needs a Tokio runtime.
pub(super) enum DriverConnection {
    #[cfg(feature = "sqlite")]
    Sqlite(PoolConnection<sqlx::Sqlite>),
    #[cfg(feature = "postgres-no-provider")]
    Postgres(PoolConnection<sqlx::Postgres>),
}

/// What an error says about the connection that it came on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Failure {
    /// The statement was refused, and the connection works.
    Statement,
    /// The connection cannot write, as after a failover.
    ReadOnly,
    /// The server cannot do what was asked, as a standby cannot stop being read-only.
    Unsupported,
    /// The connection is closed or broken.
    Link,
}

impl Failure {
    pub(super) fn of(error: &sqlx::Error) -> Self {
        let Some(error) = error.as_database_error() else {
            return Self::Link;
        };
        // PostgreSQL's SQLSTATE codes. Those of class 57P are a server that is shutting down.
        match error.code().as_deref() {
            Some("25006") => Self::ReadOnly,
            Some("0A000") => Self::Unsupported,
            Some(code) if code.starts_with("57P") => Self::Link,
            _ => Self::Statement,
        }
    }
}

/// The same code for both drivers, whose traits have no common bound that is worth writing out.
macro_rules! fetch_all {
    ($connection:expr, $text:expr, $values:expr, persistent: $persistent:expr) => {
        if $values.is_empty() {
            sqlx::raw_sql($text).fetch_all(&mut **$connection).await?
        } else {
            let mut query = sqlx::query($text).persistent($persistent);
            for value in $values {
                query = match value {
                    Value::Int(value) => query.bind(value),
                    Value::Text(value) => query.bind(value),
                    Value::Bytes(value) => query.bind(value),
                    Value::Bool(value) => query.bind(value),
                };
            }
            query.fetch_all(&mut **$connection).await?
        }
    };
}

impl DriverConnection {
    /// Runs the queries in order until one fails, and returns the rows of the last. On PostgreSQL
    /// they take one round trip together.
    pub(super) async fn run(&mut self, queries: Vec<Query>) -> sqlx::Result<Vec<Row>> {
        match self {
            #[cfg(feature = "sqlite")]
            Self::Sqlite(_) => {
                let mut rows = Vec::new();
                for query in queries {
                    rows = self.run_prepared(query).await?;
                }
                Ok(rows)
            }
            #[cfg(feature = "postgres-no-provider")]
            Self::Postgres(connection) => {
                use futures_util::TryStreamExt;

                let script = sqlx::raw_sql(Query::postgres_script(queries));
                let mut results = script.fetch_many(&mut **connection);
                let mut finished = Vec::new();
                let mut unfinished = Vec::new();
                while let Some(result) = results.try_next().await? {
                    match result {
                        sqlx::Either::Left(_) => finished = std::mem::take(&mut unfinished),
                        sqlx::Either::Right(row) => unfinished.push(Row::Postgres(row)),
                    }
                }
                Ok(finished)
            }
        }
    }

    /// Runs a query with its values as parameters. On PostgreSQL that takes two round trips, and
    /// needs a transaction, or PgBouncer could give each to a different server connection.
    pub(super) async fn run_prepared(&mut self, query: Query) -> sqlx::Result<Vec<Row>> {
        match self {
            #[cfg(feature = "sqlite")]
            Self::Sqlite(connection) => {
                let (text, values) = query.into_parts(Dialect::Sqlite);
                let rows = fetch_all!(connection, text, values, persistent: true);
                Ok(rows.into_iter().map(Row::Sqlite).collect())
            }
            #[cfg(feature = "postgres-no-provider")]
            Self::Postgres(connection) => {
                // Unnamed statements, since named ones do not survive PgBouncer's transaction mode.
                let (text, values) = query.into_parts(Dialect::Postgres);
                let rows = fetch_all!(connection, text, values, persistent: false);
                Ok(rows.into_iter().map(Row::Postgres).collect())
            }
        }
    }

    /// Waits for the end of a statement whose caller has gone, and checks that the link works.
    pub(super) async fn wait_until_idle(&mut self) -> sqlx::Result<()> {
        match self.ping().await {
            // The first ping reads the abandoned statement's answer, which may be an error.
            Err(error) if Failure::of(&error) == Failure::Statement => self.ping().await,
            result => result,
        }
    }

    async fn ping(&mut self) -> sqlx::Result<()> {
        match self {
            #[cfg(feature = "sqlite")]
            Self::Sqlite(connection) => connection.ping().await,
            #[cfg(feature = "postgres-no-provider")]
            Self::Postgres(connection) => connection.ping().await,
        }
    }

    /// Closes the connection without waiting for the database, and frees its place in the pool.
    fn discard(self) {
        match self {
            #[cfg(feature = "sqlite")]
            Self::Sqlite(connection) => drop(connection.detach()),
            #[cfg(feature = "postgres-no-provider")]
            Self::Postgres(connection) => drop(connection.detach()),
        }
    }
}

/// Closes a connection unless it is released, as it may be inside a transaction or on a dead link.
pub(super) struct CloseOnDrop(Option<DriverConnection>);

impl CloseOnDrop {
    pub(super) fn new(connection: DriverConnection) -> Self {
        Self(Some(connection))
    }

    pub(super) fn get(&mut self) -> Result<&mut DriverConnection, StoreError> {
        self.0
            .as_mut()
            .ok_or_else(|| StoreError::message("the database connection is closed"))
    }

    /// Moves the connection to a new guard, and leaves this one empty.
    pub(super) fn take(&mut self) -> Self {
        Self(self.0.take())
    }

    /// Hands the connection back to the pool if it answers. The pool tests it too, but with no
    /// timeout, so links that drop traffic would use up the pool. Call this under a timeout.
    pub(super) async fn test_and_release(mut self) -> Result<(), StoreError> {
        self.get()?.ping().await?;
        self.release();
        Ok(())
    }

    /// Hands the connection back to the pool. Needs a Tokio runtime.
    pub(super) fn release(&mut self) {
        drop(self.0.take());
    }
}

impl Drop for CloseOnDrop {
    fn drop(&mut self) {
        if let Some(connection) = self.0.take() {
            connection.discard();
        }
    }
}
