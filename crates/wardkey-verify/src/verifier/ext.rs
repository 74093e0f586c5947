//! What the server needs of a verifier beyond its API.

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use wardkey_core::store::{ChangeFeed, KeySource, UsageSink};
use wardkey_core::{Authenticated, Code, Digest, KeyId, Rejection, ServiceName};

use super::handle::Verifier;
use crate::admission::Candidate;
use crate::attempt::RequestOptions;
use crate::cause::Cause;
use crate::request_details::{AskedService, RequestDetails};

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

    /// The audiences that the verifier's first issuer is configured with.
    fn first_issuers_audiences(&self) -> impl Iterator<Item = &str>;

    /// How many of the key's admitted requests this node has not yet written to the store.
    fn unwritten_usage(&self, key: &KeyId) -> u64;

    /// Counts the refusal of a request that has no usable credential, toward a configured service.
    fn refuse_for_service(&self, service: Option<&ServiceName>, rejection: Rejection) -> Rejection;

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

    /// Connects to the shared limits, if there are any, and logs why if that fails.
    fn probe_shared_limits(&self) -> impl Future<Output = ()> + Send;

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
        let backends = &self.parts.backends;
        Some(StoreParts {
            source: Arc::clone(&backends.source),
            feed: backends.feed.clone()?,
            sink: backends.sink.clone()?,
        })
    }

    fn first_issuers_audiences(&self) -> impl Iterator<Item = &str> {
        let issuers = self.parts.backends.authenticators.issuers();
        issuers
            .take(1)
            .flat_map(|issuer| &issuer.audiences)
            .map(String::as_str)
    }

    fn unwritten_usage(&self, key: &KeyId) -> u64 {
        self.parts.usage.unwritten(key)
    }

    fn refuse_for_service(&self, service: Option<&ServiceName>, rejection: Rejection) -> Rejection {
        let details = RequestDetails {
            address: None,
            service: service.cloned().map(AskedService::Known),
        };
        let cause = Cause::of(&rejection, Cause::BY_REQUEST);
        self.parts.usage.refused(None, cause, &details);
        rejection
    }

    async fn resume_key(
        &self,
        digest: Digest,
        address: Option<IpAddr>,
    ) -> Result<Candidate, Rejection> {
        self.start();
        let details = RequestDetails::from_address(address);
        let caller = self
            .parts
            .identifier
            .identify_digest(digest, &details)
            .await?;
        Ok(Candidate::new(caller, RequestOptions::default(), details))
    }

    async fn resume_user(
        &self,
        user: Authenticated,
        address: Option<IpAddr>,
    ) -> Result<Candidate, Rejection> {
        self.start();
        let details = RequestDetails::from_address(address);
        let identifier = &self.parts.identifier;
        let caller = identifier
            .check_token_holder(Arc::new(user), &details)
            .await?;
        Ok(Candidate::new(caller, RequestOptions::default(), details))
    }

    async fn log_grown_past(&self, position: u64) {
        self.parts.revocations.log_grown_past(position).await;
    }

    async fn probe_shared_limits(&self) {
        self.parts.rate.probe().await;
    }

    async fn is_first_anywhere(&self, id: &Digest, keep: Duration) -> Result<bool, Code> {
        self.parts
            .rate
            .is_first_anywhere(id, keep)
            .await
            .map_err(|cause| cause.code)
    }
}
