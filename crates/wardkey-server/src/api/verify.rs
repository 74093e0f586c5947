//! The routes that say whose a credential is.

use std::net::IpAddr;
use std::sync::Arc;

use axum::Json;
use axum::extract::{Request, State};
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;
use wardkey_core::internal::contains_key;
use wardkey_core::{Identity, Principal, ScopeSet};
use wardkey_tower::internal::write_expiry;
use wardkey_verify::internal::{Asked, ends_soon_at, for_service};
use wardkey_verify::{Admission, Attempt};

use super::holder;
use super::state::ApiState;
use crate::common::access_log;
use crate::common::extract::parse_json;
use crate::common::problem::Problem;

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

pub(crate) fn whoami_route() -> OpenApiRouter<Arc<ApiState>> {
    OpenApiRouter::new().routes(routes!(whoami))
}

pub(crate) fn delegate_route() -> OpenApiRouter<Arc<ApiState>> {
    OpenApiRouter::new().routes(routes!(holder::delegate))
}

/// Routes that need no credential of their own.
pub(crate) fn public_routes() -> OpenApiRouter<Arc<ApiState>> {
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
async fn verify(State(state): State<Arc<ApiState>>, request: Request) -> Result<Response, Problem> {
    let admission = admit(&state, request).await.map_err(Problem::not_valid)?;
    let mut response = Json(Verified {
        valid: true,
        identity: admission.principal(),
    })
    .into_response();
    write_expiry(ends_soon_at(&admission), response.headers_mut());
    if let Some(rate) = admission.rate() {
        rate.write_headers(response.headers_mut());
    }
    Ok(response)
}

async fn admit(state: &ApiState, request: Request) -> Result<Admission, Problem> {
    let (parts, body) = state.read_public(request).await?;
    state.check_signature(&parts, &body).await?;
    let input: VerifyRequest = parse_json(&parts.headers, &body)?;
    let scopes = input.scopes.unwrap_or_default();
    // A refusal would repeat the scopes.
    if scopes.iter().any(|scope| contains_key(scope.as_str())) {
        let problem = Problem::invalid("`scopes` holds a secret key; leave it out");
        return Err(problem.in_field(Some("scopes")));
    }
    let address = match input.ip {
        Some(address) => {
            state.require_verify_scope(parts).await?;
            Some(address)
        }
        None => state.client_address(&parts),
    };
    let asked = input.service.as_deref().map(Asked::Unchecked);
    let mut attempt = Attempt::new(&input.key)
        .bearer(true)
        .address(address)
        .report_rate(true)
        .cost(input.cost.map_or(1, Into::into));
    if let Some(asked) = &asked {
        attempt = for_service(attempt, asked);
    }
    let verifier = state.verifier();
    let candidate = verifier.identify(attempt).await?;
    access_log::note_caller(candidate.identity());
    // Only a request that passes is charged.
    if let Err(rejection) = candidate
        .identity()
        .require(&scopes, input.service.as_deref())
    {
        return Err(verifier.refuse(Some(candidate), rejection).into());
    }
    Ok(verifier.admit(candidate).await?)
}
