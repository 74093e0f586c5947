//! A connection out of either driver's pool.

use sqlx::pool::PoolConnection;
use sqlx::{AssertSqlSafe, Connection as _};
use wardkey_core::store::StoreError;

use super::sql::Value;
use super::{Backend, Dialect, Row, Sql};

/// Dropping it closes the connection, as it may be inside a transaction or on a dead link.
pub(super) struct Link(Raw);

enum Raw {
    #[cfg(feature = "sqlite")]
    Sqlite(PoolConnection<sqlx::Sqlite>),
    #[cfg(feature = "postgres")]
    Postgres(PoolConnection<sqlx::Postgres>),
    Returned,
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
    pub(super) async fn acquire(backend: &Backend) -> Result<Self, StoreError> {
        Ok(Self(match backend {
            #[cfg(feature = "sqlite")]
            Backend::Sqlite(pool) => Raw::Sqlite(pool.acquire().await?),
            #[cfg(feature = "postgres")]
            Backend::Postgres(pool) => Raw::Postgres(pool.acquire().await?),
        }))
    }

    pub(super) fn dialect(&self) -> Dialect {
        match self.0 {
            #[cfg(feature = "sqlite")]
            Raw::Sqlite(_) => Dialect::Sqlite,
            _ => Dialect::Postgres,
        }
    }

    pub(super) async fn run(&mut self, sql: Sql) -> Result<Vec<Row>, StoreError> {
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

    pub(super) async fn ping(&mut self) -> Result<(), StoreError> {
        match &mut self.0 {
            #[cfg(feature = "sqlite")]
            Raw::Sqlite(raw) => Ok(raw.ping().await?),
            #[cfg(feature = "postgres")]
            Raw::Postgres(raw) => Ok(raw.ping().await?),
            Raw::Returned => Err(closed()),
        }
    }

    /// Hands the connection back to the pool. Needs a Tokio runtime.
    pub(super) fn release(mut self) {
        match std::mem::replace(&mut self.0, Raw::Returned) {
            #[cfg(feature = "sqlite")]
            Raw::Sqlite(raw) => drop(raw),
            #[cfg(feature = "postgres")]
            Raw::Postgres(raw) => drop(raw),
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

pub(super) fn closed() -> StoreError {
    StoreError::message("the database connection is closed")
}
