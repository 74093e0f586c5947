//! What Wardkey's other crates need of this one. It is not part of the API, and can change in any
//! release.

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use wardkey_core::internal::{PrincipalExt, Subject};
use wardkey_core::store::{ChangeFeed, KeySource, UsageSink};
use wardkey_core::{Authenticated, Code, Digest, KeyId, Principal, Rejection, Timestamp};

use crate::attempt::RequestOptions;
use crate::lanes::Lane;
use crate::loader::Lookup;
use crate::{Admission, Candidate, Verdict, Verifier};

/// The store behind a verifier, which a server lends to its remote nodes.
#[non_exhaustive]
pub struct StoreParts {
    /// Finds keys.
    pub source: Arc<dyn KeySource>,
    /// Holds the change log and the leases.
    pub feed: Arc<dyn ChangeFeed>,
    /// Takes usage, and grants quota.
    pub sink: Arc<dyn UsageSink>,
}

impl fmt::Debug for StoreParts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StoreParts").finish_non_exhaustive()
    }
}

/// What the server does with a [`Verifier`].
pub trait VerifierExt {
    /// The verifier's store, or `None` if it lacks a change feed or a usage sink.
    fn store_parts(&self) -> Option<StoreParts>;

    /// How many of the key's admitted requests this node has not yet written to the store.
    fn unwritten_usage(&self, key: &KeyId) -> u64;

    /// Identifies a key by its digest, for a console session that the key opened.
    fn resume_key(
        &self,
        digest: Digest,
        address: Option<IpAddr>,
    ) -> impl Future<Output = Result<Candidate, Rejection>> + Send;

    /// Identifies a user whom an authenticator accepted earlier, for their console session.
    fn resume_user(
        &self,
        user: Authenticated,
        address: Option<IpAddr>,
    ) -> impl Future<Output = Result<Candidate, Rejection>> + Send;

    /// Resolves once this node has read the change log past `position`.
    fn log_grown_past(&self, position: u64) -> impl Future<Output = ()> + Send;

    /// Whether no node that shares its limits has seen `id`, which is then remembered for `keep`.
    /// True if this node has to decide alone.
    fn is_first_anywhere(
        &self,
        id: &Digest,
        keep: Duration,
    ) -> impl Future<Output = Result<bool, Code>> + Send;
}

impl VerifierExt for Verifier {
    fn store_parts(&self) -> Option<StoreParts> {
        Some(StoreParts {
            source: Arc::clone(&self.0.loader.source),
            feed: Arc::clone(&self.0.background.follower.as_ref()?.feed),
            sink: self.0.background.flusher.sink.clone()?,
        })
    }

    fn unwritten_usage(&self, key: &KeyId) -> u64 {
        self.0
            .cache
            .meters
            .get(key)
            .map_or(0, |meter| meter.state.lock().admitted())
    }

    async fn resume_key(
        &self,
        digest: Digest,
        address: Option<IpAddr>,
    ) -> Result<Candidate, Rejection> {
        self.start();
        let entry = self
            .0
            .fetch(digest, Lookup::Key, Lane::Known)
            .await
            .map_err(|cause| cause.code)?;
        self.0.check(entry, RequestOptions::default(), || address)
    }

    async fn resume_user(
        &self,
        user: Authenticated,
        address: Option<IpAddr>,
    ) -> Result<Candidate, Rejection> {
        self.start();
        self.0.vouch(user, RequestOptions::default(), address).await
    }

    async fn log_grown_past(&self, position: u64) {
        if let Some(follower) = &self.0.background.follower {
            let _ = follower
                .head
                .subscribe()
                .wait_for(|head| *head > position)
                .await;
        }
    }

    async fn is_first_anywhere(&self, id: &Digest, keep: Duration) -> Result<bool, Code> {
        let Some(shared) = &self.0.shared else {
            return Ok(true);
        };
        Ok(shared
            .is_first(id, keep)
            .await
            .map_err(|cause| cause.code)?
            .unwrap_or(true))
    }
}

/// What the server reads from a [`Candidate`].
pub trait CandidateExt {
    /// The digest of the key that was presented, if that was a stored key.
    fn digest(&self) -> Option<Digest>;

    /// Whether another key minted the key that was presented.
    fn is_delegated(&self) -> bool;

    /// When the credential stops working, if it does.
    fn ends_at(&self) -> Option<Timestamp>;
}

impl CandidateExt for Candidate {
    fn digest(&self) -> Option<Digest> {
        self.entry.digest()
    }

    fn is_delegated(&self) -> bool {
        self.entry.is_delegated()
    }

    fn ends_at(&self) -> Option<Timestamp> {
        self.entry.ends_at()
    }
}

/// Charges an admitted request up to `cost` units of quota in all. If the quota does not cover
/// that, the request is refused, and what it had been charged is refunded.
pub fn raise_cost(mut principal: Principal, cost: u32) -> Verdict<Admission> {
    let spending = match cost.saturating_sub(principal.cost()) {
        0 => None,
        more => Arc::clone(principal.subject()).spend_quota(more),
    };
    let Some(spending) = spending else {
        return Verdict::known(Ok(Admission {
            principal,
            rate: None,
        }));
    };
    Verdict::later(async move {
        if let Err(rejection) = spending.await {
            principal.record_refusal(rejection.code());
            return Err(rejection);
        }
        principal.set_cost(cost);
        Ok(Admission {
            principal,
            rate: None,
        })
    })
}
