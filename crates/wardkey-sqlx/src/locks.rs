//! The transactions that write, and the locks that each takes.
//!
//! SQLite has one writer, so `BEGIN IMMEDIATE` is its only lock. PostgreSQL has three, and each
//! ends with the transaction, as PgBouncer needs:
//!
//! - The row of `wardkey_log`, which every change locks first.
//! - Advisory lock 1, on the schema, which migrations take.
//! - Advisory lock 2, on usage. Usage and quota writes share it, and whatever deletes keys takes it
//!   exclusively, after the log's row.
//!
//! A transaction takes its locks in the round trip that opens it.

use wardkey_core::store::StoreError;

use crate::db::{Connection, Db, Dialect, Row, Statement};

/// A writer that hangs would hold up every other, so PostgreSQL is told to end it.
macro_rules! begin_postgres {
    () => {
        "BEGIN ISOLATION LEVEL READ COMMITTED;\n\
         SET LOCAL idle_in_transaction_session_timeout = '10s';\n"
    };
}

const BEGIN_CHANGE: Statement = Statement::PerDialect {
    sqlite: "BEGIN IMMEDIATE; SELECT head FROM wardkey_log",
    postgres: concat!(begin_postgres!(), "SELECT head FROM wardkey_log FOR UPDATE"),
};

/// On PostgreSQL an import's transaction is open already.
const BEGIN_IMPORT: Statement = Statement::PerDialect {
    sqlite: "BEGIN IMMEDIATE; SELECT head FROM wardkey_log",
    postgres: "SELECT head FROM wardkey_log FOR UPDATE",
};

const BEGIN_USAGE: Statement = Statement::PerDialect {
    sqlite: "BEGIN IMMEDIATE",
    postgres: concat!(
        begin_postgres!(),
        "SELECT pg_advisory_xact_lock_shared(2002874980, 2)"
    ),
};

const BEGIN_KEY_DELETION: Statement = Statement::PerDialect {
    sqlite: "BEGIN IMMEDIATE",
    postgres: concat!(
        begin_postgres!(),
        "SELECT 1 FROM wardkey_log FOR UPDATE; SELECT pg_advisory_xact_lock(2002874980, 2)"
    ),
};

pub(crate) const BEGIN_MIGRATION: Statement = Statement::PerDialect {
    sqlite: "BEGIN IMMEDIATE;",
    postgres: concat!(
        begin_postgres!(),
        "SELECT pg_advisory_xact_lock(2002874980, 1);"
    ),
};

const LOCK_USAGE_POSTGRES: Statement =
    Statement::Portable("SELECT pg_advisory_xact_lock(2002874980, 2)");

/// An open transaction that holds the lock on the change log.
pub(crate) struct LockedLog {
    pub(crate) connection: Connection,
    /// The number of the log's last entry.
    pub(crate) head: u64,
}

pub(crate) async fn begin_change(db: &Db) -> Result<LockedLog, StoreError> {
    lock_log(db.exclusive_writer().await?, BEGIN_CHANGE).await
}

/// Locks the change log on the connection that holds an import's temporary tables.
pub(crate) async fn begin_import(connection: Connection) -> Result<LockedLog, StoreError> {
    lock_log(connection, BEGIN_IMPORT).await
}

/// Opens a transaction that writes usage or quotas.
pub(crate) async fn begin_usage(db: &Db) -> Result<Connection, StoreError> {
    let mut connection = db.writer().await?;
    connection.begin(BEGIN_USAGE).await?;
    Ok(connection)
}

pub(crate) async fn begin_key_deletion(db: &Db) -> Result<Connection, StoreError> {
    let mut connection = db.exclusive_writer().await?;
    connection.begin(BEGIN_KEY_DELETION).await?;
    Ok(connection)
}

pub(crate) async fn begin_migration(db: &Db) -> Result<Connection, StoreError> {
    let mut connection = db.exclusive_writer().await?;
    connection.begin(BEGIN_MIGRATION).await?;
    Ok(connection)
}

/// Takes the usage lock exclusively, in a change that is about to delete keys.
pub(crate) async fn lock_usage(connection: &mut Connection) -> Result<(), StoreError> {
    if connection.dialect() == Dialect::Postgres {
        connection.run(LOCK_USAGE_POSTGRES).await?;
    }
    Ok(())
}

async fn lock_log(mut connection: Connection, begin: Statement) -> Result<LockedLog, StoreError> {
    let rows = connection.begin(begin).await?;
    let head = Row::only(&rows)?.get("head")?;
    Ok(LockedLog { connection, head })
}
