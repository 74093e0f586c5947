//! The settings that a SQLite database needs, whoever opened its pool.

use std::time::Duration;

use wardkey_core::store::StoreError;

use crate::db::{Db, Row, Statement, Workload};

const USE_WAL: Statement = Statement::Portable("PRAGMA journal_mode = WAL");
const FOREIGN_KEYS: Statement = Statement::Portable("PRAGMA foreign_keys");

const MAX_TRIES: u32 = 100;
const RETRY_PAUSE: Duration = Duration::from_millis(50);

/// Turns on WAL, so that lookups never wait for a writer.
pub(crate) async fn use_wal(db: &Db) -> Result<(), StoreError> {
    // The switch needs the file to itself and does not honour the busy timeout.
    let mut tries_left = MAX_TRIES;
    while let Err(error) = db.write(Workload::Other, USE_WAL).await {
        tries_left -= 1;
        if tries_left == 0 || !error.to_string().contains("locked") {
            return Err(error);
        }
        tokio::time::sleep(RETRY_PAUSE).await;
    }
    Ok(())
}

/// Fails unless foreign keys are on, since deletes must cascade.
pub(crate) async fn check_foreign_keys(db: &Db) -> Result<(), StoreError> {
    if Row::only(&db.read(Workload::Other, FOREIGN_KEYS).await?)?.get("foreign_keys")? {
        return Ok(());
    }
    Err(StoreError::message(
        "the pool has SQLite's foreign keys off; set `foreign_keys(true)`",
    ))
}
