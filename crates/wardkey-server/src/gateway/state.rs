//! The state of the gateway and forward-auth, and the one decision that both take.

use std::net::IpAddr;
use std::sync::Arc;

use http::request::Parts;
use http::{Request, StatusCode};
use wardkey_core::internal::{AudienceRule, PrincipalExt, canonical_name};
use wardkey_core::{Code, Principal, RateStatus, Rejection};
use wardkey_tower::internal::CredentialsExt;
use wardkey_tower::{ClientAddress, Credential, Credentials};
use wardkey_verify::Verifier;
use wardkey_verify::internal::{
    Asked, VerifierExt, charge_more, ends_soon_at, for_audience, for_service,
};

use super::access::{Access, Authorized, RequestLine, ServiceRequest};
use super::config::ServiceConfig;
use super::table::ServiceTable;
use crate::common::access_log;
use crate::common::edge::Edge;

#[derive(Clone, Debug)]
pub(crate) struct GatewayState {
    verifier: Verifier,
    address: ClientAddress,
    credentials: Credentials,
    /// The canonical names of the headers in `credentials`.
    credential_headers: Arc<[String]>,
    services: ServiceTable,
    public_url: Option<String>,
    edge: Edge,
}

impl GatewayState {
    pub(crate) fn new(
        verifier: Verifier,
        address: ClientAddress,
        credentials: Credentials,
        services: ServiceTable,
        public_url: Option<String>,
        edge: Edge,
    ) -> Self {
        Self {
            verifier,
            address,
            credential_headers: credentials
                .header_names()
                .map(|name| canonical_name(name).into_owned())
                .collect(),
            credentials,
            services,
            public_url,
            edge,
        }
    }

    pub(super) fn verifier(&self) -> &Verifier {
        &self.verifier
    }

    pub(super) fn services(&self) -> &ServiceTable {
        &self.services
    }

    pub(super) fn public_url(&self) -> Option<&str> {
        self.public_url.as_deref()
    }

    pub(super) fn edge(&self) -> &Edge {
        &self.edge
    }

    pub(super) fn credentials(&self) -> &Credentials {
        &self.credentials
    }

    pub(super) fn credential_headers(&self) -> &Arc<[String]> {
        &self.credential_headers
    }

    /// Finds the credential in the headers, or in the query of any description of the request.
    pub(super) fn find_credential<'a>(
        &self,
        request_lines: &[Option<RequestLine<'a>>],
        request: &'a Request<()>,
    ) -> Result<Option<Credential<'a>>, Rejection> {
        let queries = request_lines.iter().flatten().map(|line| line.query);
        queries
            .chain([request.uri().query()])
            .map(|query| self.credentials.find_with_query(request.headers(), query))
            .find_map(Result::transpose)
            .transpose()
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
        self.decide(&service_request, request)
            .await
            .map_err(|rejection| {
                let can_sign_in = self.verifier.issuers().next().is_some();
                match rejection.status() {
                    StatusCode::UNAUTHORIZED if can_sign_in => {
                        service_request.suggest_scopes(rejection, request.headers())
                    }
                    _ => rejection,
                }
            })
    }

    async fn decide(
        &self,
        service_request: &ServiceRequest<'_>,
        request: &Request<()>,
    ) -> Result<Access, Rejection> {
        let headers = request.headers();
        let extensions = request.extensions();
        let configured = service_request.config.map(ServiceConfig::name);
        if let Some(name) = configured {
            access_log::note_service(name);
        }
        let address = || self.address.find(headers, extensions);

        // A Layer in front has charged the request already, but knew neither the service's
        // audience nor the rule's cost.
        if let Some(who) = extensions.get::<Principal>()
            && self.verifier.has_admitted(who)
        {
            who.note_address(address());
            match configured {
                Some(name) => who.bill().count_toward(name),
                None => who.bill().note_ungranted(service_request.service),
            }
            if let Some(token) = who.subject().token()
                && let rule @ AudienceRule::Only(_) = service_request.audience_rule()
                && !rule.allows(&token.audiences)
            {
                return Err(who.reject(Code::InvalidToken));
            }
            let authorized = service_request
                .authorize(who, headers)
                .inspect_err(|rejection| who.record_refusal(rejection.code()))?;
            who.count_toward(&authorized.permit);
            return charge_rules(who.clone(), None, authorized).await;
        }

        let credential = self
            .find_credential(service_request.request_lines, request)
            .and_then(|found| found.ok_or(Code::MissingCredentials.into()))
            .map_err(|rejection| self.verifier.refuse_for_service(configured, rejection))?;
        let asked = configured.map_or(Asked::Unchecked(service_request.service), Asked::Configured);
        let attempt = for_service(credential.attempt(), &asked)
            .address_with(&address)
            .report_rate(true);
        let audience = || service_request.audience_rule();
        let candidate = self
            .verifier
            .identify(for_audience(attempt, &audience))
            .await?;
        let authorized = match service_request.authorize(candidate.identity(), headers) {
            Ok(authorized) => authorized,
            Err(rejection) => return Err(self.verifier.refuse(Some(candidate), rejection)),
        };
        let admission = self.verifier.admit(candidate.cost(authorized.cost)).await?;
        let rate = admission.rate();
        let key_ends_at = ends_soon_at(&admission);
        let access = charge_rules(admission.into_principal(), rate, authorized).await?;
        Ok(Access {
            key_ends_at,
            ..access
        })
    }
}

/// Charges an admitted request whatever its rules ask that it has not yet paid. `rate` is what is
/// left of the caller's own limits.
async fn charge_rules(
    who: Principal,
    rate: Option<RateStatus>,
    authorized: Authorized,
) -> Result<Access, Rejection> {
    let Authorized {
        permit,
        cost,
        routes,
    } = authorized;
    let admission = charge_more(who, cost, routes).await?;
    let rates = rate.into_iter().chain(admission.rate());
    let rate = rates.min_by_key(|rate| rate.remaining);
    let mut who = admission.into_principal();
    who.uses(&permit);
    Ok(Access {
        who,
        permit,
        rate,
        key_ends_at: None,
    })
}
