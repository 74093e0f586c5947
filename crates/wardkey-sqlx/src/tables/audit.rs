//! The audit trail.

use wardkey_core::OwnerId;
use wardkey_core::store::{AuditQuery, AuditRow, StoreError};

use crate::db::{ListQuery, Query, Row, Statement, json};

/// The actions of the rows that are events and no changes. A macro, since `concat!` takes no
/// constants.
macro_rules! announcements {
    () => {
        "('key.expiring', 'quota.low', 'quota.spent', 'static_key.used')"
    };
}

/// The column `updated_at` of the `key` or `agent` with this id. It is NULL if no change is known.
macro_rules! updated_at_column {
    ($kind:literal, $id:literal) => {
        concat!(
            "coalesce(
                 (SELECT e.at FROM wardkey_audit e WHERE e.target = ",
            $id,
            " AND e.action LIKE '",
            $kind,
            ".%' AND e.action <> 'key.expiring'
                  ORDER BY e.seq DESC LIMIT 1),
                 (SELECT p.at FROM wardkey_update_times p WHERE p.target = ",
            $id,
            ")) AS updated_at"
        )
    };
}

pub(crate) use updated_at_column;

/// Deletes those of the `$2` oldest rows that are from before `$1`, and returns a row for each. The
/// trail has no index on its times. It spares what a webhook has yet to be sent, and keeps the times
/// at which keys and agents were changed.
pub(crate) const DELETE_OLD: Statement = Statement::Portable(concat!(
    "INSERT INTO wardkey_update_times AS p (target, at)
     SELECT target, max(at) FROM (SELECT * FROM wardkey_audit ORDER BY seq LIMIT $2) e
     WHERE at < $1 AND action NOT LIKE '%.create' AND action NOT IN ",
    announcements!(),
    " AND (EXISTS (SELECT 1 FROM wardkey_keys WHERE id = e.target AND root_id IS NULL)
           OR EXISTS (SELECT 1 FROM wardkey_agents WHERE id = e.target))
     GROUP BY target ORDER BY target
     ON CONFLICT (target) DO UPDATE SET at = excluded.at WHERE p.at < excluded.at;
     DELETE FROM wardkey_audit WHERE at < $1
         AND seq IN (SELECT seq FROM wardkey_audit ORDER BY seq LIMIT $2)
         AND NOT EXISTS (SELECT 1 FROM wardkey_webhooks WHERE position < wardkey_audit.seq)
     RETURNING 1"
));

pub(crate) const LAST_POSITION: Statement =
    Statement::Portable("SELECT coalesce(max(seq), 0) AS seq FROM wardkey_audit");

/// On PostgreSQL, the open transactions that may have taken a position. A statement locks its table
/// before it draws a number, and the lock lasts until the transaction's end is visible.
pub(crate) const OPEN_WRITERS: Statement = Statement::Portable(
    "SELECT virtualtransaction AS id FROM pg_locks
     WHERE relation = CAST('wardkey_audit' AS regclass) AND mode = 'RowExclusiveLock'
         AND database = (SELECT oid FROM pg_database WHERE datname = current_database())",
);

/// Selects up to `limit` rows after `position` and up to `last`, oldest first.
pub(crate) fn between(position: u64, last: u64, limit: u32) -> Query {
    const SQL: Statement = Statement::Portable(
        "SELECT * FROM wardkey_audit WHERE seq > $1 AND seq <= $2 ORDER BY seq LIMIT $3",
    );
    SQL.bind(position).bind(last).bind(limit)
}

pub(crate) fn count_after(position: u64, limit: u32) -> Query {
    const SQL: Statement = Statement::Portable(
        "SELECT action, count(*) AS events
         FROM (SELECT action FROM wardkey_audit WHERE seq > $1 ORDER BY seq LIMIT $2) later
         GROUP BY action",
    );
    SQL.bind(position).bind(limit)
}

pub(crate) fn matching(query: &AuditQuery) -> ListQuery {
    let mut list = ListQuery::new("SELECT * FROM wardkey_audit");
    list.filter("AND owner_id =", query.owner.as_ref());
    list.filter("AND target =", query.target.as_ref());
    list.filter("AND action =", query.action.as_ref());
    if query.action.is_none() {
        list.push(concat!("AND action NOT IN ", announcements!()));
    }
    list
}

/// Selects the time of an owner's `nth` latest metered change, counting from 1.
pub(crate) fn nth_metered(owner: &OwnerId, nth: u32) -> Query {
    const SQL: Statement = Statement::Portable(
        "SELECT at FROM wardkey_audit WHERE actor_owner = $1 AND metered = TRUE
         ORDER BY seq DESC LIMIT 1 OFFSET $2",
    );
    SQL.bind(owner).bind(nth.saturating_sub(1))
}

pub(crate) fn insert(entry: &AuditRow) -> Query {
    const SQL: Statement = Statement::Portable(
        "INSERT INTO wardkey_audit (at, action, actor, actor_owner, address, owner_id, target,
                                    detail, metered)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)",
    );
    SQL.bind(entry.at)
        .bind(&entry.action)
        .bind(&entry.actor)
        .bind(entry.actor_owner.as_ref())
        .bind(entry.address.map(|address| address.to_string()))
        .bind(entry.owner.as_ref())
        .bind(entry.target.as_ref())
        .bind(json(&entry.detail))
        .bind(entry.metered)
}

pub(crate) fn read(row: &Row) -> Result<AuditRow, StoreError> {
    let action: String = row.get("action")?;
    let actor: String = row.get("actor")?;
    let mut entry = AuditRow::new(row.get("at")?, action, actor);
    entry.actor_owner = row.maybe_parse("actor_owner")?;
    entry.address = row.maybe_parse("address")?;
    entry.owner = row.maybe_parse("owner_id")?;
    entry.target = row.maybe("target")?;
    entry.detail = row.json("detail")?;
    entry.metered = row.get("metered")?;
    Ok(entry)
}
