//! The storage traits, each method one call to the server.

use std::sync::atomic::Ordering;
use std::time::Duration;

use wardkey_core::store::{
    Block, ChangeFeed, ChangePage, KeySource, Lease, Reservation, StoreError, UsageBatch, UsageSink,
};
use wardkey_core::{Digest, KeyFormat, KeyRecord, NodeId, OwnerId, async_trait};
use wardkey_wire::internal::{Call, Count, Page, Record};

use crate::RemoteSource;

const RETRY_PAUSE: Duration = Duration::from_millis(200);

#[async_trait]
impl KeySource for RemoteSource {
    async fn find(&self, digest: &Digest) -> Result<Option<KeyRecord>, StoreError> {
        let record: Option<Record> = self
            .call(Call::Find {
                digest: *digest.as_bytes(),
            })
            .await?;
        Ok(record.map(|record| record.with_digest(*digest)))
    }

    async fn upgrade(&self, key: &str) -> Result<bool, StoreError> {
        self.call(Call::Upgrade {
            key: key.to_owned(),
        })
        .await
    }

    async fn is_suspended(&self, owner: &OwnerId) -> Result<bool, StoreError> {
        self.call(Call::IsSuspended {
            owner: owner.clone(),
        })
        .await
    }
}

#[async_trait]
impl ChangeFeed for RemoteSource {
    async fn renew(&self, lease: &Lease) -> Result<(), StoreError> {
        let lease_millis = u32::try_from(lease.duration.as_millis())?;
        // A poll should end by itself before the next renewal cuts it off.
        self.poll_millis
            .store((lease_millis / 15).max(10), Ordering::Relaxed);
        self.call(Call::Renew {
            node: lease.node.as_i64(),
            name: lease.name.clone(),
            lease_millis,
        })
        .await
    }

    async fn changes(&self, after: u64, limit: u32) -> Result<ChangePage, StoreError> {
        self.call::<Page>(Call::Changes { after, limit })
            .await
            .map(Into::into)
    }

    async fn acknowledge(&self, node: NodeId, position: u64) -> Result<(), StoreError> {
        self.call(Call::Acknowledge {
            node: node.as_i64(),
            position,
        })
        .await
    }

    async fn release(&self, node: NodeId) -> Result<(), StoreError> {
        self.call(Call::Release {
            node: node.as_i64(),
        })
        .await
    }

    async fn key_formats(&self) -> Result<Vec<KeyFormat>, StoreError> {
        self.call(Call::KeyFormats).await
    }

    async fn wake(&self, position: u64) {
        let millis = self.poll_millis.load(Ordering::Relaxed);
        if self
            .call::<bool>(Call::Wait { position, millis })
            .await
            .is_err()
        {
            tokio::time::sleep(RETRY_PAUSE).await;
        }
    }
}

#[async_trait]
impl UsageSink for RemoteSource {
    async fn record(&self, batch: &UsageBatch) -> Result<(), StoreError> {
        let rows = batch.rows.iter().map(Count::of).collect();
        self.call(Call::Record {
            node: batch.node.as_i64(),
            number: batch.number,
            rows,
        })
        .await
    }

    async fn reserve(&self, reservation: &Reservation) -> Result<Block, StoreError> {
        self.call(Call::Reserve {
            reservation: reservation.clone(),
        })
        .await
    }

    async fn give_back(&self, blocks: &[Block]) -> Result<(), StoreError> {
        self.call(Call::GiveBack {
            blocks: blocks.to_vec(),
        })
        .await
    }
}
