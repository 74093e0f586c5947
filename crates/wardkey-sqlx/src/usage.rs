//! Writes usage batches.
//!
//! Every batch locks its rows in the same order, table by table, so batches from many nodes cannot
//! deadlock. Whatever deletes keys takes the usage lock exclusively, and so runs between batches.

use std::time::Duration;

use wardkey_core::async_trait;
use wardkey_core::store::{Block, Reservation, StoreError, UsageBatch, UsageSink};

use crate::db::{Sql, json};
use crate::quota;
use crate::store::SqlStore;

const CLAIM: &str = "
    INSERT INTO wardkey_usage_batches (node_id, number, at) VALUES (?, ?, {NOW})
    ON CONFLICT (node_id) DO UPDATE SET number = excluded.number, at = excluded.at
    WHERE wardkey_usage_batches.number < excluded.number
    RETURNING number";

const BATCH: &str = "
    WITH batch AS (
        SELECT value ->> 0 AS key_id, CAST(value ->> 1 AS BIGINT) AS hour, value ->> 2 AS outcome,
               CAST(value ->> 3 AS BIGINT) AS requests, CAST(value ->> 4 AS BIGINT) AS at
        FROM {EACH}(CAST(? AS {JSON}))
    )";

const TOTALS: &str = "
    INSERT INTO wardkey_usage_totals (key_id, admitted, last_used_at)
    SELECT k.id, sum(b.requests), max(b.at) FROM batch b JOIN wardkey_keys k ON k.id = b.key_id
    WHERE b.outcome = 'ok' GROUP BY k.id ORDER BY k.id
    ON CONFLICT (key_id) DO UPDATE
    SET admitted = wardkey_usage_totals.admitted + excluded.admitted,
        last_used_at =
            {GREATEST}(coalesce(wardkey_usage_totals.last_used_at, 0), excluded.last_used_at)";

const HOURS: &str = "
    INSERT INTO wardkey_usage (key_id, hour, outcome, requests)
    SELECT k.id, b.hour, b.outcome, b.requests FROM batch b JOIN wardkey_keys k ON k.id = b.key_id
    WHERE TRUE ORDER BY k.id, b.hour, b.outcome
    ON CONFLICT (key_id, hour, outcome) DO UPDATE
    SET requests = wardkey_usage.requests + excluded.requests";

/// A delegated key's requests are counted on its root too, so only roots are summed.
const TRAFFIC: &str = "
    INSERT INTO wardkey_traffic (hour, outcome, requests)
    SELECT b.hour, b.outcome, sum(b.requests) FROM batch b LEFT JOIN wardkey_keys k ON k.id = b.key_id
    WHERE k.chain IS NULL GROUP BY b.hour, b.outcome ORDER BY b.hour, b.outcome
    ON CONFLICT (hour, outcome) DO UPDATE SET requests = wardkey_traffic.requests + excluded.requests";

#[async_trait]
impl UsageSink for SqlStore {
    async fn record(&self, batch: &UsageBatch) -> Result<(), StoreError> {
        let rows = batch.rows.iter().map(|row| {
            let hour = row.at.floor(Duration::from_secs(3600));
            (&row.key, hour.as_millis(), row.outcome.as_str(), row.count, row.at.as_millis())
        });
        let rows = json(&rows.collect::<Vec<_>>());
        let (mut transaction, _) = self.0.db.begin(false, "{SHARE_USAGE}").await?;
        let claim = Sql::new(CLAIM).bind(batch.node.as_i64()).bind(batch.number);
        if !transaction.run(claim).await?.is_empty() {
            for statement in [TOTALS, HOURS, TRAFFIC] {
                transaction.run(Sql::new(BATCH).push(statement).bind(&rows)).await?;
            }
        }
        transaction.commit().await
    }

    async fn reserve(&self, reservation: &Reservation) -> Result<Block, StoreError> {
        quota::reserve(&self.0.db, reservation).await
    }

    async fn give_back(&self, blocks: &[Block]) -> Result<(), StoreError> {
        quota::give_back(&self.0.db, blocks).await
    }
}
