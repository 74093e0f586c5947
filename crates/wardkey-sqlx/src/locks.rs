//! The transactions that write, and the locks that each takes.
//!
//! SQLite has one writer, so `BEGIN IMMEDIATE` is its only lock. PostgreSQL has these, and each
//! ends with the transaction, as PgBouncer needs:
//!
//! - The row of `wardkey_log`, which every change locks first.
//! - Advisory lock 1, on the schema, which migrations take.
//! - Advisory lock 2, on usage. Usage and quota writes share it, and whatever deletes keys takes it
//!   exclusively.
//! - Advisory lock 3, on the saved windows, which are read, merged and written back.
//!
//! A transaction takes its locks in the round trip that opens it.

use wardkey_core::store::StoreError;

use crate::db::{Connection, Db, Dialect, Query, Row, Statement, Workload};

const LOCK_LOG: Statement = Statement::PerDialect {
    sqlite: "SELECT head FROM wardkey_log",
    postgres: "SELECT head FROM wardkey_log FOR UPDATE",
};

pub(crate) const LOCK_SCHEMA: Statement =
    Statement::Portable("SELECT pg_advisory_xact_lock(2002874980, 1)");
const LOCK_USAGE: Statement = Statement::Portable("SELECT pg_advisory_xact_lock(2002874980, 2)");
const LOCK_WINDOWS: Statement = Statement::Portable("SELECT pg_advisory_xact_lock(2002874980, 3)");
const SHARE_USAGE: Statement =
    Statement::Portable("SELECT pg_advisory_xact_lock_shared(2002874980, 2)");

/// An open transaction that holds the lock on the change log.
pub(crate) struct LockedLog {
    pub(crate) connection: Connection,
    /// The number of the log's last entry.
    pub(crate) head: u64,
}

pub(crate) async fn begin_change(db: &Db) -> Result<LockedLog, StoreError> {
    lock_log(db.writer(Workload::Change).await?).await
}

/// Opens a transaction on `connection`, and locks the change log.
pub(crate) async fn lock_log(mut connection: Connection) -> Result<LockedLog, StoreError> {
    connection.begin();
    let head = Row::only(&connection.run(LOCK_LOG).await?)?.get("head")?;
    Ok(LockedLog { connection, head })
}

/// Opens a transaction that writes usage or quotas.
pub(crate) async fn begin_usage(db: &Db) -> Result<Connection, StoreError> {
    begin(db, Workload::Usage, SHARE_USAGE).await
}

pub(crate) async fn begin_saving_windows(db: &Db) -> Result<Connection, StoreError> {
    let mut connection = begin_usage(db).await?;
    lock(&mut connection, LOCK_WINDOWS);
    Ok(connection)
}

pub(crate) async fn begin_key_deletion(db: &Db) -> Result<Connection, StoreError> {
    begin(db, Workload::Other, LOCK_USAGE).await
}

pub(crate) async fn begin_migration(db: &Db) -> Result<Connection, StoreError> {
    begin(db, Workload::Bulk, LOCK_SCHEMA).await
}

/// Takes the usage lock exclusively, in a change that is about to delete keys.
pub(crate) fn lock_usage(connection: &mut Connection) {
    lock(connection, LOCK_USAGE);
}

async fn begin(db: &Db, workload: Workload, first: Statement) -> Result<Connection, StoreError> {
    let mut connection = db.writer(workload).await?;
    connection.begin();
    lock(&mut connection, first);
    Ok(connection)
}

/// Takes an advisory lock with the next statement, on the one database that needs it.
fn lock(connection: &mut Connection, statement: impl Into<Query>) {
    if connection.dialect() == Dialect::Postgres {
        connection.defer(statement);
    }
}
