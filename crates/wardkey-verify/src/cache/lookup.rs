//! Asks the key source, within the queue's bounds and a timeout.

use std::sync::Arc;
use std::time::Duration;

use wardkey_core::store::{KeySource, StoreError};
use wardkey_core::{Code, Digest, KeyRecord, OwnerId};

use super::owners::OwnerStanding;
use crate::cause::Cause;
use crate::store_queue::{Lane, StoreQueue, Ticket};
use crate::telemetry::Telemetry;
use crate::time::Time;

/// Checking an old password hash can take a second, and waits behind other such checks.
const UPGRADE_TIMEOUT: Duration = Duration::from_secs(15);

/// How a key is looked for in the store.
pub(crate) enum KeyLookup {
    ByDigest,
    /// By its digest, and then among imported keys that still have an old hash, for which the store
    /// needs this text of the key.
    AlsoByOldHash(String),
}

pub(crate) struct StoreLookup {
    source: Arc<dyn KeySource>,
    queue: Arc<StoreQueue>,
    timeout: Duration,
    time: Time,
    telemetry: Arc<Telemetry>,
}

impl StoreLookup {
    pub(crate) fn new(
        source: Arc<dyn KeySource>,
        queue: Arc<StoreQueue>,
        timeout: Duration,
        time: Time,
        telemetry: Arc<Telemetry>,
    ) -> Self {
        Self {
            source,
            queue,
            timeout,
            time,
            telemetry,
        }
    }

    pub(super) fn enter(&self, lane: Lane) -> Result<Ticket, Cause> {
        self.queue
            .enter(lane)
            .ok_or(Cause::new(Code::Unavailable, "too_many_lookups"))
    }

    pub(super) async fn key(
        &self,
        digest: &Digest,
        lookup: KeyLookup,
        mut ticket: Ticket,
    ) -> Result<Option<KeyRecord>, Cause> {
        let mut found = self
            .in_turn(&mut ticket, || self.source.find(digest))
            .await?;
        if found.is_none()
            && let KeyLookup::AlsoByOldHash(key) = lookup
        {
            // An old hash is slow, so other lookups run meanwhile.
            ticket.release_slots();
            if within(UPGRADE_TIMEOUT, self.source.upgrade(&key)).await? {
                found = within(self.timeout, self.source.find(digest)).await?;
            }
        }
        // A source that matches loosely, say on a prefix of the digest, must not admit anyone.
        Ok(found.filter(|record| record.digest == *digest))
    }

    pub(super) async fn owner(
        &self,
        owner: &OwnerId,
        mut ticket: Ticket,
    ) -> Result<OwnerStanding, Cause> {
        if self
            .in_turn(&mut ticket, || self.source.is_suspended(owner))
            .await?
        {
            Ok(OwnerStanding::Suspended)
        } else {
            Ok(OwnerStanding::Active)
        }
    }

    /// Waits for the ticket's turn and makes the call, both within one timeout.
    async fn in_turn<T, F>(&self, ticket: &mut Ticket, call: impl FnOnce() -> F) -> Result<T, Cause>
    where
        F: Future<Output = Result<T, StoreError>>,
    {
        within(self.timeout, async {
            ticket.wait().await;
            let began = self.time.monotonic();
            let answer = call().await;
            self.telemetry
                .lookup_took(Duration::from_nanos(self.time.monotonic() - began));
            answer
        })
        .await
    }
}

async fn within<T>(
    timeout: Duration,
    call: impl Future<Output = Result<T, StoreError>>,
) -> Result<T, Cause> {
    match tokio::time::timeout(timeout, call).await {
        Ok(Ok(answer)) => Ok(answer),
        Ok(Err(error)) => {
            tracing::error!(%error, "the key lookup failed");
            Err(Cause::new(Code::Unavailable, "lookup_failed"))
        }
        Err(_) => Err(Cause::new(Code::Unavailable, "lookup_timed_out")),
    }
}
