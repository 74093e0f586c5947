//! A key that has only rate limits, its own and its owner's, as the subject of a `Principal`.

use std::sync::Arc;

use wardkey_core::internal::{BoxFuture, Subject};
use wardkey_core::{Digest, Identity, KeyId, LevelStatus, NodeId, Rejection, ServiceName};

use super::after_admission::{AfterAdmission, until_ended};
use super::bill::Bill;
use super::status;
use crate::cache::CachedKey;
use crate::caller::Caller;
use crate::request_details::RequestDetails;

impl Subject for CachedKey {
    #[inline]
    fn identity(&self) -> &Identity {
        Self::identity(self)
    }

    fn admitted_by(&self) -> Option<NodeId> {
        Some(self.link().node())
    }

    fn digest(&self) -> Option<Digest> {
        Some(*self.stored_digest())
    }

    fn root_key(&self) -> Option<&KeyId> {
        Some(self.root_meter().key())
    }

    fn open_bill(self: Arc<Self>) -> Option<Arc<dyn Subject>> {
        let caller = Caller::Key(self);
        let levels =
            AfterAdmission::of(&caller).map(|verifier| caller.levels(verifier.cache.plans()));
        let bill = Bill::new(
            caller,
            levels.unwrap_or_default(),
            1,
            RequestDetails::default(),
        );
        Some(Arc::new(bill))
    }

    fn limits(self: Arc<Self>) -> BoxFuture<Result<Vec<LevelStatus>, Rejection>> {
        Box::pin(status::of_each_level(Caller::Key(self)))
    }

    fn until_ended(self: Arc<Self>, services: Vec<ServiceName>) -> BoxFuture<Rejection> {
        Box::pin(until_ended(Caller::Key(Arc::clone(&self)), self, services))
    }
}
