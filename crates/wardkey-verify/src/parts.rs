//! What `wardkey-server` needs of a verifier beyond its API.

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use wardkey_core::store::{ChangeFeed, KeySource, UsageSink};

use wardkey_core::{Authenticated, Digest, Rejection, Subject, Timestamp};

use crate::attempt::Terms;
use crate::lanes::Lane;
use crate::loader::Lookup;
use crate::{Candidate, Verifier};

/// The store behind a verifier, for a server to lend to remote nodes. Not part of the API.
#[doc(hidden)]
#[non_exhaustive]
pub struct Parts {
    pub source: Arc<dyn KeySource>,
    pub feed: Arc<dyn ChangeFeed>,
    pub sink: Arc<dyn UsageSink>,
}

#[doc(hidden)]
impl Verifier {
    /// `None` without a change feed and a usage sink.
    pub fn parts(&self) -> Option<Parts> {
        Some(Parts {
            source: Arc::clone(&self.0.loader.source),
            feed: Arc::clone(&self.0.background.follower.as_ref()?.feed),
            sink: self.0.background.flusher.sink.clone()?,
        })
    }

    /// The key's admitted requests that this node has not yet written.
    pub fn unwritten_usage(&self, key: &wardkey_core::KeyId) -> u64 {
        self.0
            .cache
            .meters
            .get(key)
            .map_or(0, |meter| meter.state.lock().admitted())
    }

    /// Judges a key again by its digest, for a session that it opened.
    pub async fn resume_key(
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
        self.0.check(entry, Terms::default(), || address)
    }

    /// The same for a caller whom an authenticator found.
    pub async fn resume_user(
        &self,
        user: Authenticated,
        address: Option<IpAddr>,
    ) -> Result<Candidate, Rejection> {
        self.start();
        self.0.vouch(user, Terms::default(), address).await
    }

    /// Resolves once this node has read the log past `position`.
    pub async fn grown_past(&self, position: u64) {
        if let Some(follower) = &self.0.background.follower {
            let _ = follower
                .head
                .subscribe()
                .wait_for(|head| *head > position)
                .await;
        }
    }
}

#[doc(hidden)]
impl Candidate {
    /// The digest of the stored secret that was presented, if one was.
    pub fn digest(&self) -> Option<Digest> {
        self.entry.digest()
    }

    /// Whether another key minted the one that was presented.
    pub fn is_delegated(&self) -> bool {
        self.entry.is_delegated()
    }

    /// When the credential ends.
    pub fn ends_at(&self) -> Option<Timestamp> {
        self.entry.ends_at()
    }
}

impl fmt::Debug for Parts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Parts").finish_non_exhaustive()
    }
}
