//! This node's side of confirmed revocation: its lease, the change log, and open streams.

mod follower;
mod watch;

use std::sync::Arc;

use tokio::sync::watch::{Receiver, Sender};
use wardkey_core::store::{Change, StoreError};
use wardkey_core::{Code, KeyFormat, Rejection, Timestamp};

pub(crate) use self::follower::FeedSettings;
use self::follower::Follower;
use crate::cache::{KeyCache, KeyLookup, Lane, LeaseState};
use crate::link::{Access, AdmittedCredential};
use crate::telemetry::Telemetry;
use crate::time::{Nanos, Time};

/// Hears of changes, passes them to the cache, and says whether the cache may be trusted.
pub(crate) struct Revocations {
    /// `None` without a change feed. The node then needs no lease, and cached keys live no longer
    /// than `max_staleness`.
    follower: Option<Follower>,
    cache: Arc<KeyCache>,
    /// Signalled after each batch of changes, to wake the open streams.
    changed: Sender<()>,
    time: Time,
}

impl Revocations {
    pub(crate) fn new(
        feed: Option<FeedSettings>,
        cache: Arc<KeyCache>,
        time: Time,
        telemetry: Arc<Telemetry>,
    ) -> Self {
        let changed = Sender::new(());
        let follower = feed.map(|feed| {
            Follower::new(
                feed,
                Arc::clone(&cache),
                changed.clone(),
                time.clone(),
                telemetry,
            )
        });
        Self {
            follower,
            cache,
            changed,
            time,
        }
    }

    #[inline]
    pub(crate) fn lease_at(&self, now: Nanos) -> LeaseState {
        match &self.follower {
            Some(follower) => follower.lease_at(now),
            None => LeaseState::Held,
        }
    }

    /// The state of the lease, after a bounded wait for the first attempt to take one. Without that
    /// wait, whatever a new node loads would be dropped a moment later.
    pub(crate) async fn lease_once_started(&self) -> LeaseState {
        if let Some(follower) = &self.follower {
            follower.first_attempt().await;
        }
        self.lease_at(self.time.monotonic())
    }

    /// Applies a change that the host reports itself.
    pub(crate) fn apply(&self, change: Change) {
        self.cache.apply(&[change], None);
        self.changed.send_replace(());
    }

    /// The key formats that imports have registered, or `None` until they have been read.
    pub(crate) fn imported_formats(&self) -> Option<Arc<Vec<KeyFormat>>> {
        match &self.follower {
            Some(follower) => follower.imported_formats(),
            None => Some(Arc::default()),
        }
    }

    /// Catches up with the change log, and renews the lease if that is due.
    pub(crate) async fn sync(&self) -> Result<(), StoreError> {
        if let Some(follower) = &self.follower {
            follower.sync().await?;
        }
        Ok(())
    }

    /// Follows the change log until `stop` is set or dropped, then gives the lease back.
    pub(crate) async fn follow(&self, mut stop: Receiver<bool>) {
        let Some(follower) = &self.follower else {
            return;
        };
        tokio::select! {
            biased;
            _ = stop.wait_for(|stop| *stop) => {}
            () = follower.run() => {}
        }
        follower.release().await;
    }

    /// Tells requests to wait no longer for a first lease, as the verifier is shutting down.
    pub(crate) fn stop_waiting_for_lease(&self) {
        if let Some(follower) = &self.follower {
            follower.end_first_attempt();
        }
    }

    /// Resolves once this node has read the change log past `position`.
    pub(crate) async fn log_grown_past(&self, position: u64) {
        if let Some(follower) = &self.follower {
            follower.log_grown_past(position).await;
        }
    }

    /// Resolves when the caller of an open stream loses the access that they were admitted with.
    pub(crate) async fn until_ended(&self, access: Access) -> Rejection {
        let changes = self.changed.subscribe();
        watch::until_refused(&access, changes, &self.time, || self.check_again(&access)).await
    }

    /// Checks that the access still holds, and returns when it will end by itself.
    async fn check_again(&self, access: &Access) -> Result<Option<Timestamp>, Code> {
        let lease = self.lease_once_started().await;
        match &access.credential {
            AdmittedCredential::Key { digest, networks } => {
                let current = self
                    .cache
                    .key(*digest, KeyLookup::ByDigest, Lane::Known, lease)
                    .await;
                let current = current.map_err(|cause| cause.code)?;
                current
                    .check_usable(&self.time)
                    .map_err(|cause| cause.code)?;
                watch::check_nothing_lost(access, networks.as_deref(), &current)?;
                Ok(current.ends_at())
            }
            AdmittedCredential::Token { expires_at } => {
                let owner = self
                    .cache
                    .owner(access.caller.identity().owner(), lease)
                    .await;
                if owner.map_err(|cause| cause.code)?.is_suspended() {
                    return Err(Code::InvalidKey);
                }
                let token = access.caller.token();
                if expires_at.is_some_and(|end| end <= self.time.wall())
                    || token.is_some_and(|token| token.signing_key.is_withdrawn())
                {
                    return Err(Code::InvalidToken);
                }
                Ok(*expires_at)
            }
        }
    }
}
