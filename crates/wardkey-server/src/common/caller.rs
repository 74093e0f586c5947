//! Turns a principal into a caller, and a caller into a manager that acts with the caller's rights.

use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;

use http::request::Parts;
use wardkey_core::internal::PrincipalExt;
use wardkey_core::{Code, Principal};
use wardkey_manage::internal::ManagerExt;
use wardkey_manage::{Caller, Error, Manager};
use wardkey_tower::ClientAddress;

use super::access_log;

/// The host's check, which runs before every management action.
pub(crate) type Guard = dyn Fn(&Caller, &Parts) -> Pin<Box<dyn Future<Output = Result<(), Error>> + Send>>
    + Send
    + Sync;

/// The HTTP API and the console both go through this, so they apply the same guard and leave the
/// same audit trail.
pub(crate) struct CallerResolver {
    manager: Manager,
    address: ClientAddress,
    guard: Option<Arc<Guard>>,
}

impl CallerResolver {
    pub(crate) fn new(manager: Manager, address: ClientAddress, guard: Option<Arc<Guard>>) -> Self {
        Self {
            manager,
            address,
            guard,
        }
    }

    /// The server's own manager, which is not held to the rights of a request's caller. For those,
    /// use [`act_as`](Self::act_as).
    pub(crate) fn manager(&self) -> &Manager {
        &self.manager
    }

    pub(crate) fn client_address(&self, request: &Parts) -> Option<IpAddr> {
        self.address.find(&request.headers, &request.extensions)
    }

    /// The caller that an admitted credential makes. A credential that may not manage counts as
    /// refused.
    pub(crate) fn caller_for(&self, who: &Principal) -> Result<Caller, Error> {
        access_log::note_caller(who);
        self.manager
            .caller_for_request(who)
            .inspect_err(|_| who.record_refusal(Code::InsufficientScope))
    }

    /// The manager for `caller`, if the guard lets that caller act.
    pub(crate) async fn act_as(
        &self,
        mut caller: Caller,
        request: &Parts,
    ) -> Result<Manager, Error> {
        if let Some(address) = self.client_address(request) {
            caller = caller.with_address(address);
        }
        if let Some(guard) = &self.guard {
            guard(&caller, request).await?;
        }
        Ok(self.manager.acting_as(caller))
    }
}
