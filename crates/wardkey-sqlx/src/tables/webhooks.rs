//! Each webhook's place in the audit trail, and the lease of the node that is delivering to it.
//! Leases are on the database's clock, which all nodes share.

use std::time::Duration;

use wardkey_core::NodeId;
use wardkey_core::store::{StoreError, WebhookRow};

use crate::db::{Query, Row, Statement, json};

pub(crate) const ALL: Statement =
    Statement::Portable("SELECT * FROM wardkey_webhooks ORDER BY url, id");

/// The statement that the macro `$sql` writes, given the database's time in milliseconds.
macro_rules! with_now {
    ($sql:ident) => {
        Statement::PerDialect {
            sqlite: $sql!("CAST(unixepoch('subsec') * 1000 AS BIGINT)"),
            postgres: $sql!("CAST(extract(epoch FROM clock_timestamp()) * 1000 AS BIGINT)"),
        }
    };
}

pub(crate) fn register(webhook: &WebhookRow) -> Query {
    const SQL: Statement = Statement::Portable(
        "INSERT INTO wardkey_webhooks (id, url, events, configured_at, position)
         VALUES ($1, $2, $3, $4, (SELECT coalesce(max(seq), 0) FROM wardkey_audit))
         ON CONFLICT (id) DO UPDATE SET events = $3, configured_at = $4",
    );
    SQL.bind(&webhook.id)
        .bind(&webhook.url)
        .bind(json(&webhook.events))
        .bind(webhook.configured_at)
}

/// Returns the webhook's row, or none if another node has its lease.
pub(crate) fn lease(id: &str, node: NodeId, lease: Duration) -> Query {
    macro_rules! sql {
        ($now:literal) => {
            concat!(
                "UPDATE wardkey_webhooks SET holder = $2, lease_until = $3 + ",
                $now,
                " WHERE id = $1 AND (holder = $2 OR lease_until <= ",
                $now,
                ") RETURNING *"
            )
        };
    }
    with_now!(sql)
        .bind(id)
        .bind(node.as_i64())
        .bind(millis(lease))
}

/// Returns a row if `node` still had the lease.
pub(crate) fn save(webhook: &WebhookRow, node: NodeId, lease: Duration) -> Query {
    macro_rules! sql {
        ($now:literal) => {
            concat!(
                "UPDATE wardkey_webhooks
                 SET position = $4, failures = $5, retry_at = $6, last_success_at = $7,
                     last_error_at = $8, last_error = $9, lease_until = $3 + ",
                $now,
                " WHERE id = $1 AND holder = $2 RETURNING 1"
            )
        };
    }
    let (error_at, error) = webhook.last_error.clone().unzip();
    with_now!(sql)
        .bind(&webhook.id)
        .bind(node.as_i64())
        .bind(millis(lease))
        .bind(webhook.position)
        .bind(webhook.failures)
        .bind(webhook.retry_at)
        .bind(webhook.last_success_at)
        .bind(error_at)
        .bind(error)
}

pub(crate) fn read(row: &Row) -> Result<WebhookRow, StoreError> {
    let mut webhook = WebhookRow::new(
        row.get("id")?,
        row.get("url")?,
        row.json("events")?,
        row.get("configured_at")?,
    );
    webhook.position = row.get("position")?;
    webhook.failures = row.get::<u64>("failures")?.try_into().unwrap_or(u32::MAX);
    webhook.retry_at = row.maybe("retry_at")?;
    webhook.last_success_at = row.maybe("last_success_at")?;
    webhook.last_error = row.maybe("last_error_at")?.zip(row.maybe("last_error")?);
    Ok(webhook)
}

fn millis(time: Duration) -> u32 {
    time.as_millis().try_into().unwrap_or(u32::MAX)
}
