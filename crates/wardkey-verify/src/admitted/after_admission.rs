use std::sync::Arc;

use wardkey_core::internal::{RouteLimits, Subject};
use wardkey_core::store::KeySource;
use wardkey_core::{Code, Level, Network, RateStatus, Rejection, ServiceName};

use crate::cache::{KeyCache, KeyLookup, Lane};
use crate::caller::Caller;
use crate::cause::Cause;
use crate::levels::{LevelLimits, Levels};
use crate::link::{Access, AdmittedCredential};
use crate::meter::{KeyKind, MeterTable};
use crate::quota::QuotaLedger;
use crate::rate::RateLimiter;
use crate::request_details::RequestDetails;
use crate::revocations::Revocations;
use crate::telemetry::Telemetry;
use crate::time::Time;
use crate::usage::count_refusal;

/// The parts of a verifier that a request can still reach after it has been admitted.
pub(crate) struct AfterAdmission {
    pub(crate) cache: Arc<KeyCache>,
    pub(crate) revocations: Arc<Revocations>,
    pub(crate) meters: Arc<MeterTable>,
    pub(crate) quota: Arc<QuotaLedger>,
    pub(crate) rate: Arc<RateLimiter>,
    pub(crate) source: Arc<dyn KeySource>,
    pub(crate) telemetry: Arc<Telemetry>,
    pub(crate) time: Time,
}

impl AfterAdmission {
    /// Those of the verifier that admitted `caller`, or `unavailable` once it has been dropped.
    pub(super) fn of(caller: &Caller) -> Result<Arc<Self>, Code> {
        caller.link().follow()
    }

    /// The caller's levels as they are now. A request can outlast an edit to them.
    pub(super) async fn current_levels(&self, caller: &Caller) -> Result<Levels, Rejection> {
        let lease = self.revocations.lease_once_started().await;
        let plans = self.cache.plans();
        let levels = match caller {
            Caller::Key(key) => {
                let digest = *key.stored_digest();
                let current = self
                    .cache
                    .key(digest, KeyLookup::ByDigest, Lane::Known, lease);
                current.await.map(|key| key.levels(plans))
            }
            Caller::Token(_) => {
                let id = caller.identity().owner();
                let current = self.cache.owner(id, lease).await;
                current.map(|owner| owner.level(id, plans).into_iter().collect())
            }
        };
        Ok(levels.map_err(|cause| cause.code)?)
    }

    /// Charges a request to the limits of its routes. If they refuse it, it is taken back from the
    /// rate limits of the levels that it has been `charged` to.
    pub(super) async fn charge_routes(
        &self,
        caller: &Caller,
        charged: &[LevelLimits],
        routes: &[RouteLimits],
    ) -> Result<Option<RateStatus>, Rejection> {
        let owner = caller.identity().owner();
        let mut levels = Levels::new();
        for route in routes {
            // An owner's id has no control character, so no two pairs give the same text.
            let counter = Level::Route.counter(format!("{owner}\n{}", route.name));
            let meter = self.meters.open(&counter, KeyKind::Root);
            levels.extend(LevelLimits::new(Level::Route, &meter, &route.limits, None));
        }
        let decided = async {
            let decider = self.rate.ask_shared(owner, &levels).await;
            let decider = decider.map_err(|cause| cause.code)?;
            let now = self.time.monotonic();
            self.rate.charge(&levels, decider, now)?;
            Ok(self.rate.status(&levels, decider, now))
        };
        let decided = decided.await;
        if decided.is_err() {
            self.rate.refund(owner, charged).await;
        }
        decided
    }

    pub(super) fn count_refusal(&self, caller: &Caller, cause: Cause, details: &RequestDetails) {
        count_refusal(caller, cause, details, self.time.wall());
        self.telemetry.refused(cause, Some(caller.identity()));
    }
}

/// Resolves when the access ends with which `caller` was admitted. `subject` stands for them.
pub(super) async fn until_ended(
    caller: Caller,
    subject: Arc<dyn Subject>,
    services: Vec<ServiceName>,
) -> Rejection {
    let verifier = match AfterAdmission::of(&caller) {
        Ok(verifier) => verifier,
        Err(code) => return code.into(),
    };
    let credential = match &caller {
        Caller::Key(key) => AdmittedCredential::Key {
            digest: *key.stored_digest(),
            networks: key.networks().map(<[Network]>::to_vec),
        },
        Caller::Token(_) => AdmittedCredential::Token {
            expires_at: caller.ends_at(),
        },
    };
    let access = Access {
        caller: subject,
        credential,
        services,
    };
    verifier.revocations.until_ended(access).await
}
