//! Deletes what is kept only for a while.

use std::sync::Mutex;
use std::time::Duration;

use tokio::time::Instant;
use wardkey_core::store::StoreError;

use crate::db::{Db, Sql};

const INTERVAL: Duration = Duration::from_secs(600);
const DAY: i64 = 86_400_000;
/// Rows per statement, so that no delete holds a lock for long.
const CHUNK: usize = 5000;
const MAX_CHUNKS: usize = 1000;

/// A table, its key, the column with its age, and how long rows are kept.
const KEPT: &[(&str, &str, &str, i64)] = &[
    ("wardkey_changes", "number", "at", DAY),
    ("wardkey_nodes", "id", "lease_until", DAY / 24),
    ("wardkey_usage_batches", "node_id", "at", 30 * DAY),
    ("wardkey_sessions", "digest", "expires_at", 0),
    ("wardkey_traffic", "hour, outcome", "hour", 90 * DAY),
    ("wardkey_usage", "key_id, hour, outcome", "hour", 90 * DAY),
];

#[derive(Debug)]
pub(crate) struct Schedule(Mutex<Instant>);

/// First due after a minute, so that a short command does not start on it.
impl Default for Schedule {
    fn default() -> Self {
        Self(Mutex::new(Instant::now() + INTERVAL / 10))
    }
}

impl Schedule {
    /// True once per interval.
    pub(crate) fn is_due(&self) -> bool {
        let Ok(mut next) = self.0.lock() else {
            return false;
        };
        let due = Instant::now() >= *next;
        if due {
            *next = Instant::now() + INTERVAL;
        }
        due
    }
}

/// Delegated keys go an hour after they expire. A child never outlives its parent, and its usage
/// is counted on the keys above it too.
async fn delegated_keys(db: &Db) -> Result<(), StoreError> {
    let expired = "
        DELETE FROM wardkey_keys WHERE id IN (
            SELECT id FROM wardkey_keys
            WHERE root_id IS NOT NULL AND expires_at < (SELECT {NOW}) - 3600000 LIMIT";
    for _ in 0..MAX_CHUNKS {
        let (mut transaction, _) = db
            .begin(true, "SELECT 1 FROM wardkey_log {FOR_UPDATE}; {LOCK_USAGE}")
            .await?;
        let deleted = transaction
            .run(Sql::new(expired).number(CHUNK).push(") RETURNING 1"))
            .await?
            .len();
        transaction.commit().await?;
        if deleted < CHUNK {
            break;
        }
    }
    Ok(())
}

pub(crate) async fn run(db: &Db) -> Result<(), StoreError> {
    delegated_keys(db).await?;
    for &(table, key, age, kept) in KEPT {
        let is_old = |sql: Sql| {
            sql.push("WHERE")
                .push(age)
                .push("< (SELECT {NOW}) -")
                .number(kept)
        };
        // The age is tested again outside, since a node may renew between the two.
        let sql = is_old(Sql::new("DELETE FROM").push(table))
            .push("AND (")
            .push(key);
        let sql = is_old(sql.push(") IN (SELECT").push(key).push("FROM").push(table));
        let sql = sql.push("LIMIT").number(CHUNK).push(") RETURNING 1");
        for _ in 0..MAX_CHUNKS {
            if db.write(sql.clone()).await?.len() < CHUNK {
                break;
            }
        }
    }
    Ok(())
}
