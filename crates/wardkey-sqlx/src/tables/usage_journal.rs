//! The keys' counts of the usage batches that have not been rolled up yet, one row for each batch.

use wardkey_core::{KeyId, NodeId};

use crate::db::{Query, Statement, json};

pub(crate) fn append(node: NodeId, number: u64, first_key: &KeyId, counts: String) -> Query {
    // The batch has just been claimed, which noted the database's time.
    const SQL: Statement = Statement::Portable(
        "INSERT INTO wardkey_usage_journal (node_id, number, at, first_key, counts)
         SELECT node_id, $2, at, $3, $4 FROM wardkey_usage_batches WHERE node_id = $1",
    );
    SQL.bind(node.as_i64())
        .bind(number)
        .bind(first_key)
        .bind(counts)
}

/// The numbers of a node's batches. Those that may have keys in common come one after the other.
pub(crate) fn numbers(node: NodeId) -> Query {
    const SQL: Statement = Statement::Portable(
        "SELECT number FROM wardkey_usage_journal WHERE node_id = $1 ORDER BY first_key, number",
    );
    SQL.bind(node.as_i64())
}

/// The nodes that have a batch from before this time.
pub(crate) fn nodes_with_batches_before(millis: i64) -> Query {
    const SQL: Statement =
        Statement::Portable("SELECT DISTINCT node_id FROM wardkey_usage_journal WHERE at < $1");
    SQL.bind(millis)
}

pub(crate) fn read(node: NodeId, numbers: &[u64]) -> Query {
    const SQL: Statement = Statement::PerDialect {
        sqlite: "
            SELECT number, counts FROM wardkey_usage_journal
            WHERE node_id = $1 AND number IN (SELECT value FROM json_each($2))",
        postgres: "
            SELECT number, counts FROM wardkey_usage_journal
            WHERE node_id = $1 AND number IN (
                SELECT CAST(value AS BIGINT) FROM jsonb_array_elements(CAST($2 AS jsonb)))",
    };
    SQL.bind(node.as_i64()).bind(json(&numbers))
}

/// Returns a row for each batch that was still there. PostgreSQL locks them in order, so that two
/// roll-ups cannot deadlock.
pub(crate) fn delete(node: NodeId, numbers: &[u64]) -> Query {
    const SQL: Statement = Statement::PerDialect {
        sqlite: "
            DELETE FROM wardkey_usage_journal
            WHERE node_id = $1 AND number IN (SELECT value FROM json_each($2))
            RETURNING number",
        postgres: "
            DELETE FROM wardkey_usage_journal WHERE node_id = $1 AND number IN (
                SELECT number FROM wardkey_usage_journal
                WHERE node_id = $1 AND number IN (
                    SELECT CAST(value AS BIGINT) FROM jsonb_array_elements(CAST($2 AS jsonb)))
                ORDER BY number FOR UPDATE)
            RETURNING number",
    };
    SQL.bind(node.as_i64()).bind(json(&numbers))
}
