//! The calls to the key source, each within a timeout of its own.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::oneshot::Sender;
use wardkey_core::store::{KeySource, StoreError};
use wardkey_core::{Code, Digest, KeyRecord, OwnerId, OwnerRecord};

use crate::cause::Cause;
use crate::store_queue::Worker;
use crate::telemetry::Telemetry;
use crate::time::Time;

/// Checking an old password hash can take a second, and waits behind other such checks.
pub(super) const UPGRADE_TIMEOUT: Duration = Duration::from_secs(15);
/// Bounds a source that claims to take batches of any size.
const LARGEST_BATCH: usize = 1024;

pub(super) const TIMED_OUT: Cause = Cause::new(Code::Unavailable, "lookup_timed_out");
/// The store has answered, and what it has for this key makes no sense.
pub(super) const UNREADABLE: Cause = Cause::new(Code::Unavailable, "key_unreadable");

pub(crate) enum Job {
    Key(Digest, Sender<Result<Option<KeyRecord>, Cause>>),
    Owner(OwnerId, Sender<Result<OwnerRecord, Cause>>),
}

pub(crate) struct Source {
    source: Arc<dyn KeySource>,
    timeout: Duration,
    time: Time,
    telemetry: Arc<Telemetry>,
}

impl Worker for Source {
    type Job = Job;

    async fn run(&self, jobs: Vec<Job>) {
        let mut digests = Vec::new();
        let mut replies = Vec::new();
        for job in jobs {
            match job {
                Job::Key(digest, reply) => {
                    digests.push(digest);
                    replies.push(reply);
                }
                Job::Owner(owner, reply) => {
                    let _ = reply.send(self.timed(self.source.owner_record(&owner)).await);
                }
            }
        }
        if !digests.is_empty() {
            for (reply, answer) in replies.into_iter().zip(self.keys(&digests).await) {
                let _ = reply.send(answer);
            }
        }
    }
}

impl Source {
    pub(crate) fn new(
        source: Arc<dyn KeySource>,
        timeout: Duration,
        time: Time,
        telemetry: Arc<Telemetry>,
    ) -> Self {
        Self {
            source,
            timeout,
            time,
            telemetry,
        }
    }

    pub(super) fn timeout(&self) -> Duration {
        self.timeout
    }

    pub(super) fn batch_size(&self) -> usize {
        self.source.max_batch().clamp(1, LARGEST_BATCH)
    }

    /// Whether the source had an old hash of `key`, and can now find it by its digest.
    pub(super) async fn upgrade(&self, key: &str) -> Result<bool, Cause> {
        within(UPGRADE_TIMEOUT, self.source.upgrade(key)).await
    }

    async fn keys(&self, digests: &[Digest]) -> Vec<Result<Option<KeyRecord>, Cause>> {
        let find = async {
            let found = self.source.find_many(digests).await?;
            if found.len() != digests.len() {
                return Err(StoreError::message("`find_many` must answer each digest"));
            }
            Ok(found)
        };
        let found = match self.timed(find).await {
            Ok(found) => found,
            Err(cause) => return vec![Err(cause); digests.len()],
        };
        let answer = |(found, digest): (Result<Option<KeyRecord>, StoreError>, &Digest)| match found
        {
            // A source that matches loosely, say on a prefix of the digest, must not admit anyone.
            Ok(record) => Ok(record.filter(|record| record.digest == *digest)),
            Err(error) => {
                tracing::error!(%error, "a stored key cannot be read");
                Err(UNREADABLE)
            }
        };
        found.into_iter().zip(digests).map(answer).collect()
    }

    async fn timed<T>(
        &self,
        call: impl Future<Output = Result<T, StoreError>>,
    ) -> Result<T, Cause> {
        let began = self.time.monotonic();
        let answer = within(self.timeout, call).await;
        self.telemetry
            .lookup_took(Duration::from_nanos(self.time.monotonic() - began));
        answer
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
        Err(_) => Err(TIMED_OUT),
    }
}
