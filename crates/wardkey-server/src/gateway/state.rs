//! The state of the gateway and forward-auth, and the one decision that both take.

use std::net::IpAddr;

use http::Request;
use http::request::Parts;
use wardkey_core::internal::PrincipalExt;
use wardkey_core::{Code, Principal, Rejection};
use wardkey_tower::{ClientAddress, Credentials};
use wardkey_verify::Verifier;
use wardkey_verify::internal::raise_cost;

use super::access::{Access, ServiceRequest};
use super::table::ServiceTable;

#[derive(Clone, Debug)]
pub(crate) struct GatewayState {
    verifier: Verifier,
    address: ClientAddress,
    credentials: Credentials,
    services: ServiceTable,
}

impl GatewayState {
    pub(crate) fn new(verifier: Verifier, address: ClientAddress, services: ServiceTable) -> Self {
        Self {
            verifier,
            address,
            credentials: Credentials::default(),
            services,
        }
    }

    pub(super) fn verifier(&self) -> &Verifier {
        &self.verifier
    }

    pub(super) fn services(&self) -> &ServiceTable {
        &self.services
    }

    pub(super) fn client_address(&self, request: &Parts) -> Option<IpAddr> {
        self.address.find(&request.headers, &request.extensions)
    }

    /// Authenticates and authorizes the request. Only a request that passes is charged.
    pub(super) async fn admit(
        &self,
        service_request: ServiceRequest<'_>,
        request: &Request<()>,
    ) -> Result<Access, Rejection> {
        let headers = request.headers();
        let extensions = request.extensions();

        // A Layer in front has charged the request already, but did not know the rule's cost.
        if let Some(who) = extensions.get::<Principal>()
            && self.verifier.has_admitted(who)
        {
            let (permit, cost) = service_request
                .authorize(who, headers)
                .inspect_err(|rejection| who.record_refusal(rejection.code()))?;
            let mut who = raise_cost(who.clone(), cost).await?.into_principal();
            who.uses(&permit);
            return Ok(Access {
                who,
                permit,
                rate: None,
            });
        }

        let credential = match self.credentials.find(request) {
            Ok(Some(credential)) => credential,
            Ok(None) => return Err(self.verifier.refuse(None, Code::MissingCredentials.into())),
            Err(rejection) => return Err(self.verifier.refuse(None, rejection)),
        };
        let address = || self.address.find(headers, extensions);
        let attempt = credential
            .attempt()
            .address_with(&address)
            .report_rate(true);
        let candidate = self.verifier.identify(attempt).await?;
        let (permit, cost) = match service_request.authorize(candidate.identity(), headers) {
            Ok(passed) => passed,
            Err(rejection) => return Err(self.verifier.refuse(Some(candidate), rejection)),
        };
        let admission = self.verifier.admit(candidate.cost(cost)).await?;
        let rate = admission.rate();
        let mut who = admission.into_principal();
        who.uses(&permit);
        Ok(Access { who, permit, rate })
    }
}
