//! What Wardkey's other crates need of this one. It is not part of the API, and can change in any
//! release.

use std::sync::Arc;

use wardkey_core::internal::{PrincipalExt, Subject};
use wardkey_core::{Digest, Principal, Timestamp};

use crate::admission::{Admission, Candidate};
use crate::cache::CachedKey;
use crate::verdict::Verdict;
pub use crate::verifier::{StoreParts, VerifierExt};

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

/// Charges an admitted request up to `cost` units of quota in all. If the quota does not cover
/// that, the request is refused, and what it had been charged is refunded.
pub fn raise_cost(mut principal: Principal, cost: u32) -> Verdict<Admission> {
    let spending = match cost.saturating_sub(principal.cost()) {
        0 => None,
        more => Arc::clone(principal.subject()).spend_quota(more),
    };
    let Some(spending) = spending else {
        return Verdict::known(Ok(Admission::new(principal, None)));
    };
    Verdict::later(async move {
        if let Err(rejection) = spending.await {
            principal.record_refusal(rejection.code());
            return Err(rejection);
        }
        principal.set_cost(cost);
        Ok(Admission::new(principal, None))
    })
}
