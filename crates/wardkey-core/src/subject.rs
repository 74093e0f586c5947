//! What stands behind a `Principal`.

use std::pin::Pin;
use std::sync::Arc;

use crate::{Code, Digest, Identity, KeyId, NodeId, Rejection, ServiceName};

/// A boxed future that can move between threads.
pub type BoxFuture<T> = Pin<Box<dyn Future<Output = T> + Send>>;

/// A caller as the verifier that admitted them knows them.
///
/// The verifier's cache entry implements this trait, so making a `Principal` allocates nothing.
/// The defaults describe a caller that no verifier stands behind.
pub trait Subject: Send + Sync {
    /// Who the caller is, and what they hold.
    fn identity(&self) -> &Identity;

    /// The id of the verifier that admitted the caller.
    fn admitted_by(&self) -> Option<NodeId> {
        None
    }

    /// The digest of the key that the caller presented, if that was a stored key.
    fn digest(&self) -> Option<Digest> {
        None
    }

    /// The key at the top of the caller's chain of delegation, which may be the caller's own key.
    fn root_key(&self) -> Option<&KeyId> {
        None
    }

    /// Counts an admitted request as refused after all, and refunds its `cost` to the quota.
    fn record_refusal(&self, _code: Code, _cost: u32) {}

    /// Spends `units` more of the caller's quota. Returns `None` if the caller has no quota.
    fn spend_quota(self: Arc<Self>, _units: u32) -> Option<BoxFuture<Result<(), Rejection>>> {
        None
    }

    /// Resolves when the caller's access ends, or they lose the grant of one of `services`.
    fn until_ended(self: Arc<Self>, _services: Vec<ServiceName>) -> BoxFuture<Rejection> {
        Box::pin(std::future::pending())
    }
}

impl Subject for Identity {
    fn identity(&self) -> &Identity {
        self
    }
}
