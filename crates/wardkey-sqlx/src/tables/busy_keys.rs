//! The keys that made the most requests in each hour.
//!
//! Each usage batch nominates its own busiest keys, and the hour keeps the best of all nominees.
//! Finding the busiest keys of a day then reads a few rows an hour, however many keys there are.

use wardkey_core::{KeyId, Timestamp};

use crate::db::{Query, Statement, json};

/// How many keys an hour keeps of those that agents hold, and as many of the others.
pub(crate) const KEPT: usize = 32;

/// Enters `keys` with all their requests of `hour`, and drops the keys that are no longer among
/// the best.
pub(crate) fn nominate(hour: Timestamp, keys: &[&KeyId]) -> [Query; 2] {
    macro_rules! enter_from {
        ($ids:literal) => {
            concat!(
                "INSERT INTO wardkey_busy_keys (hour, key_id, agent_id, requests)
                 SELECT $1, k.id, k.agent_id,
                     (SELECT coalesce(sum(u.requests), 0) FROM wardkey_key_usage u
                      WHERE u.key_id = k.id AND u.hour = $1)
                 FROM ",
                $ids,
                " b CROSS JOIN wardkey_keys k WHERE k.id = b.value
                 ON CONFLICT (hour, key_id) DO UPDATE SET requests = excluded.requests"
            )
        };
    }
    const ENTER: Statement = Statement::PerDialect {
        sqlite: enter_from!("json_each($2)"),
        postgres: enter_from!("jsonb_array_elements_text(CAST($2 AS jsonb))"),
    };
    const TRIM: Statement = Statement::Portable(
        "DELETE FROM wardkey_busy_keys WHERE hour = $1 AND key_id IN (
             SELECT key_id FROM (
                 SELECT key_id, row_number()
                     OVER (PARTITION BY agent_id IS NULL ORDER BY requests DESC) AS place
                 FROM wardkey_busy_keys WHERE hour = $1) ranked
             WHERE place > $2)",
    );
    [
        ENTER.bind(hour).bind(json(&keys)),
        TRIM.bind(hour).bind(KEPT),
    ]
}

pub(crate) fn top_keys(since: Timestamp, limit: u32) -> Query {
    const SQL: Statement = Statement::Portable(
        "SELECT key_id AS id FROM wardkey_busy_keys WHERE hour >= $1
         GROUP BY key_id ORDER BY sum(requests) DESC LIMIT $2",
    );
    SQL.bind(since).bind(limit)
}

pub(crate) fn top_agents(since: Timestamp, limit: u32) -> Query {
    const SQL: Statement = Statement::Portable(
        "SELECT agent_id AS id FROM wardkey_busy_keys WHERE hour >= $1 AND agent_id IS NOT NULL
         GROUP BY agent_id ORDER BY sum(requests) DESC LIMIT $2",
    );
    SQL.bind(since).bind(limit)
}
