//! One way to run SQL on either database. The rest of the crate sees only this.

mod connection;
mod link;
#[cfg(feature = "postgres")]
pub(crate) mod postgres;
mod row;
mod sql;
#[cfg(feature = "sqlite")]
pub(crate) mod sqlite;

use std::sync::Arc;

use tokio::sync::Mutex;
use wardkey_core::store::StoreError;

pub(crate) use self::connection::Connection;
pub(crate) use self::row::Row;
pub(crate) use self::sql::{Dialect, Sql, json};

/// An application's own sqlx pool. It converts from `SqlitePool` and `PgPool`.
#[derive(Clone, Debug)]
pub struct Pool(pub(crate) Backend);

#[derive(Clone, Debug)]
pub(crate) enum Backend {
    #[cfg(feature = "sqlite")]
    Sqlite(sqlx::SqlitePool),
    #[cfg(feature = "postgres")]
    Postgres(sqlx::PgPool),
}

#[derive(Debug)]
pub(crate) struct Db {
    pub(crate) backend: Backend,
    /// This process's writers queue here, in order and without holding a connection that a
    /// lookup needs. On PostgreSQL only changes do, since other writes run side by side.
    turn: Arc<Mutex<()>>,
}

impl Db {
    pub(crate) fn new(backend: Backend) -> Self {
        Self {
            backend,
            turn: Arc::default(),
        }
    }

    pub(crate) fn dialect(&self) -> Dialect {
        match self.backend {
            #[cfg(feature = "sqlite")]
            Backend::Sqlite(_) => Dialect::Sqlite,
            #[cfg(feature = "postgres")]
            Backend::Postgres(_) => Dialect::Postgres,
        }
    }

    /// Runs one statement that only reads.
    pub(crate) async fn read(&self, sql: Sql) -> Result<Vec<Row>, StoreError> {
        Connection::acquire(self, None).await?.run_alone(sql).await
    }

    /// Runs one statement that writes.
    pub(crate) async fn write(&self, sql: Sql) -> Result<Vec<Row>, StoreError> {
        let turn = (self.dialect() == Dialect::Sqlite).then_some(&self.turn);
        Connection::acquire(self, turn).await?.run_alone(sql).await
    }

    /// Opens a transaction that writes, and runs `first` in the same round trip.
    pub(crate) async fn begin(
        &self,
        queue: bool,
        first: &'static str,
    ) -> Result<(Connection, Vec<Row>), StoreError> {
        let turn = (queue || self.dialect() == Dialect::Sqlite).then_some(&self.turn);
        let mut connection = Connection::acquire(self, turn).await?;
        let rows = connection
            .begin(Sql::new("{BEGIN_WRITE};").push(first))
            .await?;
        Ok((connection, rows))
    }

    /// A connection for statements that may each take many minutes.
    pub(crate) async fn for_bulk(&self) -> Result<Connection, StoreError> {
        let mut connection = Connection::acquire(self, None).await?;
        connection.patience = std::time::Duration::from_secs(3600);
        Ok(connection)
    }

    pub(crate) async fn close(&self) {
        match &self.backend {
            #[cfg(feature = "sqlite")]
            Backend::Sqlite(pool) => pool.close().await,
            #[cfg(feature = "postgres")]
            Backend::Postgres(pool) => pool.close().await,
        }
    }
}
