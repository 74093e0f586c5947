//! What the two halves of a decision give.

use wardkey_core::{Identity, Principal, RateStatus, Timestamp};

use crate::attempt::{Billing, RequestOptions};
use crate::caller::Caller;
use crate::request_details::RequestDetails;

/// A caller with a valid credential, whose request is not yet charged or counted.
///
/// Hand it to [`Verifier::admit`](crate::Verifier::admit) or
/// [`Verifier::refuse`](crate::Verifier::refuse).
///
/// ```
/// use wardkey_core::{Rejection, ScopeSet};
/// use wardkey_verify::{Admission, Attempt, Verifier};
///
/// async fn authorize(
///     verifier: &Verifier,
///     key: &str,
///     needed: &ScopeSet,
/// ) -> Result<Admission, Rejection> {
///     let candidate = verifier.identify(Attempt::new(key)).await?;
///
///     // A caller who lacks a scope is refused before the request costs them anything.
///     if let Err(rejection) = candidate.identity().require(needed, None) {
///         return Err(verifier.refuse(Some(candidate), rejection));
///     }
///     verifier.admit(candidate.cost(10)).await
/// }
/// ```
#[derive(Debug)]
pub struct Candidate {
    caller: Caller,
    options: RequestOptions,
    details: RequestDetails,
}

impl Candidate {
    /// Raises the request's cost to `units` of quota. If the request already costs more, its cost
    /// stays.
    pub fn cost(mut self, units: u32) -> Self {
        self.options.cost = self.options.cost.max(units);
        self
    }

    /// Who the caller is, and what they hold.
    pub fn identity(&self) -> &Identity {
        self.caller.identity()
    }

    #[inline]
    pub(crate) fn new(caller: Caller, options: RequestOptions, details: RequestDetails) -> Self {
        Self {
            caller,
            options,
            details,
        }
    }

    pub(crate) fn with_billing(mut self, billing: Billing) -> Self {
        self.options.billing = billing;
        self
    }

    pub(crate) fn caller(&self) -> &Caller {
        &self.caller
    }

    #[inline]
    pub(crate) fn into_parts(self) -> (Caller, RequestOptions, RequestDetails) {
        (self.caller, self.options, self.details)
    }
}

/// A request that was admitted, charged and counted.
#[derive(Clone, Debug)]
pub struct Admission {
    principal: Principal,
    rate: Option<RateStatus>,
    ends_soon_at: Option<Timestamp>,
}

impl Admission {
    /// The caller who was admitted.
    pub fn principal(&self) -> &Principal {
        &self.principal
    }

    /// Takes the caller who was admitted, to put in a request's extensions.
    #[inline]
    pub fn into_principal(self) -> Principal {
        self.principal
    }

    /// What is left of the tightest rate limit at any level, if there is one and
    /// [`Attempt::report_rate`](crate::Attempt::report_rate) asked for it.
    #[inline]
    pub fn rate(&self) -> Option<RateStatus> {
        self.rate
    }

    #[inline]
    pub(crate) fn new(principal: Principal, rate: Option<RateStatus>) -> Self {
        Self {
            principal,
            rate,
            ends_soon_at: None,
        }
    }

    #[inline]
    pub(crate) fn with_warning(self, ends_soon_at: Option<Timestamp>) -> Self {
        Self {
            ends_soon_at,
            ..self
        }
    }
}

/// When the admitted key's secret stops working, if that is soon enough to warn its holder.
#[inline]
pub fn ends_soon_at(admission: &Admission) -> Option<Timestamp> {
    admission.ends_soon_at
}
