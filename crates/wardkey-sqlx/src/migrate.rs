//! Migrations. sqlx's own runner is not used: its lock does nothing on SQLite, and is a session
//! lock on PostgreSQL, which PgBouncer breaks.
//!
//! To add format N, write `migrations/sqlite/N.sql` and `migrations/postgres/N.sql`, and add
//! `migration!(N)` to [`MIGRATIONS`]. The files run inside a transaction, so they hold no `BEGIN`
//! or `COMMIT`, and every statement in them ends with a semicolon.

use wardkey_core::store::StoreError;

use crate::db::{Db, Dialect, Row, Statement, Workload};
use crate::error::OpenError;
use crate::locks;

/// The step to one format from the one before.
struct Migration {
    format: i64,
    /// Records the format, and then changes the tables. In that order, a printed script that runs a
    /// second time fails before it has changed anything.
    statement: Statement,
}

// SQLite's clock is read with `julianday`, since a printed script may meet an `sqlite3` that is too
// old for `unixepoch('subsec')`.
macro_rules! migration {
    ($format:literal) => {
        Migration {
            format: $format,
            statement: Statement::PerDialect {
                sqlite: concat!(
                    "INSERT INTO wardkey_migrations (version, applied_at)\nVALUES (",
                    $format,
                    ", CAST((julianday('now') - julianday('1970-01-01')) * 86400000 AS BIGINT));",
                    "\n\n",
                    include_str!(concat!("../migrations/sqlite/", $format, ".sql")),
                ),
                postgres: concat!(
                    "INSERT INTO wardkey_migrations (version, applied_at)\nVALUES (",
                    $format,
                    ", CAST(extract(epoch FROM clock_timestamp()) * 1000 AS BIGINT));",
                    "\n\n",
                    include_str!(concat!("../migrations/postgres/", $format, ".sql")),
                ),
            },
        }
    };
}

/// Every format, in order. A released migration is never edited.
const MIGRATIONS: &[Migration] = &[migration!(1), migration!(2)];

/// The format that this release needs.
pub(crate) const LATEST: i64 = MIGRATIONS[MIGRATIONS.len() - 1].format;

/// SQLite keeps this text in its schema, so even the indentation is part of format 1.
const CREATE_MIGRATIONS_TABLE: Statement = Statement::Portable(
    "CREATE TABLE IF NOT EXISTS wardkey_migrations
                 (version BIGINT NOT NULL PRIMARY KEY, applied_at BIGINT NOT NULL);",
);

const HAS_MIGRATIONS_TABLE: Statement = Statement::PerDialect {
    sqlite: "
        SELECT EXISTS (SELECT 1 FROM sqlite_master WHERE name = 'wardkey_migrations') AS present",
    postgres: "SELECT to_regclass('wardkey_migrations') IS NOT NULL AS present",
};

const FORMAT: Statement =
    Statement::Portable("SELECT coalesce(max(version), 0) AS version FROM wardkey_migrations");

/// Makes `sqlite3` behave as the store's own connections do. Without `.bail on` it would carry on
/// after an error, and commit half a migration.
const SQLITE3_SETTINGS: &str = ".bail on\n.timeout 10000\nPRAGMA foreign_keys = ON;";

const BEGIN_IN_PSQL: &str = "BEGIN ISOLATION LEVEL READ COMMITTED;\n\
    SET LOCAL idle_in_transaction_session_timeout = '10s';";

/// Brings the tables up to date in one transaction, and returns the format that they had.
pub(crate) async fn run(db: &Db) -> Result<i64, OpenError> {
    // Most starts find nothing to do, and need neither a lock nor the right to create tables.
    if refuse_newer(format(db).await?)? == LATEST {
        return Ok(LATEST);
    }
    let mut transaction = locks::begin_migration(db).await?;
    transaction.run(CREATE_MIGRATIONS_TABLE).await?;
    // Another node may have migrated while this one waited for the lock.
    let rows = transaction.run(FORMAT).await?;
    let found = refuse_newer(Row::only(&rows)?.get("version")?)?;
    for migration in migrations_after(found) {
        transaction.run(migration.statement).await?;
    }
    transaction.commit().await?;
    Ok(found)
}

/// What [`run`] does to a database of format `from`, as a script for `psql` or `sqlite3`.
pub(crate) fn script(dialect: Dialect, from: i64) -> String {
    if from == LATEST {
        return String::new();
    }
    let begin = match dialect {
        Dialect::Sqlite => format!("{SQLITE3_SETTINGS}\n\nBEGIN IMMEDIATE;"),
        Dialect::Postgres => format!("{BEGIN_IN_PSQL}\n{};", locks::LOCK_SCHEMA.text(dialect)),
    };
    let mut parts = vec![begin.as_str()];
    parts.push(CREATE_MIGRATIONS_TABLE.text(dialect));
    for migration in migrations_after(from) {
        parts.push(migration.statement.text(dialect).trim_end());
    }
    parts.push("COMMIT;\n");
    parts.join("\n\n")
}

pub(crate) async fn check(db: &Db) -> Result<(), OpenError> {
    match refuse_newer(format(db).await?)? {
        LATEST => Ok(()),
        found => Err(OpenError::NotMigrated {
            found,
            needed: LATEST,
        }),
    }
}

/// The database's format, or 0 if it has none of Wardkey's tables.
pub(crate) async fn format(db: &Db) -> Result<i64, StoreError> {
    let rows = db.read(Workload::Other, HAS_MIGRATIONS_TABLE).await?;
    if !Row::only(&rows)?.get::<bool>("present")? {
        return Ok(0);
    }
    Row::only(&db.read(Workload::Other, FORMAT).await?)?.get("version")
}

pub(crate) fn refuse_newer(found: i64) -> Result<i64, OpenError> {
    if found > LATEST {
        return Err(OpenError::TooNew {
            found,
            known: LATEST,
        });
    }
    Ok(found)
}

fn migrations_after(format: i64) -> impl Iterator<Item = &'static Migration> {
    MIGRATIONS
        .iter()
        .filter(move |migration| migration.format > format)
}
