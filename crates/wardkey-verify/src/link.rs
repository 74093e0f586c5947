//! How a `Principal` reaches its verifier after the request has been admitted.
//!
//! A route can still refuse the request, charge it more, or keep a stream open. The cached key is
//! behind the `Principal`, so it carries a weak link to the verifier for those things. The cache
//! stores the link and never follows it.

use std::any::Any;
use std::sync::{Arc, Weak};

use wardkey_core::internal::Subject;
use wardkey_core::{Code, Digest, Network, NodeId, ServiceName, Timestamp};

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

/// A link to a verifier. It is weak, so that a cached key does not keep its own cache alive, and
/// it has no type, so that the cache does not depend on what uses it.
#[derive(Clone, Debug)]
pub(crate) struct VerifierLink {
    node: NodeId,
    verifier: Weak<dyn Any + Send + Sync>,
}

impl VerifierLink {
    pub(crate) fn new(node: NodeId, verifier: Weak<dyn Any + Send + Sync>) -> Self {
        Self { node, verifier }
    }

    pub(crate) fn node(&self) -> NodeId {
        self.node
    }

    /// What the link leads to, or `unavailable` once the verifier has been dropped.
    pub(crate) fn follow<T: Any + Send + Sync>(&self) -> Result<Arc<T>, Code> {
        let target = self.verifier.upgrade().ok_or(Code::Unavailable)?;
        target.downcast().map_err(|_| Code::Unavailable)
    }
}
