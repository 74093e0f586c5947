//! The change log and leases, as a node sees them.

use wardkey_core::store::{ChangeFeed, ChangePage, Lease, StoreError};
use wardkey_core::{KeyFormat, Limits, NodeId, PlanName, async_trait};

use crate::db::Workload;
use crate::store::SqlStore;
use crate::tables::{changes, formats, nodes, plans};

#[async_trait]
impl ChangeFeed for SqlStore {
    async fn renew(&self, lease: &Lease) -> Result<(), StoreError> {
        self.db()
            .write(Workload::Feed, nodes::renew(lease)?)
            .await?;
        if self.prune_schedule().is_due() {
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
        changes::read_page(
            &self
                .db()
                .read(Workload::Feed, changes::page(after, limit))
                .await?,
        )
    }

    async fn acknowledge(&self, node: NodeId, position: u64) -> Result<(), StoreError> {
        self.db()
            .write(Workload::Feed, nodes::acknowledge(node, position, None))
            .await?;
        Ok(())
    }

    async fn acknowledge_tagged(
        &self,
        node: NodeId,
        position: u64,
        tag: u64,
    ) -> Result<(), StoreError> {
        let acknowledge = nodes::acknowledge(node, position, Some(tag));
        self.db().write(Workload::Feed, acknowledge).await?;
        Ok(())
    }

    async fn release(&self, node: NodeId) -> Result<(), StoreError> {
        self.db().write(Workload::Feed, nodes::delete(node)).await?;
        Ok(())
    }

    async fn key_formats(&self) -> Result<Vec<KeyFormat>, StoreError> {
        let rows = self.db().read(Workload::Feed, formats::ALL).await?;
        rows.iter().map(formats::read).collect()
    }

    async fn plan_limits(&self) -> Result<Vec<(PlanName, Limits)>, StoreError> {
        let rows = self.db().read(Workload::Feed, plans::ALL).await?;
        let plans = rows.iter().map(plans::read);
        plans
            .map(|plan| plan.map(|plan| (plan.name, plan.limits)))
            .collect()
    }

    async fn wake(&self, position: u64) {
        self.wakeups().wait(self.db(), position).await;
    }
}
