//! What Wardkey's other crates need from this one. Not part of the API.

use crate::db::{Db, Dialect};
use crate::error::OpenError;
use crate::migrate;

/// What [`SqlStore::migrate`](crate::SqlStore::migrate) would do to a database.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PendingMigrations {
    /// The database's format; 0 if it has no Wardkey tables.
    pub from: i64,
    /// The format that this release needs.
    pub to: i64,
    /// A script for `psql` or `sqlite3` that migrates in one transaction. It is empty if the
    /// database is up to date.
    pub sql: String,
}

/// Finds the migrations that a database needs, and changes nothing. A missing SQLite file counts as
/// format 0, and is not created.
///
/// # Errors
///
/// [`OpenError::TooNew`] if a newer release has migrated the database, and otherwise as
/// [`SqlStore::connect`](crate::SqlStore::connect).
pub async fn pending_migrations(url: &str) -> Result<PendingMigrations, OpenError> {
    let Some(db) = Db::connect_without_creating(url).await? else {
        return Ok(PendingMigrations::new(Dialect::Sqlite, 0));
    };
    let format = migrate::format(&db).await;
    db.close().await;
    let from = migrate::refuse_newer(format?)?;
    Ok(PendingMigrations::new(db.dialect(), from))
}

impl PendingMigrations {
    fn new(dialect: Dialect, from: i64) -> Self {
        Self {
            from,
            to: migrate::LATEST,
            sql: migrate::script(dialect, from),
        }
    }
}
