//! What Wardkey's other crates need of this one. It is not part of the API, and can change in any
//! release.

use std::sync::Arc;

use wardkey_core::internal::{AudienceRule, PrincipalExt, RouteLimits, Subject};
use wardkey_core::{Digest, Principal, Timestamp};

pub use crate::admission::ends_soon_at;
use crate::admission::{Admission, Candidate};
use crate::attempt::Attempt;
pub use crate::attempt::{Asked, Billing};
use crate::cache::CachedKey;
use crate::verdict::Verdict;
pub use crate::verifier::{StoreParts, VerifierExt};

/// Chooses which limits a request is charged to.
pub trait Billed {
    /// Charges the request as `billing` says.
    #[must_use]
    fn billing(self, billing: Billing) -> Self;
}

impl Billed for Attempt<'_> {
    #[inline]
    fn billing(self, billing: Billing) -> Self {
        self.with_billing(billing)
    }
}

impl Billed for Candidate {
    fn billing(self, billing: Billing) -> Self {
        self.with_billing(billing)
    }
}

/// Makes a JWT pass the rule that `find` returns, in place of having one of its issuer's audiences.
#[inline]
pub fn for_audience<'a>(
    attempt: Attempt<'a>,
    find: &'a (dyn Fn() -> AudienceRule + Sync),
) -> Attempt<'a> {
    attempt.with_audience(find)
}

/// Counts the attempt toward `service`, if that is configured or stored.
pub fn for_service<'a>(attempt: Attempt<'a>, service: &'a Asked<'a>) -> Attempt<'a> {
    attempt.with_service(service)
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
        self.caller().key()?.digest()
    }

    fn is_delegated(&self) -> bool {
        self.caller().key().is_some_and(CachedKey::is_delegated)
    }

    fn ends_at(&self) -> Option<Timestamp> {
        self.caller().ends_at()
    }
}

/// Charges an admitted request to the limits of `routes`, and up to `cost` units of quota in all.
/// If either refuses, the request counts as refused and costs nothing at the caller's levels.
///
/// The admission's rate is that of the tightest route.
pub fn charge_more(
    principal: Principal,
    cost: u32,
    routes: Vec<RouteLimits>,
) -> Verdict<Admission> {
    let paying = Arc::clone(principal.bill()).raise_cost(cost);
    if paying.is_none() && routes.is_empty() {
        return Verdict::known(Ok(Admission::new(principal, None)));
    }
    Verdict::later(async move {
        if let Some(paying) = paying {
            paying.await?;
        }
        let mut rate = None;
        if !routes.is_empty() {
            let charging = Arc::clone(principal.bill()).charge_routes(routes);
            rate = charging
                .await
                .map_err(|rejection| principal.reject(rejection))?;
        }
        Ok(Admission::new(principal, rate))
    })
}
