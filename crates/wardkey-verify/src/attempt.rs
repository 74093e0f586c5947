use std::fmt;
use std::net::IpAddr;

use wardkey_core::ServiceName;
use wardkey_core::internal::AudienceRule;

use crate::request_details::{AskedService, RequestDetails};

/// A credential that a client presented, and the circumstances to judge it in.
///
/// ```
/// use std::net::IpAddr;
/// use wardkey_verify::Attempt;
///
/// let client = IpAddr::from([192, 0, 2, 7]);
/// let attempt = Attempt::new("wk_presented").address(client).cost(5);
/// ```
#[derive(Clone, Copy)]
#[doc(alias = "request")]
pub struct Attempt<'a> {
    credential: &'a [u8],
    address: Address<'a>,
    /// Called only for a token.
    audience: Option<&'a (dyn Fn() -> AudienceRule + Sync)>,
    service: Option<&'a Asked<'a>>,
    options: RequestOptions,
}

/// The service that an attempt is for.
#[derive(Clone, Copy, Debug)]
#[allow(clippy::exhaustive_enums, reason = "it is no part of the API")]
pub enum Asked<'a> {
    /// A service that the host has configured.
    Configured(&'a ServiceName),
    /// Any text that the client sent.
    Unchecked(&'a str),
}

#[derive(Clone, Copy)]
enum Address<'a> {
    Known(Option<IpAddr>),
    OnDemand(&'a (dyn Fn() -> Option<IpAddr> + Sync)),
}

/// What the setters of an [`Attempt`] say, apart from the address.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RequestOptions {
    pub(crate) agents_only: bool,
    pub(crate) report_rate: bool,
    pub(crate) is_bearer: bool,
    pub(crate) has_service: bool,
    pub(crate) cost: u32,
    pub(crate) billing: Billing,
}

/// Which of its caller's limits a request is charged to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(clippy::exhaustive_enums, reason = "it is no part of the API")]
pub enum Billing {
    /// Those of every level.
    #[default]
    AllLevels,
    /// Those of the key and of the keys above it, as for management.
    KeysOnly,
    /// The same, for a request that may take access away. If a limit refuses it, it is counted as
    /// refused and still gets a `Principal`, whose `spent_limit` is that refusal.
    KeysOrNothing,
    /// None, and the request is not counted.
    Free,
}

impl Default for RequestOptions {
    #[inline]
    fn default() -> Self {
        Self {
            agents_only: false,
            report_rate: false,
            is_bearer: false,
            has_service: false,
            cost: 1,
            billing: Billing::AllLevels,
        }
    }
}

impl RequestOptions {
    /// Whether the request is charged one unit at every level, and is for no service.
    #[inline]
    pub(crate) fn is_plain(self) -> bool {
        self.billing == Billing::AllLevels && self.cost == 1 && !self.has_service
    }
}

impl<'a> Attempt<'a> {
    /// An attempt with exactly this key, from an unknown address.
    #[inline]
    pub fn new<K: AsRef<[u8]> + ?Sized>(key: &'a K) -> Self {
        Self {
            credential: key.as_ref(),
            address: Address::Known(None),
            audience: None,
            service: None,
            options: RequestOptions::default(),
        }
    }

    /// Sets the client's address. Without one, a key that has allowed networks is refused.
    pub fn address(self, address: impl Into<Option<IpAddr>>) -> Self {
        Self {
            address: Address::Known(address.into()),
            ..self
        }
    }

    /// Sets a function that finds the client's address. It is called only if the address matters.
    #[inline]
    pub fn address_with(self, find: &'a (dyn Fn() -> Option<IpAddr> + Sync)) -> Self {
        Self {
            address: Address::OnDemand(find),
            ..self
        }
    }

    /// Sets whether a key that is not an agent's is refused as invalid. Default: false.
    #[inline]
    pub fn agents_only(mut self, only: bool) -> Self {
        self.options.agents_only = only;
        self
    }

    /// Sets whether the credential came where tokens do, such as in `Authorization: Bearer`. Only
    /// then can it be a JWT. Default: false.
    #[inline]
    pub fn bearer(mut self, is_bearer: bool) -> Self {
        self.options.is_bearer = is_bearer;
        self
    }

    /// Sets how many units of quota the request costs. The default, and the least, is 1.
    pub fn cost(mut self, units: u32) -> Self {
        self.options.cost = units.max(1);
        self
    }

    /// Sets whether [`Admission::rate`](crate::Admission::rate) is filled in, which costs a little
    /// time. Default: false.
    #[inline]
    pub fn report_rate(mut self, report: bool) -> Self {
        self.options.report_rate = report;
        self
    }

    #[inline]
    pub(crate) fn with_billing(mut self, billing: Billing) -> Self {
        self.options.billing = billing;
        self
    }

    #[inline]
    pub(crate) fn with_audience(mut self, find: &'a (dyn Fn() -> AudienceRule + Sync)) -> Self {
        self.audience = Some(find);
        self
    }

    pub(crate) fn with_service(mut self, service: &'a Asked<'a>) -> Self {
        self.service = Some(service);
        self.options.has_service = true;
        self
    }

    pub(crate) fn find_audience(&self) -> AudienceRule {
        self.audience.map(|find| find()).unwrap_or_default()
    }

    #[inline]
    pub(crate) fn credential(&self) -> &'a [u8] {
        self.credential
    }

    #[inline]
    pub(crate) fn options(&self) -> RequestOptions {
        self.options
    }

    pub(crate) fn find_details(&self) -> RequestDetails {
        let address = match self.address {
            Address::Known(address) => address,
            Address::OnDemand(find) => find(),
        };
        let service = self.service.and_then(|service| match *service {
            Asked::Configured(name) => Some(AskedService::Known(name.clone())),
            Asked::Unchecked(text) => text.parse().ok().map(AskedService::Unchecked),
        });
        RequestDetails { address, service }
    }
}

impl fmt::Debug for Attempt<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Attempt")
            .field("options", &self.options)
            .finish_non_exhaustive()
    }
}
