//! The long rate-limit windows of nodes that have shut down.

use wardkey_core::store::{SavedWindow, StoreError};
use wardkey_core::{KeyId, Level};

use crate::db::{Query, Row, Statement, json};

/// Selects every saved window of these counters.
pub(crate) fn of_keys(keys: &[&KeyId]) -> Query {
    const SQL: Statement = Statement::PerDialect {
        sqlite: "
            SELECT data FROM wardkey_saved_windows
            WHERE key_id IN (SELECT value FROM json_each($1))",
        postgres: "
            SELECT data FROM wardkey_saved_windows
            WHERE key_id IN (SELECT json_array_elements_text(CAST($1 AS json)))",
    };
    SQL.bind(json(&keys))
}

/// Adds or overwrites windows, and leaves out those of keys that are gone. No two may have the
/// same key and length.
pub(crate) fn put(windows: &[SavedWindow]) -> Query {
    macro_rules! upsert_from {
        ($rows:literal) => {
            concat!(
                "INSERT INTO wardkey_saved_windows (key_id, seconds, data, ends_at)
                 SELECT w.value ->> 0, CAST(w.value ->> 1 AS BIGINT), w.value ->> 2,
                        CAST(w.value ->> 3 AS BIGINT)
                 FROM ",
                $rows,
                " w WHERE w.value ->> 4 <> 'key'
                     OR EXISTS (SELECT 1 FROM wardkey_keys k WHERE k.id = w.value ->> 0)
                 ON CONFLICT (key_id, seconds) DO UPDATE
                 SET data = excluded.data, ends_at = excluded.ends_at"
            )
        };
    }
    const SQL: Statement = Statement::PerDialect {
        sqlite: upsert_from!("json_each($1)"),
        postgres: upsert_from!("jsonb_array_elements(CAST($1 AS jsonb))"),
    };
    let rows: Vec<_> = windows
        .iter()
        .map(|window| {
            (
                &window.key,
                window.seconds,
                json(window),
                window.ends_at().as_millis(),
                Level::of_counter(&window.key),
            )
        })
        .collect();
    SQL.bind(json(&rows))
}

pub(crate) fn read(row: &Row) -> Result<SavedWindow, StoreError> {
    row.json("data")
}
