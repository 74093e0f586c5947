use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use wardkey_core::{Identity, Principal, RateStatus};

use crate::entry::CachedKey;

/// A presented key, and the circumstances to judge it in.
#[derive(Clone, Copy)]
pub struct Attempt<'a> {
    pub(crate) credential: &'a [u8],
    address: Address<'a>,
    pub(crate) terms: RequestOptions,
}

#[derive(Clone, Copy)]
enum Address<'a> {
    Known(Option<IpAddr>),
    OnDemand(&'a (dyn Fn() -> Option<IpAddr> + Sync)),
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RequestOptions {
    pub(crate) agents_only: bool,
    pub(crate) report_rate: bool,
    pub(crate) is_bearer: bool,
    pub(crate) cost: u32,
}

impl<'a> Attempt<'a> {
    /// An attempt with exactly this key, from an unknown address.
    #[inline]
    pub fn new<K: AsRef<[u8]> + ?Sized>(key: &'a K) -> Self {
        Self {
            credential: key.as_ref(),
            address: Address::Known(None),
            terms: RequestOptions {
                cost: 1,
                ..RequestOptions::default()
            },
        }
    }

    /// Sets the client's address. Without one, a key that has allowed networks is refused.
    pub fn address(self, address: impl Into<Option<IpAddr>>) -> Self {
        Self {
            address: Address::Known(address.into()),
            ..self
        }
    }

    /// Sets a way to find the client's address, which is called only if the address matters.
    #[inline]
    pub fn address_with(self, find: &'a (dyn Fn() -> Option<IpAddr> + Sync)) -> Self {
        Self {
            address: Address::OnDemand(find),
            ..self
        }
    }

    /// Whether a key that is not an agent's is refused as invalid.
    #[inline]
    pub fn agents_only(mut self, only: bool) -> Self {
        self.terms.agents_only = only;
        self
    }

    /// Whether the credential came where tokens do, and so may be a JWT.
    #[inline]
    pub fn bearer(mut self, is_bearer: bool) -> Self {
        self.terms.is_bearer = is_bearer;
        self
    }

    /// Sets how many units of quota the request costs. The default, and the least, is 1.
    pub fn cost(mut self, units: u32) -> Self {
        self.terms.cost = units.max(1);
        self
    }

    /// Whether to fill in [`Admission::rate`], which costs a little time.
    #[inline]
    pub fn report_rate(mut self, report: bool) -> Self {
        self.terms.report_rate = report;
        self
    }

    pub(crate) fn find_address(&self) -> Option<IpAddr> {
        match self.address {
            Address::Known(address) => address,
            Address::OnDemand(find) => find(),
        }
    }
}

impl fmt::Debug for Attempt<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Attempt")
            .field("terms", &self.terms)
            .finish_non_exhaustive()
    }
}

/// A valid credential whose request is not yet charged or counted. Hand it to
/// [`Verifier::admit`](crate::Verifier::admit) or [`Verifier::refuse`](crate::Verifier::refuse).
#[derive(Debug)]
pub struct Candidate {
    pub(crate) entry: Arc<CachedKey>,
    pub(crate) terms: RequestOptions,
}

impl Candidate {
    /// Raises how many units of quota the request costs.
    pub fn cost(mut self, units: u32) -> Self {
        self.terms.cost = self.terms.cost.max(units);
        self
    }

    /// Who the caller is.
    pub fn identity(&self) -> &Identity {
        &self.entry.identity
    }
}

/// A request that was admitted, charged and counted.
#[derive(Clone, Debug)]
pub struct Admission {
    pub(crate) principal: Principal,
    pub(crate) rate: Option<RateStatus>,
}

impl Admission {
    /// The caller.
    pub fn principal(&self) -> &Principal {
        &self.principal
    }

    /// The caller, by value.
    #[inline]
    pub fn into_principal(self) -> Principal {
        self.principal
    }

    /// What is left of the key's tightest rate limit, if it has one and
    /// [`Attempt::report_rate`] asked for it.
    #[inline]
    pub fn rate(&self) -> Option<RateStatus> {
        self.rate
    }
}
