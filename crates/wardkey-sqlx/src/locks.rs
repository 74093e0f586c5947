//! The transactions that write, and the locks that each takes.
//!
//! SQLite has one writer, so `BEGIN IMMEDIATE` is its only lock. PostgreSQL has these, and each
//! ends with the transaction, as PgBouncer needs:
//!
//! - The row of `wardkey_log`, which every change locks first.
//! - Advisory lock 1, on the schema, which migrations take.
//! - Advisory lock 2, on usage. Usage and quota writes and an import's steps share it, and whatever
//!   deletes keys takes it exclusively.
//! - Advisory lock 3, on the saved windows, which are read, merged and written back.
//! - Advisory lock 4, on the summaries that every usage batch writes last: all traffic, the busiest
//!   keys, refusals and announcements.
//! - An advisory lock on each owner. Additions share it, and a change takes it exclusively before it
//!   reads the owner or their keys and agents. So no child outlives its parent's revocation.
//! - An advisory lock on each owner or root key that is added to, so that caps hold. An addition
//!   takes it before the owner's lock, so those that wait are in no change's way.
//!
//! Those on owners are not row locks, because an owner may have no row yet, and because PostgreSQL
//! lets new sharers of a row overtake a writer for ever.
//!
//! A transaction takes its locks in the round trip that opens it.

use wardkey_core::store::StoreError;
use wardkey_core::{AgentId, KeyId, OwnerId};

use crate::db::{Connection, Db, Dialect, Query, Row, Statement, Workload};

const LOCK_LOG: Statement = Statement::PerDialect {
    sqlite: "SELECT head FROM wardkey_log",
    postgres: "SELECT head FROM wardkey_log FOR UPDATE",
};

pub(crate) const LOCK_SCHEMA: Statement =
    Statement::Portable("SELECT pg_advisory_xact_lock(2002874980, 1)");
const LOCK_USAGE: Statement = Statement::Portable("SELECT pg_advisory_xact_lock(2002874980, 2)");
const LOCK_WINDOWS: Statement = Statement::Portable("SELECT pg_advisory_xact_lock(2002874980, 3)");
const LOCK_SUMMARIES: Statement =
    Statement::Portable("SELECT pg_advisory_xact_lock(2002874980, 4)");
const SHARE_USAGE: Statement =
    Statement::Portable("SELECT pg_advisory_xact_lock_shared(2002874980, 2)");

const LOCK_OWNER: Statement =
    Statement::Portable("SELECT pg_advisory_xact_lock(2002874981, hashtext($1))");
const LOCK_OWNER_OF_KEY: Statement = Statement::Portable(
    "SELECT pg_advisory_xact_lock(2002874981, hashtext(owner_id)) FROM wardkey_keys WHERE id = $1",
);
const LOCK_OWNER_OF_AGENT: Statement = Statement::Portable(
    "SELECT pg_advisory_xact_lock(2002874981, hashtext(owner_id)) FROM wardkey_agents WHERE id = $1",
);
const LOCK_ADDITION: Statement = Statement::Portable(
    "SELECT pg_advisory_xact_lock(2002874982, hashtext($1));
     SELECT pg_advisory_xact_lock_shared(2002874981, hashtext($2))",
);

/// Names an owner, by their id or by something that they own.
pub(crate) enum OwnerOf<'a> {
    Id(&'a OwnerId),
    Key(&'a KeyId),
    Agent(&'a AgentId),
}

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

/// Opens a transaction that adds a key or an agent of `owner`, or a key below `root`.
pub(crate) async fn begin_addition(
    db: &Db,
    owner: &OwnerId,
    root: Option<&KeyId>,
) -> Result<Connection, StoreError> {
    let subject = root.map_or(owner.as_str(), KeyId::as_str);
    let mut connection = db.writer_of_addition(subject).await?;
    connection.begin();
    lock(&mut connection, LOCK_ADDITION.bind(subject).bind(owner));
    Ok(connection)
}

/// In a change, waits for the owner's additions that are under way, and keeps new ones waiting.
pub(crate) fn lock_owner(connection: &mut Connection, owner: OwnerOf<'_>) {
    let statement = match owner {
        OwnerOf::Id(id) => LOCK_OWNER.bind(id),
        OwnerOf::Key(id) => LOCK_OWNER_OF_KEY.bind(id),
        OwnerOf::Agent(id) => LOCK_OWNER_OF_AGENT.bind(id),
    };
    lock(connection, statement);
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

/// Takes the lock on the summaries, in a transaction that shares the usage lock.
pub(crate) fn lock_summaries(connection: &mut Connection) {
    lock(connection, LOCK_SUMMARIES);
}

/// Keeps every owner and key from being deleted until the open transaction ends.
pub(crate) fn share_usage(connection: &mut Connection) {
    lock(connection, SHARE_USAGE);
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
