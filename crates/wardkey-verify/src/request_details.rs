//! What usage and the list of refusals record of a request, besides its caller.

use std::net::IpAddr;

use wardkey_core::{Code, Identity, ServiceName};

#[derive(Clone, Debug, Default)]
pub(crate) struct RequestDetails {
    pub(crate) address: Option<IpAddr>,
    pub(crate) service: Option<AskedService>,
}

/// The service that a request is for.
#[derive(Clone, Debug)]
pub(crate) enum AskedService {
    /// One that the host has configured, or that the caller is granted.
    Known(ServiceName),
    /// A name that the client chose, which may be no service's.
    Unchecked(ServiceName),
}

impl RequestDetails {
    pub(crate) fn from_address(address: Option<IpAddr>) -> Self {
        Self {
            address,
            service: None,
        }
    }

    /// The service to count this caller's request toward. Clients cannot choose its name.
    pub(crate) fn known_service(&self, caller: Option<&Identity>) -> Option<&ServiceName> {
        match self.service.as_ref()? {
            AskedService::Known(name) => Some(name),
            AskedService::Unchecked(name) => caller?.services().contains(name).then_some(name),
        }
    }

    /// The service to count a refusal toward. When a grant is missing, only the store can tell
    /// whether the name is a service's.
    pub(crate) fn refused_service(
        &self,
        caller: Option<&Identity>,
        code: Code,
    ) -> Option<&ServiceName> {
        match self.service.as_ref()? {
            AskedService::Unchecked(name) if code == Code::ServiceNotGranted => Some(name),
            _ => self.known_service(caller),
        }
    }
}
