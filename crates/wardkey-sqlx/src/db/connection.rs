//! A pooled connection that is safe to drop at any point, and whose every wait is bounded.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, OwnedMutexGuard};
use tokio::time::timeout;
use wardkey_core::store::StoreError;

use super::link::{Link, closed};
use super::{Db, Dialect, Row, Sql};

/// The longest wait for a turn, a connection or a statement.
pub(super) const PATIENCE: Duration = Duration::from_secs(30);
/// The longest that handing a connection back may take before it is closed instead.
pub(super) const CLEAN_UP: Duration = Duration::from_secs(5);

pub(crate) struct Connection {
    link: Option<Link>,
    in_transaction: bool,
    /// A statement was sent and its answer not read.
    interrupted: bool,
    /// A statement has failed, so the link may be dead.
    failed: bool,
    turn: Option<OwnedMutexGuard<()>>,
    /// The longest that a statement may take.
    pub(super) patience: Duration,
}

impl Connection {
    pub(super) async fn acquire(
        db: &Db,
        turn: Option<&Arc<Mutex<()>>>,
    ) -> Result<Self, StoreError> {
        let acquire = async {
            let turn = match turn {
                Some(turn) => Some(Arc::clone(turn).lock_owned().await),
                None => None,
            };
            let link = Link::acquire(&db.backend).await?;
            Ok(Self {
                link: Some(link),
                failed: false,
                in_transaction: false,
                interrupted: false,
                turn,
                patience: PATIENCE,
            })
        };
        timeout(PATIENCE, acquire)
            .await
            .unwrap_or_else(|_| Err(too_slow()))
    }

    pub(crate) async fn run(&mut self, sql: Sql) -> Result<Vec<Row>, StoreError> {
        let link = self.link.as_mut().ok_or_else(closed)?;
        self.interrupted = true;
        let result = timeout(self.patience, link.run(sql))
            .await
            .map_err(|_| too_slow())?;
        self.interrupted = false;
        self.failed |= result.is_err();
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
        self.begin(Sql::new("BEGIN ISOLATION LEVEL READ COMMITTED"))
            .await?;
        let rows = self.run(sql).await?;
        self.commit().await?;
        Ok(rows)
    }

    pub(crate) fn is_sqlite(&self) -> bool {
        self.link
            .as_ref()
            .is_some_and(|link| link.dialect() == Dialect::Sqlite)
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        // SQLite finishes an interrupted statement by itself. PostgreSQL's answer may never come.
        let reusable = !self.interrupted || self.is_sqlite();
        let (Some(mut link), Ok(runtime), true) = (
            self.link.take(),
            tokio::runtime::Handle::try_current(),
            reusable,
        ) else {
            return;
        };
        if !(self.in_transaction || self.interrupted || self.failed) {
            return link.release();
        }
        let (roll_back, turn) = (self.in_transaction, self.turn.take());
        let clean_up = async move {
            let clean = !roll_back || link.run(Sql::new("ROLLBACK")).await.is_ok();
            drop(turn);
            if clean && link.ping().await.is_ok() {
                link.release();
            }
        };
        runtime.spawn(timeout(CLEAN_UP, clean_up));
    }
}

fn too_slow() -> StoreError {
    StoreError::message("the database did not answer in time")
}
