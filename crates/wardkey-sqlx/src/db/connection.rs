//! A pooled connection that is safe to drop at any point, and whose statements have a timeout.

use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::time::{Instant, timeout_at};
use wardkey_core::store::StoreError;

use super::connections::Connections;
use super::driver::{CLEAN_UP_TIMEOUT, CloseOnDrop, Failure};
use super::query::{Dialect, Query, Statement};
use super::row::Row;
use super::slots::Claim;
use super::workload::Workload;

/// How long after its own timeout the server may take to say so, before the link counts as dead.
const GRACE: Duration = Duration::from_secs(2);

const BEGIN: Statement = Statement::PerDialect {
    sqlite: "BEGIN IMMEDIATE",
    postgres: "BEGIN",
};
const COMMIT: Statement = Statement::Portable("COMMIT");
const ROLLBACK: Statement = Statement::Portable("ROLLBACK");

/// A writer that hangs would hold up every other, so PostgreSQL is told to end it.
const END_IF_STALLED: Statement =
    Statement::Portable("SET LOCAL idle_in_transaction_session_timeout = '10s'");

/// Fails on a standby, and changes nothing for a statement that only reads.
const REQUIRE_PRIMARY: Statement = Statement::Portable("SET LOCAL transaction_read_only = off");

/// A connection that never goes back to the pool with a transaction open or a statement running.
pub(crate) struct Connection {
    driver: CloseOnDrop,
    connections: Arc<Connections>,
    workload: Workload,
    claim: Claim,
    /// Statements that go with the next one that is run.
    deferred: Vec<Query>,
    transaction: TransactionState,
    /// When the answer is due to a statement that was sent, until that answer is read.
    answer_due: Option<Instant>,
    /// A statement has failed, so the connection must be tested before it is used again.
    has_failed: bool,
    close_when_done: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum TransactionState {
    None,
    /// `BEGIN` is among the deferred statements.
    Deferred,
    Open,
}

impl Connection {
    pub(super) fn new(
        driver: CloseOnDrop,
        connections: Arc<Connections>,
        workload: Workload,
        claim: Claim,
    ) -> Self {
        Self {
            driver,
            connections,
            workload,
            claim,
            deferred: Vec::new(),
            transaction: TransactionState::None,
            answer_due: None,
            has_failed: false,
            close_when_done: false,
        }
    }

    pub(crate) fn dialect(&self) -> Dialect {
        self.connections.pool().dialect()
    }

    /// Sends a statement along with the next one that is run, which on PostgreSQL saves a round
    /// trip. Its rows are dropped, and its error becomes that statement's.
    pub(crate) fn defer(&mut self, query: impl Into<Query>) {
        self.deferred.push(query.into());
    }

    pub(crate) fn defer_all(&mut self, queries: impl IntoIterator<Item = Query>) {
        self.deferred.extend(queries);
    }

    /// Runs the deferred statements and then this one, and returns this one's rows.
    pub(crate) async fn run(&mut self, query: impl Into<Query>) -> Result<Vec<Row>, StoreError> {
        let mut queries = std::mem::take(&mut self.deferred);
        queries.push(query.into());
        self.send(Message::Queries(queries)).await
    }

    /// Runs a statement of a large import, with its values apart from its text on either database.
    pub(crate) async fn run_large(&mut self, query: Query) -> Result<(), StoreError> {
        if let Some(last) = self.deferred.pop() {
            self.run(last).await?;
        }
        self.send(Message::Prepared(query)).await?;
        Ok(())
    }

    /// Opens a transaction with the next statement. It is rolled back unless it is committed.
    pub(crate) fn begin(&mut self) {
        if self.transaction == TransactionState::None {
            self.open_transaction();
        }
        if self.dialect() == Dialect::Postgres {
            self.defer(END_IF_STALLED);
        }
    }

    pub(crate) async fn commit(mut self) -> Result<(), StoreError> {
        self.run(COMMIT).await?;
        self.transaction = TransactionState::None;
        Ok(())
    }

    /// Keeps this connection's temporary tables within reach, and makes them end with it.
    ///
    /// PgBouncer moves a client to another server connection between transactions. So on
    /// PostgreSQL, one is open from here on, and [`Self::commit_step`] opens the next at once.
    pub(crate) fn pin_session(&mut self) {
        if self.dialect() == Dialect::Postgres {
            self.open_transaction();
            self.close_when_done = true;
        }
    }

    /// Commits one of several transactions in a pinned session.
    pub(crate) async fn commit_step(&mut self) -> Result<(), StoreError> {
        match self.dialect() {
            Dialect::Sqlite => {
                self.run(COMMIT).await?;
                self.transaction = TransactionState::None;
            }
            Dialect::Postgres => {
                self.defer(COMMIT);
                self.defer(BEGIN);
                self.run(self.settings()).await?;
            }
        }
        Ok(())
    }

    /// Ends a pinned session whose steps are all committed.
    pub(crate) async fn end_session(self) -> Result<(), StoreError> {
        match self.dialect() {
            Dialect::Sqlite => Ok(()),
            Dialect::Postgres => self.commit().await,
        }
    }

    /// Runs one statement that reads, and is no part of a larger transaction.
    pub(super) async fn read_alone(mut self, query: Query) -> Result<Vec<Row>, StoreError> {
        if self.dialect() == Dialect::Postgres && self.workload.needs_primary() {
            self.defer(REQUIRE_PRIMARY);
        }
        self.run_alone(query).await
    }

    /// Runs one statement that is no part of a larger transaction. PostgreSQL makes a transaction
    /// of each message, which is as long as the settings last.
    pub(super) async fn run_alone(mut self, query: Query) -> Result<Vec<Row>, StoreError> {
        if self.dialect() == Dialect::Postgres {
            self.defer(self.settings());
        }
        self.run(query).await
    }

    fn open_transaction(&mut self) {
        self.transaction = TransactionState::Deferred;
        self.defer(BEGIN);
        if self.dialect() == Dialect::Postgres {
            self.defer(self.settings());
        }
    }

    fn settings(&self) -> Statement {
        self.workload.statement_timeout().postgres_settings
    }

    async fn send(&mut self, message: Message) -> Result<Vec<Row>, StoreError> {
        if self.transaction == TransactionState::Deferred {
            self.transaction = TransactionState::Open;
        }
        let due = Instant::now() + self.workload.statement_timeout().duration + GRACE;
        let driver = self.driver.get()?;
        self.answer_due = Some(due);
        let answer = timeout_at(due, async {
            match message {
                Message::Queries(queries) => driver.run(queries).await,
                Message::Prepared(query) => driver.run_prepared(query).await,
            }
        });
        let result = answer.await.map_err(|_| timed_out())?;
        self.answer_due = None;
        result.map_err(|error| self.fail(error))
    }

    fn fail(&mut self, error: sqlx::Error) -> StoreError {
        self.has_failed = true;
        let failure = Failure::of(&error);
        if failure != Failure::Statement && self.dialect() == Dialect::Postgres {
            self.close_when_done = true;
            self.connections.close_idle();
        }
        if failure == Failure::Unsupported && self.workload.needs_primary() {
            self.connections.note_standby();
            return standby();
        }
        error.into()
    }
}

enum Message {
    Queries(Vec<Query>),
    Prepared(Query),
}

impl Drop for Connection {
    fn drop(&mut self) {
        let mut driver = self.driver.take();
        let Ok(runtime) = Handle::try_current() else {
            return;
        };
        let must_roll_back = self.transaction == TransactionState::Open;
        if self.answer_due.is_none() {
            if self.close_when_done {
                return;
            }
            if !must_roll_back && !self.has_failed {
                return self.connections.give_back(driver, &runtime);
            }
        }

        // Closing the connection would not end its statement, and a new connection would take its
        // place. So it keeps its claim on the pool until the server has answered.
        let deadline = match (self.answer_due, self.dialect()) {
            (Some(due), Dialect::Postgres) => due,
            _ => Instant::now() + CLEAN_UP_TIMEOUT,
        };
        let claim = std::mem::take(&mut self.claim);
        let connections = Arc::clone(&self.connections);
        let close_when_done = self.close_when_done;
        runtime.spawn(async move {
            let cleaned = timeout_at(deadline, async {
                driver.get()?.wait_until_idle().await?;
                if must_roll_back && !close_when_done {
                    driver.get()?.run(vec![ROLLBACK.into()]).await?;
                }
                Ok::<(), StoreError>(())
            });
            match cleaned.await {
                Ok(Ok(())) if !close_when_done => {
                    connections.give_back(driver, &Handle::current());
                }
                Ok(_) => drop(driver),
                Err(_) => {
                    drop(driver);
                    connections.close_idle();
                }
            }
            drop(claim);
        });
    }
}

pub(super) fn timed_out() -> StoreError {
    StoreError::message("the database did not answer in time")
}

pub(super) fn standby() -> StoreError {
    StoreError::message("the database is a standby, and keys are checked only on the primary")
}
