//! The HTTP API's state, and the checks that several of its routes make.

use std::net::IpAddr;

use axum::extract::Request;
use bytes::Bytes;
use http::request::Parts;
use wardkey_core::{Identity, Principal, Rejection, Scope};
use wardkey_manage::Manager;
use wardkey_tower::Credentials;
use wardkey_verify::{AddressLimit, Verifier};

use super::leak_reports::LeakReportQueue;
use crate::common::access_log;
use crate::common::caller::CallerResolver;
use crate::common::extract::{MAX_BODY, read_body};
use crate::common::problem::Problem;
use crate::common::signing::Signing;

pub(crate) struct ApiState {
    verifier: Verifier,
    callers: CallerResolver,
    credentials: Credentials,
    signing: Option<Signing>,
    request_limit: Option<AddressLimit>,
    leak_reports: LeakReportQueue,
}

impl ApiState {
    pub(crate) fn new(
        verifier: Verifier,
        callers: CallerResolver,
        credentials: Credentials,
        signing: Option<Signing>,
        request_limit: Option<AddressLimit>,
        leak_reports: LeakReportQueue,
    ) -> Self {
        Self {
            verifier,
            callers,
            credentials,
            signing,
            request_limit,
            leak_reports,
        }
    }

    pub(super) fn verifier(&self) -> &Verifier {
        &self.verifier
    }

    pub(super) fn callers(&self) -> &CallerResolver {
        &self.callers
    }

    /// The server's own manager, which is not held to the rights of a request's caller.
    pub(super) fn manager(&self) -> &Manager {
        self.callers.manager()
    }

    pub(super) fn signing(&self) -> Option<&Signing> {
        self.signing.as_ref()
    }

    pub(super) fn leak_reports(&self) -> &LeakReportQueue {
        &self.leak_reports
    }

    pub(super) fn client_address(&self, request: &Parts) -> Option<IpAddr> {
        self.callers.client_address(request)
    }

    /// Charges a public route's request to its address, and reads its body.
    pub(super) async fn read_public(&self, request: Request) -> Result<(Parts, Bytes), Problem> {
        let (parts, body) = request.into_parts();
        if let Some(limit) = &self.request_limit {
            limit
                .charge(self.client_address(&parts))
                .map_err(|rejection| self.verifier.refuse(None, rejection))?;
        }
        Ok((parts, read_body(body, MAX_BODY).await?))
    }

    /// Passes every request unless signing is set up.
    pub(super) async fn check_signature(
        &self,
        request: &Parts,
        body: &[u8],
    ) -> Result<(), Problem> {
        match &self.signing {
            Some(signing) => signing.check(&self.verifier, request, body).await,
            None => Ok(()),
        }
    }

    /// Passes every request unless [`Signing::all_routes`] is set.
    pub(super) async fn check_signature_if_all_routes(
        &self,
        request: Request,
    ) -> Result<Request, Problem> {
        match &self.signing {
            Some(signing) => signing.check_if_all_routes(&self.verifier, request).await,
            None => Ok(request),
        }
    }

    /// Passes only a caller with `wardkey:verify`. Nothing is charged, since the request is on
    /// behalf of another key.
    pub(super) async fn require_verify_scope(&self, request: Parts) -> Result<Identity, Rejection> {
        if let Some(who) = request.extensions.get::<Principal>()
            && self.verifier.has_admitted(who)
        {
            if !who.scopes().covers(&Scope::VERIFY) {
                return Err(lacks_verify_scope());
            }
            return Ok(Identity::clone(who));
        }
        let address = self.client_address(&request);
        let request = http::Request::from_parts(request, ());
        let credential = self
            .credentials
            .find(&request)?
            .ok_or_else(lacks_verify_scope)?;
        let attempt = credential.attempt().address(address);
        let candidate = self.verifier.identify(attempt).await?;
        access_log::note_caller(candidate.identity());
        if !candidate.identity().scopes().covers(&Scope::VERIFY) {
            return Err(self.verifier.refuse(Some(candidate), lacks_verify_scope()));
        }
        Ok(candidate.identity().clone())
    }
}

fn lacks_verify_scope() -> Rejection {
    Rejection::insufficient_scope([Scope::VERIFY].into_iter().collect())
}
