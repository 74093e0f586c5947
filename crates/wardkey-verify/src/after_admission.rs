//! How a `Principal` reaches its verifier after the request has been admitted.
//!
//! A route can still refuse the request, charge it more, or keep a stream open. The cached key is
//! the `Principal`, so it carries a weak link to the verifier for those three things. The cache
//! stores the link and never follows it.

use std::sync::{Arc, Weak};

use wardkey_core::internal::{BoxFuture, Subject};
use wardkey_core::{
    Code, Digest, Identity, Network, NodeId, Quota, Rejection, ServiceName, Timestamp,
};

use crate::meter::Meter;

/// What a verifier does for a request that it has admitted.
pub(crate) trait AfterAdmission: Send + Sync {
    fn log_refusal(&self, code: Code, caller: &Identity);

    fn spend_quota(
        self: Arc<Self>,
        meter: Arc<Meter>,
        quota: Quota,
        units: u32,
    ) -> BoxFuture<Result<(), Rejection>>;

    fn until_ended(self: Arc<Self>, access: Access) -> BoxFuture<Rejection>;
}

/// What a caller was admitted with, and must keep for their stream to stay open.
pub(crate) struct Access {
    pub(crate) caller: Arc<dyn Subject>,
    pub(crate) credential: AdmittedCredential,
    /// The services whose grants the request depends on.
    pub(crate) services: Vec<ServiceName>,
}

pub(crate) enum AdmittedCredential {
    Key {
        digest: Digest,
        networks: Option<Vec<Network>>,
    },
    Token {
        expires_at: Option<Timestamp>,
    },
}

/// A link to a verifier. It is weak, so that a cached key does not keep its own cache alive.
#[derive(Clone, Debug)]
pub(crate) struct VerifierLink {
    node: NodeId,
    verifier: Weak<dyn AfterAdmission>,
}

impl VerifierLink {
    pub(crate) fn new(node: NodeId, verifier: Weak<dyn AfterAdmission>) -> Self {
        Self { node, verifier }
    }

    pub(crate) fn node(&self) -> NodeId {
        self.node
    }

    /// The verifier, or `unavailable` once it has been dropped.
    pub(crate) fn verifier(&self) -> Result<Arc<dyn AfterAdmission>, Code> {
        self.verifier.upgrade().ok_or(Code::Unavailable)
    }
}
