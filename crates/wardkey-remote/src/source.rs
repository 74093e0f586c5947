//! The storage traits, each method one call to the server.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use reqwest::header::{CONTENT_TYPE, HeaderValue};
use reqwest::{Client, Response, StatusCode, Url};
use serde::de::DeserializeOwned;
use wardkey_core::store::{
    Block, ChangeFeed, ChangePage, KeySource, Lease, Reservation, SavedWindow, StoreError,
    UsageBatch, UsageSink,
};
use wardkey_core::{
    Digest, KeyFormat, KeyId, KeyRecord, Limits, NodeId, OwnerId, OwnerRecord, PlanName, Quota,
    Timestamp, async_trait,
};
use wardkey_wire::internal::{BatchExtras, Call, Count, Found, Page, Record};

/// Keeps a node from polling in a tight loop while the server is down.
const RETRY_PAUSE: Duration = Duration::from_millis(200);
/// Room for a full page of the change log.
const MAX_RESPONSE_BYTES: usize = 8 * 1024 * 1024;

/// A connection to a Wardkey server: a key source, a change feed and a usage sink.
///
/// [`Remote::connect`](crate::Remote::connect) makes one.
#[derive(Clone, Debug)]
pub struct RemoteSource {
    client: Client,
    url: Url,
    key: HeaderValue,
    /// How long a poll may wait, which the lease decides.
    poll_millis: Arc<AtomicU32>,
    /// `None` if the server is of 0.1.0, which knows neither batches nor the limits of owners.
    max_batch: Option<usize>,
}

impl RemoteSource {
    pub(crate) fn new(client: Client, url: Url, key: HeaderValue) -> Self {
        Self {
            client,
            url,
            key,
            poll_millis: Arc::default(),
            max_batch: None,
        }
    }

    /// Checks that the server accepts the key, and finds out whether it looks up batches.
    pub(crate) async fn greet(mut self) -> Result<Self, StoreError> {
        // An empty page of the change log is the cheapest call that every release knows.
        self.changes(0, 0).await?;
        // Only a server that does not know the call is old. Taking a new one for old would drop the
        // limits of owners and agents.
        let answer = self.send(&Call::MaxBatch).await?;
        if answer.status() != StatusCode::BAD_REQUEST {
            self.max_batch = Some(self.read(answer).await?);
        }
        Ok(self)
    }

    async fn call<T: DeserializeOwned>(&self, call: Call) -> Result<T, StoreError> {
        self.read(self.send(&call).await?).await
    }

    fn failed(&self, cause: &dyn fmt::Display) -> StoreError {
        let server = self.url.origin().ascii_serialization();
        StoreError::message(format!("the Wardkey server at {server}: {cause}"))
    }

    async fn send(&self, call: &Call) -> Result<Response, StoreError> {
        let request = self
            .client
            .post(self.url.clone())
            .header("x-api-key", &self.key)
            .header(CONTENT_TYPE, "application/json");
        let sent = request.body(serde_json::to_vec(call)?).send().await;
        sent.map_err(|error| self.failed(root_cause(&error)))
    }

    async fn read<T: DeserializeOwned>(&self, mut response: Response) -> Result<T, StoreError> {
        let failed = |cause: &dyn fmt::Display| self.failed(cause);
        match response.status() {
            StatusCode::OK => {}
            status @ (StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) => {
                return Err(failed(&format_args!(
                    "{status}; the node needs a valid key with wardkey:verify"
                )));
            }
            status => return Err(failed(&status)),
        }
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await? {
            body.extend(chunk);
            if body.len() > MAX_RESPONSE_BYTES {
                return Err(failed(&"the answer is too large"));
            }
        }
        serde_json::from_slice(&body)
            .map_err(|error| failed(&format_args!("cannot read the answer: {error}")))
    }
}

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

    fn max_batch(&self) -> usize {
        self.max_batch.unwrap_or(1)
    }

    async fn find_many(
        &self,
        digests: &[Digest],
    ) -> Result<Vec<Result<Option<KeyRecord>, StoreError>>, StoreError> {
        let mut answers = Vec::with_capacity(digests.len());
        let Some(max_batch) = self.max_batch else {
            for digest in digests {
                answers.push(Ok(self.find(digest).await?));
            }
            return Ok(answers);
        };
        for batch in digests.chunks(max_batch.max(1)) {
            let digests = batch.iter().map(|digest| *digest.as_bytes()).collect();
            let found: Vec<Found> = self.call(Call::FindMany { digests }).await?;
            for (found, digest) in found.into_iter().zip(batch) {
                answers.push(found.with_digest(*digest));
            }
        }
        Ok(answers)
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

    async fn owner_record(&self, owner: &OwnerId) -> Result<OwnerRecord, StoreError> {
        if self.max_batch.is_none() {
            let mut record = OwnerRecord::default();
            record.suspended = self.is_suspended(owner).await?;
            return Ok(record);
        }
        let owner = owner.clone();
        self.call(Call::OwnerRecord { owner }).await
    }

    /// The server's clock decides the period, as it does for reservations.
    async fn quota_spent(
        &self,
        quotas: &[(KeyId, Quota)],
        _at: Timestamp,
    ) -> Result<Vec<Block>, StoreError> {
        let quotas = quotas.to_vec();
        self.call(Call::QuotaSpent { quotas }).await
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
            version: lease.version.clone(),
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
            tag: None,
        })
        .await
    }

    async fn acknowledge_tagged(
        &self,
        node: NodeId,
        position: u64,
        tag: u64,
    ) -> Result<(), StoreError> {
        self.call(Call::Acknowledge {
            node: node.as_i64(),
            position,
            tag: Some(tag),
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

    async fn plan_limits(&self) -> Result<Vec<(PlanName, Limits)>, StoreError> {
        self.call(Call::PlanLimits).await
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
            extras: BatchExtras::of(batch),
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

    async fn save_windows(&self, windows: &[SavedWindow]) -> Result<(), StoreError> {
        self.call(Call::SaveWindows {
            windows: windows.to_vec(),
        })
        .await
    }
}

fn root_cause<'a>(
    error: &'a (dyn std::error::Error + 'static),
) -> &'a (dyn std::error::Error + 'static) {
    error.source().map_or(error, root_cause)
}
