//! The routes that say whose a credential is.

use std::net::IpAddr;

use axum::Json;
use axum::extract::{Request, State};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http::request::Parts;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;
use wardkey_core::internal::contains_key;
use wardkey_core::{Identity, Principal, Rejection, Scope, ScopeSet};

use wardkey_verify::{Admission, Attempt};

use super::holder;
use crate::common::extract::{MAX_BODY, parse_json, read_body};
use crate::common::problem::Problem;
use crate::routers::{Routers, Shared};

/// Who a caller is and what they hold.
#[derive(ToSchema)]
#[schema(as = Identity, rename_all = "camelCase")]
#[expect(dead_code, reason = "the schema of a type from a crate without utoipa")]
struct IdentitySchema {
    /// `key`, `agent`, `user` or `static`.
    kind: String,
    owner: String,
    email: Option<String>,
    key_id: Option<String>,
    agent_id: Option<String>,
    scopes: Vec<String>,
    services: Vec<String>,
    #[schema(value_type = Object)]
    metadata: (),
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct VerifyRequest {
    /// The key to check.
    key: String,
    /// Scopes that it must all hold.
    #[schema(value_type = Option<Vec<String>>)]
    scopes: Option<ScopeSet>,
    /// A service that it must be granted.
    service: Option<String>,
    /// The address that presented it. Needs a caller with `wardkey:verify`.
    #[schema(value_type = Option<String>)]
    ip: Option<IpAddr>,
    /// The units of quota that the request costs; 1 unless given.
    #[schema(value_type = Option<u32>, minimum = 1)]
    cost: Option<std::num::NonZeroU32>,
}

#[derive(Serialize, ToSchema)]
struct Verified<'a> {
    valid: bool,
    #[serde(flatten)]
    #[schema(value_type = IdentitySchema)]
    identity: &'a Identity,
}

pub(crate) fn whoami_route() -> OpenApiRouter<Shared> {
    OpenApiRouter::new().routes(routes!(whoami))
}

pub(crate) fn delegate_route() -> OpenApiRouter<Shared> {
    OpenApiRouter::new().routes(routes!(holder::delegate))
}

/// Routes that need no credential of their own.
pub(crate) fn public_routes() -> OpenApiRouter<Shared> {
    OpenApiRouter::new()
        .routes(routes!(verify))
        .routes(routes!(holder::revoke))
}

/// Who the caller is.
#[utoipa::path(get, path = "/v1/whoami", tag = "verification", responses((status = OK, body = IdentitySchema)))]
async fn whoami(who: Principal) -> Json<Principal> {
    Json(who)
}

/// Check a key, and charge its limits.
#[utoipa::path(
    post, path = "/v1/verify", tag = "verification", request_body = VerifyRequest,
    security((), ("bearer" = []), ("apiKey" = [])), responses((status = OK, body = Verified)),
)]
async fn verify(State(shared): State<Shared>, request: Request) -> Result<Response, Problem> {
    let admission = decide(&shared, request).await.map_err(Problem::not_valid)?;
    let mut response = Json(Verified {
        valid: true,
        identity: admission.principal(),
    })
    .into_response();
    if let Some(rate) = admission.rate() {
        rate.write_headers(response.headers_mut());
    }
    Ok(response)
}

async fn decide(shared: &Routers, request: Request) -> Result<Admission, Problem> {
    let (parts, body) = shared.read_public(request).await?;
    if let Some(signing) = &shared.signing {
        signing.check(&shared.verifier, &parts, &body).await?;
    }
    let asked: VerifyRequest = parse_json(&parts.headers, &body)?;
    let scopes = asked.scopes.unwrap_or_default();
    // A refusal would repeat the scopes.
    if scopes.iter().any(|scope| contains_key(scope.as_str())) {
        let problem = Problem::invalid("`scopes` holds a secret key; leave it out");
        return Err(problem.in_field(Some("scopes")));
    }
    let address = match asked.ip {
        Some(address) => shared
            .require_verifier(parts)
            .await
            .map(|_| Some(address))?,
        None => shared.client(&parts),
    };
    let attempt = Attempt::new(&asked.key)
        .bearer(true)
        .address(address)
        .report_rate(true)
        .cost(asked.cost.map_or(1, Into::into));
    let needs = |who: &Identity| who.require(&scopes, asked.service.as_deref());
    Ok(shared.admit_if(attempt, needs).await?.0)
}

impl Routers {
    /// Verifies a credential, and charges it only if `allows` passes its holder.
    pub(crate) async fn admit_if<T>(
        &self,
        attempt: Attempt<'_>,
        allows: impl FnOnce(&Identity) -> Result<T, Rejection>,
    ) -> Result<(Admission, T), Rejection> {
        let candidate = self.verifier.identify(attempt).await?;
        match allows(candidate.identity()) {
            Ok(proof) => Ok((self.verifier.admit(candidate).await?, proof)),
            Err(rejection) => Err(self.verifier.refuse(Some(candidate), rejection)),
        }
    }

    /// Checks the signature of a request to whoami or forward-auth, if those need one.
    pub(crate) async fn require_signature(&self, request: Request) -> Result<Request, Problem> {
        match &self.signing {
            Some(signing) => signing.check_if_all_routes(&self.verifier, request).await,
            None => Ok(request),
        }
    }

    /// Charges a public route's request to its address, and reads its body.
    pub(crate) async fn read_public(&self, request: Request) -> Result<(Parts, Bytes), Problem> {
        let (parts, body) = request.into_parts();
        if let Some(limit) = &self.request_limit {
            limit
                .charge(self.client(&parts))
                .map_err(|it| self.verifier.refuse(None, it))?;
        }
        Ok((parts, read_body(body, MAX_BODY).await?))
    }

    /// Passes only a caller with `wardkey:verify`.
    pub(crate) async fn require_verifier(&self, request: Parts) -> Result<Identity, Rejection> {
        let lacking = || Rejection::insufficient_scope([Scope::VERIFY].into_iter().collect());
        let holds = |who: &Identity| {
            who.scopes()
                .covers(&Scope::VERIFY)
                .then_some(())
                .ok_or_else(lacking)
        };
        if let Some(who) = request
            .extensions
            .get()
            .filter(|who| self.verifier.has_admitted(who))
        {
            return holds(who).map(|()| Identity::clone(who));
        }
        let address = self.client(&request);
        let request = http::Request::from_parts(request, ());
        let credential = self.credentials.find(&request)?.ok_or_else(lacking)?;
        let candidate = self
            .verifier
            .identify(credential.attempt().address(address))
            .await?;
        // Nothing is charged: the request is on behalf of another key.
        match holds(candidate.identity()) {
            Ok(()) => Ok(candidate.identity().clone()),
            Err(rejection) => Err(self.verifier.refuse(Some(candidate), rejection)),
        }
    }
}
