//! Migrations. sqlx's own runner is not used: its lock does nothing on SQLite, and is a session
//! lock on PostgreSQL, which PgBouncer breaks.

use wardkey_core::store::StoreError;

use crate::db::{Db, Row, Sql};
use crate::error::OpenError;

/// Format N is the first N of these. A released migration is never edited.
const MIGRATIONS: &[(&str, &str)] = &[(
    include_str!("../migrations/sqlite/1.sql"),
    include_str!("../migrations/postgres/1.sql"),
)];
const LATEST: i64 = MIGRATIONS.len() as i64;

const FORMAT: &str = "SELECT coalesce(max(version), 0) AS version FROM wardkey_migrations";

pub(crate) async fn run(db: &Db) -> Result<i64, OpenError> {
    // Most starts find nothing to do, and need neither a lock nor the right to create tables.
    if known(format(db).await?)? == LATEST {
        return Ok(LATEST);
    }
    let (mut transaction, _) = db.begin(true, "{LOCK_SCHEMA}").await?;
    let table = "CREATE TABLE IF NOT EXISTS wardkey_migrations
                 (version BIGINT NOT NULL PRIMARY KEY, applied_at BIGINT NOT NULL);";
    let rows = transaction.run(Sql::new(table).push(FORMAT)).await?;
    let found = known(Row::only(&rows)?.get("version")?)?;
    for (version, (sqlite, postgres)) in (1..)
        .zip(MIGRATIONS)
        .filter(|(version, _)| *version > found)
    {
        let migration = if transaction.is_sqlite() {
            sqlite
        } else {
            postgres
        };
        let note = "INSERT INTO wardkey_migrations (applied_at, version) VALUES ({NOW},";
        transaction
            .run(Sql::new(migration).push(note).number(version).push(")"))
            .await?;
    }
    transaction.commit().await?;
    Ok(found)
}

pub(crate) async fn check(db: &Db) -> Result<(), OpenError> {
    match known(format(db).await?)? {
        LATEST => Ok(()),
        found => Err(OpenError::NotMigrated {
            found,
            needed: LATEST,
        }),
    }
}

/// The database's format, or 0 if it has none of Wardkey's tables.
pub(crate) async fn format(db: &Db) -> Result<i64, StoreError> {
    let rows = db
        .read(Sql::new("SELECT {HAS_MIGRATIONS} AS present"))
        .await?;
    if !Row::only(&rows)?.get::<bool>("present")? {
        return Ok(0);
    }
    Row::only(&db.read(Sql::new(FORMAT)).await?)?.get("version")
}

fn known(found: i64) -> Result<i64, OpenError> {
    if found > LATEST {
        Err(OpenError::TooNew {
            found,
            known: LATEST,
        })
    } else {
        Ok(found)
    }
}
