//! What holding a key's secret is enough for: delegating it, and reporting it leaked.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Request, State};
use http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wardkey_core::internal::PrincipalExt;
use wardkey_core::{Code, Principal, Rejection, Scope};
use wardkey_manage::{Caller, Delegation, ErrorKind, IssuedKey};

use super::state::ApiState;
use crate::common::extract::{MAX_BODY, parse_json, read_body};
use crate::common::problem::Problem;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Leak {
    /// The secret to end.
    key: String,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Accepted {
    accepted: bool,
}

/// Mint a short-lived key with some of the caller's rights. Needs `wardkey:delegate`.
#[utoipa::path(
    post, path = "/v1/delegate", tag = "verification",
    request_body = Delegation, responses((status = CREATED, body = IssuedKey)),
)]
pub(crate) async fn delegate(
    State(state): State<Arc<ApiState>>,
    who: Principal,
    request: Request,
) -> Result<(StatusCode, Json<IssuedKey>), Problem> {
    if !who.scopes().covers(&Scope::DELEGATE) {
        who.record_refusal(Code::InsufficientScope);
        return Err(Rejection::insufficient_scope([Scope::DELEGATE].into_iter().collect()).into());
    }
    let (parts, body) = request.into_parts();
    let input = parse_json(&parts.headers, &read_body(body, MAX_BODY).await?)?;
    let manager = state
        .manager()
        .acting_as(Caller::owner(who.owner().clone()).with_address(state.client_address(&parts)));
    let issued = manager.keys().delegate(&who, input).await;
    if issued
        .as_ref()
        .is_err_and(|error| error.kind() == ErrorKind::Forbidden)
    {
        who.record_refusal(Code::InsufficientScope);
    }
    Ok((StatusCode::CREATED, Json(issued?)))
}

/// End a leaked secret. The answer is the same whether or not it existed.
#[utoipa::path(
    post, path = "/v1/revoke", tag = "verification", security(()),
    request_body = Leak, responses((status = ACCEPTED, body = Accepted)),
)]
pub(crate) async fn revoke(
    State(state): State<Arc<ApiState>>,
    request: Request,
) -> Result<(StatusCode, Json<Accepted>), Problem> {
    let (parts, body) = state.read_public(request).await?;
    let leak: Leak = parse_json(&parts.headers, &body)?;
    let _permit = state.leak_reports().acquire().await?;
    let manager = state
        .manager()
        .acting_as(Caller::operator("leak-report").with_address(state.client_address(&parts)));
    manager.keys().revoke_secret(&leak.key).await?;
    Ok((StatusCode::ACCEPTED, Json(Accepted { accepted: true })))
}
