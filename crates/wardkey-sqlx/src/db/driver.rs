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
    #[cfg(feature = "postgres")]
    Postgres(PoolConnection<sqlx::Postgres>),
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
    pub(super) fn dialect(&self) -> Dialect {
        match self {
            #[cfg(feature = "sqlite")]
            Self::Sqlite(_) => Dialect::Sqlite,
            #[cfg(feature = "postgres")]
            Self::Postgres(_) => Dialect::Postgres,
        }
    }

    pub(super) async fn run(&mut self, query: Query) -> Result<Vec<Row>, StoreError> {
        let (text, values) = query.into_parts(self.dialect());
        match self {
            #[cfg(feature = "sqlite")]
            Self::Sqlite(connection) => {
                let rows = fetch_all!(connection, text, values, persistent: true);
                Ok(rows.into_iter().map(Row::Sqlite).collect())
            }
            #[cfg(feature = "postgres")]
            Self::Postgres(connection) => {
                // Unnamed statements, since named ones do not survive PgBouncer's transaction mode.
                let rows = fetch_all!(connection, text, values, persistent: false);
                Ok(rows.into_iter().map(Row::Postgres).collect())
            }
        }
    }

    pub(super) async fn ping(&mut self) -> Result<(), StoreError> {
        match self {
            #[cfg(feature = "sqlite")]
            Self::Sqlite(connection) => Ok(connection.ping().await?),
            #[cfg(feature = "postgres")]
            Self::Postgres(connection) => Ok(connection.ping().await?),
        }
    }

    /// Closes the connection without waiting for the database, and frees its place in the pool.
    fn discard(self) {
        match self {
            #[cfg(feature = "sqlite")]
            Self::Sqlite(connection) => drop(connection.detach()),
            #[cfg(feature = "postgres")]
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
