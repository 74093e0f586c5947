//! Requests and units: each key's total, and the hours of each key, of each owner's tokens and of
//! all traffic, by service.
//!
//! The joins with `wardkey_keys` leave out keys that are gone. PostgreSQL writes the rows in the
//! order of their keys, so that two batches cannot deadlock. SQLite has no row locks to order.

use std::collections::BTreeMap;

use serde::Serialize;
use wardkey_core::store::{Outcome, ServiceCount, StoreError, UsageGroup, UsageRow};
use wardkey_core::{KeyId, Level, NodeId, Timestamp};

use crate::db::{Query, Row, Statement, json};

/// What one batch adds to an hour and an outcome: a counter, a service or `""`, requests and units.
#[derive(Serialize)]
pub(crate) struct Addition<'a>(
    pub(crate) &'a str,
    pub(crate) &'a str,
    pub(crate) i64,
    pub(crate) i64,
);

/// The most units that a row counts. It is exact in JSON, and two of them add up without overflow.
pub(crate) const MAX_UNITS: i64 = 9_000_000_000_000_000;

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

/// The statement that adds the JSON array `$3` of additions to `$table`. `$counter` is the table's
/// column for the counter and the value for it, if it has one.
macro_rules! add_to {
    ($table:literal, ($column:literal, $counter:literal), $filter:literal) => {
        Statement::PerDialect {
            sqlite: add_to!(@ $table, $column, $counter, "json_each($3) b", $filter, "", "min"),
            postgres: add_to!(@ $table, $column, $counter,
                "jsonb_array_elements(CAST($3 AS jsonb)) b", $filter, "ORDER BY 1, 2", "least"),
        }
    };
    (@ $table:literal, $column:literal, $counter:literal, $rows:literal, $filter:literal,
        $order:literal, $least:literal) => {
        concat!(
            "INSERT INTO ", $table, " AS u (", $column, "service, hour, outcome, requests, units)
             SELECT ", $counter, "b.value ->> 1, $1, $2,
                 CAST(b.value ->> 2 AS BIGINT), CAST(b.value ->> 3 AS BIGINT)
             FROM ", $rows, " ", $filter, " ", $order, "
             ON CONFLICT (", $column, "hour, outcome, service) DO UPDATE
             SET requests = u.requests + excluded.requests,
                 units = ", $least, "(u.units + excluded.units, $4)"
        )
    };
}

pub(crate) fn add_to_keys(hour: Timestamp, outcome: &str, additions: &[Addition<'_>]) -> Query {
    const SQL: Statement = add_to!(
        "wardkey_key_usage",
        ("key_id, ", "k.id, "),
        "CROSS JOIN wardkey_keys k WHERE k.id = b.value ->> 0"
    );
    bind_additions(SQL, hour, outcome, additions)
}

/// Adds the requests of tokens, which are by their owner's counter.
pub(crate) fn add_to_tokens(hour: Timestamp, outcome: &str, additions: &[Addition<'_>]) -> Query {
    const SQL: Statement = add_to!(
        "wardkey_token_usage",
        ("key_id, ", "b.value ->> 0, "),
        "WHERE TRUE"
    );
    bind_additions(SQL, hour, outcome, additions)
}

/// Adds to all traffic. The additions' counters are ignored.
pub(crate) fn add_to_traffic(hour: Timestamp, outcome: &str, additions: &[Addition<'_>]) -> Query {
    const SQL: Statement = add_to!("wardkey_service_traffic", ("", ""), "WHERE TRUE");
    bind_additions(SQL, hour, outcome, additions)
}

fn bind_additions(
    sql: Statement,
    hour: Timestamp,
    outcome: &str,
    additions: &[Addition<'_>],
) -> Query {
    sql.bind(hour)
        .bind(outcome)
        .bind(json(&additions))
        .bind(MAX_UNITS)
}

/// The columns of a table of format 2.
macro_rules! select_new {
    () => {
        "SELECT u.hour, u.outcome, u.service, u.requests, u.units"
    };
}

/// The same from a table of format 1, where a request has no service and costs one unit.
macro_rules! select_old {
    () => {
        "SELECT u.hour, u.outcome, '', u.requests,
             CASE WHEN u.outcome = 'ok' THEN u.requests ELSE 0 END"
    };
}

/// Adds up the rows that the parts select, for [`read_all`]. Units are added as reals, which cannot
/// overflow and are exact up to [`MAX_UNITS`].
macro_rules! sum_of {
    ($($part:expr),+) => {
        Statement::Portable(concat!(
            "SELECT hour, outcome, service, CAST(sum(requests) AS BIGINT) AS requests,
                 CAST(CASE WHEN sum(units * 1.0) < 9e15 THEN sum(units * 1.0) ELSE 9e15 END
                      AS BIGINT) AS units
             FROM (", $($part),+, ") counts
             GROUP BY hour, outcome, service ORDER BY hour, outcome, service"
        ))
    };
}

/// The rows since `$2` of the keys whose `$column` is `$1`. A delegated key's requests are counted
/// on its root too, so only roots are selected.
macro_rules! of_keys_with {
    ($column:literal) => {
        concat!(
            select_new!(),
            " FROM wardkey_keys k JOIN wardkey_key_usage u ON u.key_id = k.id
              WHERE k.",
            $column,
            " = $1 AND k.chain IS NULL AND u.hour >= $2 UNION ALL ",
            select_old!(),
            " FROM wardkey_keys k JOIN wardkey_usage u ON u.key_id = k.id
              WHERE k.",
            $column,
            " = $1 AND k.chain IS NULL AND u.hour >= $2"
        )
    };
}

pub(crate) fn of_key(key: &KeyId, since: Timestamp) -> Query {
    const SQL: Statement = sum_of!(
        select_new!(),
        " FROM wardkey_key_usage u WHERE key_id = $1 AND hour >= $2 UNION ALL ",
        select_old!(),
        " FROM wardkey_usage u WHERE key_id = $1 AND hour >= $2"
    );
    SQL.bind(key).bind(since)
}

pub(crate) fn of_group(group: UsageGroup<'_>, since: Timestamp) -> Result<Query, StoreError> {
    const OF_OWNER: Statement = sum_of!(
        of_keys_with!("owner_id"),
        " UNION ALL ",
        select_new!(),
        " FROM wardkey_token_usage u WHERE key_id = $3 AND hour >= $2"
    );
    const OF_AGENT: Statement = sum_of!(of_keys_with!("agent_id"));
    const OF_SERVICE: Statement = sum_of!(
        select_new!(),
        " FROM wardkey_service_traffic u WHERE service = $1 AND hour >= $2"
    );
    Ok(match group {
        UsageGroup::Owner(owner) => OF_OWNER
            .bind(owner)
            .bind(since)
            .bind(&Level::Owner.counter(owner)),
        UsageGroup::Agent(agent) => OF_AGENT.bind(agent).bind(since),
        UsageGroup::Service(service) => OF_SERVICE.bind(service).bind(since),
        _ => {
            return Err(StoreError::message(
                "this store keeps no usage of such a group",
            ));
        }
    })
}

pub(crate) fn traffic(since: Timestamp) -> Query {
    const SQL: Statement = sum_of!(
        select_new!(),
        " FROM wardkey_service_traffic u WHERE hour >= $1 UNION ALL ",
        select_old!(),
        " FROM wardkey_traffic u WHERE hour >= $1"
    );
    SQL.bind(since)
}

/// Makes one row of each hour and outcome, from `rows` in that order.
pub(crate) fn read_all(key: &KeyId, rows: &[Row]) -> Result<Vec<UsageRow>, StoreError> {
    let mut counts: Vec<UsageRow> = Vec::new();
    for row in rows {
        // A newer node may count outcomes that this one has no name for.
        let Some(outcome) = Outcome::from_name(&row.get::<String>("outcome")?) else {
            continue;
        };
        let hour = row.get("hour")?;
        let mut sum = counts
            .pop_if(|last| (last.at, last.outcome) == (hour, outcome))
            .unwrap_or_else(|| UsageRow::new(key.clone(), hour, outcome, 0));
        let requests = row.get("requests")?;
        let units = row.get("units")?;
        sum.count = sum.count.saturating_add(requests);
        sum.units = sum.units.saturating_add(units);
        if let Ok(service) = row.parse("service") {
            sum.services
                .push(ServiceCount::new(service, requests, units));
        }
        counts.push(sum);
    }
    Ok(counts)
}
