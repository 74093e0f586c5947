//! Deletes what is kept only for a while.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;
use wardkey_core::store::StoreError;

use crate::db::{Db, Query, Row, Statement, Workload};
use crate::tables::audit;
use crate::usage::roll_up;
use crate::{import, locks};

const INTERVAL: Duration = Duration::from_secs(600);
/// The wait before the first run, so that a short command does not start on one.
const FIRST_DELAY: Duration = Duration::from_secs(60);
const HOUR_MILLIS: i64 = 3_600_000;
const DAY_MILLIS: i64 = 24 * HOUR_MILLIS;
/// Rows per statement, so that no delete holds a lock for long.
const CHUNK: usize = 5000;
const MAX_CHUNKS: usize = 1000;

/// Ages are measured on the database's clock, which all nodes share.
const NOW: Statement = Statement::PerDialect {
    sqlite: "SELECT CAST(unixepoch('subsec') * 1000 AS BIGINT) AS now",
    postgres: "SELECT CAST(extract(epoch FROM clock_timestamp()) * 1000 AS BIGINT) AS now",
};

/// How long one kind of row is kept.
struct Retention {
    kept_millis: i64,
    /// Deletes at most `$2` rows from before `$1`, and returns a row for each.
    delete: Statement,
}

/// Keeps the rows of `$table` for `$kept_millis` after their `$time`. `$key` is its primary key.
macro_rules! by_age {
    ($kept_millis:expr, $table:literal, $time:literal, $key:literal) => {
        Retention {
            kept_millis: $kept_millis,
            delete: Statement::Portable(concat!(
                "DELETE FROM ",
                $table,
                " WHERE ",
                $time,
                " < $1 AND (",
                $key,
                ") IN (
                     SELECT ",
                $key,
                " FROM ",
                $table,
                " WHERE ",
                $time,
                " < $1 LIMIT $2)
                 RETURNING 1"
            )),
        }
    };
}

/// Delegated keys go an hour after they expire. A child never outlives its parent, and its usage
/// is counted on the keys above it too.
const DELEGATED_KEYS: Retention = Retention {
    kept_millis: HOUR_MILLIS,
    delete: Statement::PerDialect {
        sqlite: "
            DELETE FROM wardkey_keys WHERE id IN (
                SELECT id FROM wardkey_keys WHERE root_id IS NOT NULL AND expires_at < $1 LIMIT $2)
            RETURNING 1",
        // Waiting for a key that a change has locked could be a deadlock.
        postgres: "
            DELETE FROM wardkey_keys WHERE id IN (
                SELECT id FROM wardkey_keys WHERE root_id IS NOT NULL AND expires_at < $1 LIMIT $2
                FOR UPDATE SKIP LOCKED)
            RETURNING 1",
    },
};

/// The rows that can be deleted without a lock. Each age is tested again outside the subquery,
/// since a node may renew between the two.
const OTHER_ROWS: &[Retention] = &[
    Retention {
        kept_millis: DAY_MILLIS,
        delete: Statement::Portable(
            // Nodes look for the newest entry's tag, so that entry stays, without its subject.
            "UPDATE wardkey_changes SET kind = 'everything', subject = ''
             WHERE at < $1 AND number = (SELECT head FROM wardkey_log) AND subject <> '';
             DELETE FROM wardkey_changes WHERE at < $1 AND number IN (
                 SELECT number FROM wardkey_changes
                 WHERE at < $1 AND number <> (SELECT head FROM wardkey_log) LIMIT $2)
             RETURNING 1",
        ),
    },
    by_age!(HOUR_MILLIS, "wardkey_nodes", "lease_until", "id"),
    by_age!(DAY_MILLIS, "wardkey_idempotent_calls", "at", "id"),
    by_age!(
        DAY_MILLIS,
        "wardkey_announcements",
        "ends_at",
        "action, subject"
    ),
    by_age!(30 * DAY_MILLIS, "wardkey_webhooks", "configured_at", "id"),
    by_age!(DAY_MILLIS, "wardkey_charges", "at", "id"),
    by_age!(
        90 * DAY_MILLIS,
        "wardkey_token_usage",
        "hour",
        "key_id, hour, outcome, service"
    ),
    by_age!(
        90 * DAY_MILLIS,
        "wardkey_key_usage",
        "hour",
        "key_id, hour, outcome, service"
    ),
    by_age!(
        90 * DAY_MILLIS,
        "wardkey_service_traffic",
        "hour",
        "hour, outcome, service"
    ),
    by_age!(31 * DAY_MILLIS, "wardkey_busy_keys", "hour", "hour, key_id"),
    by_age!(
        30 * DAY_MILLIS,
        "wardkey_refusals",
        "at",
        "key_id, code, cause, service, address"
    ),
    by_age!(90 * DAY_MILLIS, "wardkey_removed_secrets", "at", "digest"),
    Retention {
        kept_millis: DAY_MILLIS,
        delete: Statement::Portable(
            // The quotas of owners and agents that were erased or refilled, and not used since.
            "DELETE FROM wardkey_level_quotas WHERE reserved_at < $1 AND key_id IN (
                 SELECT key_id FROM wardkey_level_quotas
                 WHERE reserved_at < $1 AND spent = 0 AND month_carried IS NULL LIMIT $2)
             RETURNING 1",
        ),
    },
    Retention {
        kept_millis: 32 * DAY_MILLIS,
        delete: Statement::Portable(
            // Those that were last used in an earlier month, and have never been a total.
            "DELETE FROM wardkey_level_quotas WHERE reserved_at < $1 AND key_id IN (
                 SELECT key_id FROM wardkey_level_quotas
                 WHERE reserved_at < $1 AND total_carried IS NULL LIMIT $2)
             RETURNING 1",
        ),
    },
    by_age!(30 * DAY_MILLIS, "wardkey_usage_batches", "at", "node_id"),
    // Only a row that is damaged gets this old.
    by_age!(
        30 * DAY_MILLIS,
        "wardkey_usage_journal",
        "at",
        "node_id, number"
    ),
    by_age!(DAY_MILLIS, "wardkey_quota_holdings", "at", "key_id, holder"),
    by_age!(0, "wardkey_saved_windows", "ends_at", "key_id, seconds"),
    by_age!(0, "wardkey_sessions", "expires_at", "digest"),
    by_age!(90 * DAY_MILLIS, "wardkey_traffic", "hour", "hour, outcome"),
    by_age!(
        90 * DAY_MILLIS,
        "wardkey_usage",
        "hour",
        "key_id, hour, outcome"
    ),
];

impl Retention {
    fn delete_chunk(&self, now_millis: i64) -> Query {
        self.delete.bind(now_millis - self.kept_millis).bind(CHUNK)
    }
}

pub(crate) async fn run(db: &Db, audit_retention: Option<Duration>) -> Result<(), StoreError> {
    let now = Row::only(&db.read(Workload::Other, NOW).await?)?.get("now")?;
    roll_up::abandoned(db, now).await?;
    for _ in 0..MAX_CHUNKS {
        let mut transaction = locks::begin_key_deletion(db).await?;
        let deleted = transaction.run(DELEGATED_KEYS.delete_chunk(now)).await?;
        transaction.commit().await?;
        if deleted.len() < CHUNK {
            break;
        }
    }
    for retention in OTHER_ROWS {
        for _ in 0..MAX_CHUNKS {
            if db
                .write(Workload::Other, retention.delete_chunk(now))
                .await?
                .len()
                < CHUNK
            {
                break;
            }
        }
    }
    if let Some(retention) = audit_retention {
        prune_audit(db, retention, now).await?;
    }
    import::clear_abandoned(db).await
}

async fn prune_audit(db: &Db, retention: Duration, now_millis: i64) -> Result<(), StoreError> {
    // The last minute's rows count each owner's changes.
    let kept = retention.max(Duration::from_secs(60));
    let audit = Retention {
        kept_millis: kept.as_millis().try_into().unwrap_or(i64::MAX),
        delete: audit::DELETE_OLD,
    };
    for _ in 0..MAX_CHUNKS {
        if db
            .write(Workload::Other, audit.delete_chunk(now_millis))
            .await?
            .is_empty()
        {
            break;
        }
    }
    Ok(())
}

/// When this node prunes next.
pub(crate) struct Schedule(Mutex<Instant>);

impl Default for Schedule {
    fn default() -> Self {
        Self(Mutex::new(Instant::now() + FIRST_DELAY))
    }
}

impl Schedule {
    /// True once per interval.
    pub(crate) fn is_due(&self) -> bool {
        let mut next = self.0.lock();
        let now = Instant::now();
        let due = now >= *next;
        if due {
            *next = now + INTERVAL;
        }
        due
    }
}
