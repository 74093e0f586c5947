//! The change log and leases. The statements on the path of a confirmation hold only numbers, so
//! each takes one round trip.

use wardkey_core::store::{ChangeFeed, ChangePage, Lease, StoreError};
use wardkey_core::{KeyFormat, NodeId, async_trait};

use crate::db::{Row, Sql};
use crate::store::SqlStore;
use crate::tables::{changes, formats};

#[async_trait]
impl ChangeFeed for SqlStore {
    async fn renew(&self, lease: &Lease) -> Result<(), StoreError> {
        // A renewal that was delayed must not shorten the one that overtook it. The extra
        // millisecond covers rounding.
        let upsert = "
            INSERT INTO wardkey_nodes (id, name, lease_until) VALUES (?, ?, {NOW} + ? + 1)
            ON CONFLICT (id) DO UPDATE
            SET lease_until = {GREATEST}(wardkey_nodes.lease_until, excluded.lease_until)";
        let millis = u64::try_from(lease.duration.as_millis())?;
        self.0
            .db
            .write(
                Sql::new(upsert)
                    .bind(lease.node.as_i64())
                    .bind(&lease.name)
                    .bind(millis),
            )
            .await?;
        if self.0.pruning.is_due() {
            let store = self.clone();
            tokio::spawn(async move {
                if let Err(error) = store.prune().await {
                    tracing::warn!(%error, "could not prune old rows");
                }
            });
        }
        Ok(())
    }

    async fn changes(&self, after: u64, limit: u32) -> Result<ChangePage, StoreError> {
        let sql = Sql::new(
            "SELECT l.head, c.number, c.kind, c.subject FROM wardkey_log l
             LEFT JOIN (SELECT * FROM wardkey_changes WHERE number >",
        );
        let sql = sql
            .number(after)
            .push("ORDER BY number LIMIT")
            .number(limit);
        let rows = self
            .0
            .db
            .read(sql.push(") c ON TRUE ORDER BY c.number"))
            .await?;
        let entries = rows.iter().filter_map(|row| changes::read(row).transpose());
        Ok(ChangePage::new(
            Row::only(&rows)?.get("head")?,
            entries.collect::<Result<_, _>>()?,
        ))
    }

    async fn acknowledge(&self, node: NodeId, position: u64) -> Result<(), StoreError> {
        // Losing it in a crash only makes a writer wait, so it need not reach the disk.
        let sql = Sql::new("{NO_FSYNC} UPDATE wardkey_nodes SET acknowledged =").number(position);
        self.0
            .db
            .write(sql.push("WHERE id =").number(node.as_i64()))
            .await
            .map(drop)
    }

    async fn release(&self, node: NodeId) -> Result<(), StoreError> {
        let sql = Sql::new("DELETE FROM wardkey_nodes WHERE id =").number(node.as_i64());
        self.0.db.write(sql).await.map(drop)
    }

    async fn key_formats(&self) -> Result<Vec<KeyFormat>, StoreError> {
        self.0
            .db
            .read(formats::all())
            .await?
            .iter()
            .map(formats::read)
            .collect()
    }

    async fn wake(&self, position: u64) {
        self.0.wakeups.wait(&self.0.db, position).await;
    }
}
