//! A pooled connection that is safe to drop at any point, and whose statements have a timeout.

use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::OwnedMutexGuard;
use tokio::time::timeout;
use wardkey_core::store::StoreError;

use super::driver::{CLEAN_UP_TIMEOUT, CloseOnDrop};
use super::query::{Dialect, Query, Statement};
use super::row::Row;
use super::spare::Spare;

const STATEMENT_TIMEOUT: Duration = Duration::from_secs(30);

const BEGIN_POSTGRES: Statement = Statement::Portable("BEGIN ISOLATION LEVEL READ COMMITTED");
const COMMIT: Statement = Statement::Portable("COMMIT");
const ROLLBACK: Statement = Statement::Portable("ROLLBACK");

/// A connection that never goes back to the pool with a transaction open.
pub(crate) struct Connection {
    driver: CloseOnDrop,
    dialect: Dialect,
    statement_timeout: Duration,
    in_transaction: bool,
    /// A statement was sent and its answer not read.
    interrupted: bool,
    /// A statement has failed, so the link may be dead.
    failed: bool,
    /// Keeps this process's other writers waiting until the transaction has ended.
    write_lock: Option<OwnedMutexGuard<()>>,
    spare: Option<Arc<Spare>>,
}

impl Connection {
    pub(super) fn new(
        driver: CloseOnDrop,
        dialect: Dialect,
        write_lock: Option<OwnedMutexGuard<()>>,
        spare: Option<Arc<Spare>>,
    ) -> Self {
        Self {
            driver,
            dialect,
            statement_timeout: STATEMENT_TIMEOUT,
            in_transaction: false,
            interrupted: false,
            failed: false,
            write_lock,
            spare,
        }
    }

    pub(crate) fn dialect(&self) -> Dialect {
        self.dialect
    }

    pub(crate) fn set_statement_timeout(&mut self, statement_timeout: Duration) {
        self.statement_timeout = statement_timeout;
    }

    pub(crate) async fn run(&mut self, query: impl Into<Query>) -> Result<Vec<Row>, StoreError> {
        let driver = self.driver.get()?;
        self.interrupted = true;
        let result = timeout(self.statement_timeout, driver.run(query.into()))
            .await
            .map_err(|_| timed_out())?;
        self.interrupted = false;
        self.failed |= result.is_err();
        result
    }

    /// Runs a statement that opens a transaction, which is rolled back unless it is committed.
    pub(crate) async fn begin(&mut self, begin: Statement) -> Result<Vec<Row>, StoreError> {
        self.in_transaction = true;
        self.run(begin).await
    }

    /// On PostgreSQL, opens a transaction so that PgBouncer stays on one server connection.
    pub(crate) async fn pin_server_connection(&mut self) -> Result<(), StoreError> {
        if self.dialect == Dialect::Postgres {
            self.begin(BEGIN_POSTGRES).await?;
        }
        Ok(())
    }

    pub(crate) async fn commit(self) -> Result<(), StoreError> {
        self.commit_with(COMMIT).await
    }

    /// Commits with statements that end in `COMMIT`, which together take one round trip.
    pub(crate) async fn commit_with(mut self, commit: Statement) -> Result<(), StoreError> {
        self.run(commit).await?;
        self.in_transaction = false;
        Ok(())
    }

    /// Runs one query that is no part of a larger transaction.
    pub(super) async fn run_alone(mut self, query: Query) -> Result<Vec<Row>, StoreError> {
        if !query.has_values() || self.dialect == Dialect::Sqlite {
            return self.run(query).await;
        }
        // Nodes poll and acknowledge with such queries, so the `revoke` benchmark needs this.
        if let Some(inlined) = query.with_integers_inlined(self.dialect) {
            return self.run(inlined).await;
        }
        // sqlx prepares and executes in two exchanges. Outside a transaction, PgBouncer could give
        // each to a different server connection.
        self.pin_server_connection().await?;
        let rows = self.run(query).await?;
        self.commit().await?;
        Ok(rows)
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        let mut driver = self.driver.take();
        // SQLite finishes an interrupted statement by itself. PostgreSQL's answer may never come.
        if self.interrupted && self.dialect == Dialect::Postgres {
            return;
        }
        let Ok(runtime) = Handle::try_current() else {
            return;
        };
        if !(self.in_transaction || self.interrupted || self.failed) {
            match &self.spare {
                Some(spare) => spare.keep(driver, &runtime),
                None => driver.release(),
            }
            return;
        }
        let in_transaction = self.in_transaction;
        let write_lock = self.write_lock.take();
        runtime.spawn(timeout(CLEAN_UP_TIMEOUT, async move {
            if in_transaction {
                driver.get()?.run(ROLLBACK.into()).await?;
            }
            drop(write_lock);
            driver.test_and_release().await
        }));
    }
}

pub(super) fn timed_out() -> StoreError {
    StoreError::message("the database did not answer in time")
}
