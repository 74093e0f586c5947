//! Request counts: each key's total, each key's hours, the hours of each owner's tokens, and all
//! traffic.
//!
//! The joins with `wardkey_keys` leave out keys that are gone. PostgreSQL writes the rows in the
//! order of their keys, so that two batches cannot deadlock. SQLite has no row locks to order.

use std::collections::BTreeMap;

use wardkey_core::store::{Outcome, StoreError, UsageRow};
use wardkey_core::{KeyId, Level, NodeId, OwnerId, Timestamp};

use crate::db::{Query, Row, Statement, json};

/// What one batch adds to a key's total.
#[derive(Default)]
pub(crate) struct KeyTotal {
    pub(crate) admitted: i64,
    pub(crate) last_used_at: i64,
}

/// Notes a node's batch number. Returns no row if that batch was counted already.
pub(crate) fn claim_batch(node: NodeId, number: u64) -> Query {
    const SQL: Statement = Statement::PerDialect {
        sqlite: "
            INSERT INTO wardkey_usage_batches (node_id, number, at)
            VALUES ($1, $2, CAST(unixepoch('subsec') * 1000 AS BIGINT))
            ON CONFLICT (node_id) DO UPDATE SET number = excluded.number, at = excluded.at
            WHERE wardkey_usage_batches.number < excluded.number
            RETURNING number",
        postgres: "
            INSERT INTO wardkey_usage_batches (node_id, number, at)
            VALUES ($1, $2, CAST(extract(epoch FROM clock_timestamp()) * 1000 AS BIGINT))
            ON CONFLICT (node_id) DO UPDATE SET number = excluded.number, at = excluded.at
            WHERE wardkey_usage_batches.number < excluded.number
            RETURNING number",
    };
    SQL.bind(node.as_i64()).bind(number)
}

pub(crate) fn add_totals(totals: &BTreeMap<&KeyId, KeyTotal>) -> Query {
    const SQL: Statement = Statement::PerDialect {
        sqlite: "
            INSERT INTO wardkey_usage_totals AS t (key_id, admitted, last_used_at)
            SELECT k.id, CAST(b.value ->> 0 AS BIGINT), CAST(b.value ->> 1 AS BIGINT)
            FROM json_each($1) b CROSS JOIN wardkey_keys k WHERE k.id = b.key
            ON CONFLICT (key_id) DO UPDATE
            SET admitted = t.admitted + excluded.admitted,
                last_used_at = max(coalesce(t.last_used_at, 0), excluded.last_used_at)",
        postgres: "
            INSERT INTO wardkey_usage_totals AS t (key_id, admitted, last_used_at)
            SELECT k.id, CAST(b.value ->> 0 AS BIGINT), CAST(b.value ->> 1 AS BIGINT)
            FROM jsonb_each(CAST($1 AS jsonb)) b CROSS JOIN wardkey_keys k WHERE k.id = b.key
            ORDER BY k.id
            ON CONFLICT (key_id) DO UPDATE
            SET admitted = t.admitted + excluded.admitted,
                last_used_at = greatest(coalesce(t.last_used_at, 0), excluded.last_used_at)",
    };
    let pairs: BTreeMap<_, _> = totals
        .iter()
        .map(|(key, total)| (key, [total.admitted, total.last_used_at]))
        .collect();
    SQL.bind(json(&pairs))
}

pub(crate) fn add_hour(hour: Timestamp, outcome: &str, requests: &BTreeMap<&KeyId, i64>) -> Query {
    const SQL: Statement = Statement::PerDialect {
        sqlite: "
            INSERT INTO wardkey_usage (key_id, hour, outcome, requests)
            SELECT k.id, $1, $2, CAST(b.value AS BIGINT)
            FROM json_each($3) b CROSS JOIN wardkey_keys k WHERE k.id = b.key
            ON CONFLICT (key_id, hour, outcome) DO UPDATE
            SET requests = wardkey_usage.requests + excluded.requests",
        postgres: "
            INSERT INTO wardkey_usage (key_id, hour, outcome, requests)
            SELECT k.id, $1, $2, CAST(b.value AS BIGINT)
            FROM jsonb_each(CAST($3 AS jsonb)) b CROSS JOIN wardkey_keys k WHERE k.id = b.key
            ORDER BY k.id
            ON CONFLICT (key_id, hour, outcome) DO UPDATE
            SET requests = wardkey_usage.requests + excluded.requests",
    };
    SQL.bind(hour).bind(outcome).bind(json(requests))
}

/// Adds the requests of tokens, which are by their owner's counter.
pub(crate) fn add_token_hour(
    hour: Timestamp,
    outcome: &str,
    requests: &BTreeMap<&KeyId, i64>,
) -> Query {
    macro_rules! upsert_from {
        ($rows:literal) => {
            concat!(
                "INSERT INTO wardkey_token_usage AS u (key_id, hour, outcome, requests)
                 SELECT b.key, $1, $2, CAST(b.value AS BIGINT) FROM ",
                $rows,
                " b WHERE TRUE ORDER BY b.key
                 ON CONFLICT (key_id, hour, outcome) DO UPDATE
                 SET requests = u.requests + excluded.requests"
            )
        };
    }
    const SQL: Statement = Statement::PerDialect {
        sqlite: upsert_from!("json_each($3)"),
        postgres: upsert_from!("jsonb_each(CAST($3 AS jsonb))"),
    };
    SQL.bind(hour).bind(outcome).bind(json(requests))
}

pub(crate) fn add_traffic(hour: Timestamp, outcome: &str, requests: i64) -> Query {
    const SQL: Statement = Statement::Portable(
        "INSERT INTO wardkey_traffic (hour, outcome, requests) VALUES ($1, $2, $3)
         ON CONFLICT (hour, outcome) DO UPDATE
         SET requests = wardkey_traffic.requests + excluded.requests",
    );
    SQL.bind(hour).bind(outcome).bind(requests)
}

pub(crate) fn of_key(key: &KeyId, since: Timestamp) -> Query {
    const SQL: Statement = Statement::Portable(
        "SELECT * FROM wardkey_usage WHERE key_id = $1 AND hour >= $2 ORDER BY hour, outcome",
    );
    SQL.bind(key).bind(since)
}

/// A delegated key's requests are counted on its root too, so only roots are added up.
pub(crate) fn of_owner(owner: &OwnerId, since: Timestamp) -> Query {
    const SQL: Statement = Statement::Portable(
        "SELECT hour, outcome, CAST(sum(requests) AS BIGINT) AS requests FROM (
             SELECT u.hour, u.outcome, u.requests
             FROM wardkey_keys k JOIN wardkey_usage u ON u.key_id = k.id
             WHERE k.owner_id = $1 AND k.chain IS NULL AND u.hour >= $3
             UNION ALL SELECT hour, outcome, requests FROM wardkey_token_usage
             WHERE key_id = $2 AND hour >= $3) counts
         GROUP BY hour, outcome ORDER BY hour, outcome",
    );
    SQL.bind(owner)
        .bind(&Level::Owner.counter(owner))
        .bind(since)
}

pub(crate) fn traffic(since: Timestamp) -> Query {
    const SQL: Statement = Statement::Portable(
        "SELECT * FROM wardkey_traffic WHERE hour >= $1 ORDER BY hour, outcome",
    );
    SQL.bind(since)
}

pub(crate) fn read_all(key: &KeyId, rows: &[Row]) -> Result<Vec<UsageRow>, StoreError> {
    let mut counts = Vec::new();
    for row in rows {
        // A newer node may count outcomes that this one has no name for.
        if let Some(outcome) = Outcome::from_name(&row.get::<String>("outcome")?) {
            let hour = row.get("hour")?;
            let requests = row.get("requests")?;
            counts.push(UsageRow::new(key.clone(), hour, outcome, requests));
        }
    }
    Ok(counts)
}
