//! Either driver's pool.

use wardkey_core::store::StoreError;

use super::driver::DriverConnection;
use super::query::Dialect;

/// An application's own sqlx pool, converted from a `SqlitePool` or a `PgPool`.
///
/// # Examples
///
/// ```
/// use wardkey_sqlx::{OpenError, Pool, SqlStore};
///
/// # #[cfg(feature = "postgres-no-provider")]
/// async fn share(pool: &sqlx::PgPool) -> Result<SqlStore, OpenError> {
///     SqlStore::from_pool(Pool::from(pool.clone())).await
/// }
/// ```
#[derive(Clone, Debug)]
pub struct Pool(Backend);

#[derive(Clone, Debug)]
enum Backend {
    #[cfg(feature = "sqlite")]
    Sqlite(sqlx::SqlitePool),
    #[cfg(feature = "postgres-no-provider")]
    Postgres(sqlx::PgPool),
}

#[cfg(feature = "sqlite")]
impl From<sqlx::SqlitePool> for Pool {
    fn from(pool: sqlx::SqlitePool) -> Self {
        Self(Backend::Sqlite(pool))
    }
}

#[cfg(feature = "postgres-no-provider")]
impl From<sqlx::PgPool> for Pool {
    fn from(pool: sqlx::PgPool) -> Self {
        Self(Backend::Postgres(pool))
    }
}

impl Pool {
    pub(super) fn dialect(&self) -> Dialect {
        match self.0 {
            #[cfg(feature = "sqlite")]
            Backend::Sqlite(_) => Dialect::Sqlite,
            #[cfg(feature = "postgres-no-provider")]
            Backend::Postgres(_) => Dialect::Postgres,
        }
    }

    #[cfg(feature = "postgres-no-provider")]
    pub(crate) fn as_postgres(&self) -> Option<&sqlx::PgPool> {
        match &self.0 {
            #[cfg(feature = "sqlite")]
            Backend::Sqlite(_) => None,
            Backend::Postgres(pool) => Some(pool),
        }
    }

    pub(super) fn max_connections(&self) -> u32 {
        match &self.0 {
            #[cfg(feature = "sqlite")]
            Backend::Sqlite(pool) => pool.options().get_max_connections(),
            #[cfg(feature = "postgres-no-provider")]
            Backend::Postgres(pool) => pool.options().get_max_connections(),
        }
    }

    pub(super) async fn acquire(&self) -> Result<DriverConnection, StoreError> {
        Ok(match &self.0 {
            #[cfg(feature = "sqlite")]
            Backend::Sqlite(pool) => DriverConnection::Sqlite(pool.acquire().await?),
            #[cfg(feature = "postgres-no-provider")]
            Backend::Postgres(pool) => DriverConnection::Postgres(pool.acquire().await?),
        })
    }

    pub(super) fn try_acquire(&self) -> Option<DriverConnection> {
        match &self.0 {
            #[cfg(feature = "sqlite")]
            Backend::Sqlite(pool) => pool.try_acquire().map(DriverConnection::Sqlite),
            #[cfg(feature = "postgres-no-provider")]
            Backend::Postgres(pool) => pool.try_acquire().map(DriverConnection::Postgres),
        }
    }

    pub(super) fn is_closed(&self) -> bool {
        match &self.0 {
            #[cfg(feature = "sqlite")]
            Backend::Sqlite(pool) => pool.is_closed(),
            #[cfg(feature = "postgres-no-provider")]
            Backend::Postgres(pool) => pool.is_closed(),
        }
    }

    pub(super) async fn close(&self) {
        match &self.0 {
            #[cfg(feature = "sqlite")]
            Backend::Sqlite(pool) => pool.close().await,
            #[cfg(feature = "postgres-no-provider")]
            Backend::Postgres(pool) => pool.close().await,
        }
    }
}
