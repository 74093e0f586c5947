//! Each key's latest refusals. Repeats of one cause, service and address share a row.

use std::collections::{BTreeMap, BTreeSet};

use wardkey_core::KeyId;
use wardkey_core::store::{Outcome, RefusalRow, StoreError};

use crate::db::{Query, Row, Statement, json};

const KEPT_OF_A_KEY: usize = 20;
const KEPT_IN_ALL: usize = 100_000;

/// Adds `refusals`, and drops the oldest rows beyond the two bounds.
pub(crate) fn add(refusals: &[RefusalRow]) -> [Query; 3] {
    macro_rules! add_from {
        ($rows:literal) => {
            concat!(
                "INSERT INTO wardkey_refusals AS r (key_id, code, cause, service, address, at)
                 SELECT k.id, b.value -> 0 ->> 1, b.value -> 0 ->> 2, b.value -> 0 ->> 3,
                     b.value -> 0 ->> 4, CAST(b.value ->> 1 AS BIGINT)
                 FROM ",
                $rows,
                " b CROSS JOIN wardkey_keys k WHERE k.id = b.value -> 0 ->> 0
                 ON CONFLICT (key_id, code, cause, service, address) DO UPDATE
                 SET at = excluded.at WHERE r.at < excluded.at"
            )
        };
    }
    const ADD: Statement = Statement::PerDialect {
        sqlite: add_from!("json_each($1)"),
        postgres: add_from!("jsonb_array_elements(CAST($1 AS jsonb))"),
    };
    macro_rules! trim_where {
        ($is_of_the_keys:literal) => {
            concat!(
                "DELETE FROM wardkey_refusals WHERE (key_id, code, cause, service, address) IN (
                     SELECT key_id, code, cause, service, address FROM (
                         SELECT *, row_number() OVER (PARTITION BY key_id ORDER BY at DESC) AS place
                         FROM wardkey_refusals WHERE ", $is_of_the_keys, ") ranked
                     WHERE place > $2)"
            )
        };
    }
    const TRIM_KEYS: Statement = Statement::PerDialect {
        sqlite: trim_where!("key_id IN (SELECT value FROM json_each($1))"),
        postgres: trim_where!(
            "key_id = ANY (ARRAY(SELECT json_array_elements_text(CAST($1 AS json))))"
        ),
    };
    const TRIM_ALL: Statement = Statement::Portable(
        "DELETE FROM wardkey_refusals
         WHERE at <= (SELECT at FROM wardkey_refusals ORDER BY at DESC LIMIT 1 OFFSET $1)",
    );

    // One statement cannot write a row twice.
    let mut latest = BTreeMap::new();
    for refusal in refusals {
        let columns = (
            &refusal.key,
            refusal.code.as_str(),
            &refusal.cause,
            refusal.service.as_ref().map_or("", |name| name.as_str()),
            refusal.address.map(|ip| ip.to_string()).unwrap_or_default(),
        );
        let at = latest.entry(columns).or_insert(i64::MIN);
        *at = refusal.at.as_millis().max(*at);
    }
    let keys: BTreeSet<&KeyId> = refusals.iter().map(|refusal| &refusal.key).collect();
    [
        ADD.bind(json(&Vec::from_iter(latest))),
        TRIM_KEYS.bind(json(&keys)).bind(KEPT_OF_A_KEY),
        TRIM_ALL.bind(KEPT_IN_ALL),
    ]
}

pub(crate) fn of_key(key: &KeyId) -> Query {
    const SQL: Statement = Statement::Portable(
        "SELECT * FROM wardkey_refusals WHERE key_id = $1 ORDER BY at DESC, cause",
    );
    SQL.bind(key)
}

pub(crate) fn read_all(rows: &[Row]) -> Result<Vec<RefusalRow>, StoreError> {
    let mut refusals = Vec::new();
    for row in rows {
        // A newer node may have codes that this one has no name for.
        if let Some(Outcome::Refused(code)) = Outcome::from_name(&row.get::<String>("code")?) {
            let cause: String = row.get("cause")?;
            let mut refusal = RefusalRow::new(row.parse("key_id")?, row.get("at")?, code, cause);
            refusal.service = row.parse("service").ok();
            refusal.address = row.parse("address").ok();
            refusals.push(refusal);
        }
    }
    Ok(refusals)
}
