//! A key that has only rate limits, its own and its owner's, as the subject of a `Principal`.

use std::sync::Arc;

use wardkey_core::internal::{BoxFuture, RouteLimits, Subject};
use wardkey_core::{
    Code, Digest, Identity, KeyId, LevelStatus, NodeId, RateStatus, Rejection, ServiceName,
};

use super::after_admission::{AfterAdmission, until_ended};
use super::status;
use crate::cache::CachedKey;
use crate::caller::Caller;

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

    fn record_refusal(&self, code: Code) {
        for meter in self.meters() {
            meter.lock().recount_as_refused(code);
        }
        if let Ok(verifier) = self.link().follow::<AfterAdmission>() {
            verifier.log_refusal(code, self.identity());
        }
    }

    fn charge_routes(
        self: Arc<Self>,
        routes: Vec<RouteLimits>,
    ) -> BoxFuture<Result<Option<RateStatus>, Rejection>> {
        Box::pin(async move {
            let caller = Caller::Key(self);
            let verifier = AfterAdmission::of(&caller)?;
            let charged = caller.levels(verifier.cache.plans());
            verifier.charge_routes(&caller, &charged, &routes).await
        })
    }

    fn limits(self: Arc<Self>) -> BoxFuture<Result<Vec<LevelStatus>, Rejection>> {
        Box::pin(status::of_each_level(Caller::Key(self)))
    }

    fn until_ended(self: Arc<Self>, services: Vec<ServiceName>) -> BoxFuture<Rejection> {
        Box::pin(until_ended(Caller::Key(Arc::clone(&self)), self, services))
    }
}
