//! The routes that say what is left of a caller's limits, and that charge a cost afterwards.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Request, State};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;
use wardkey_core::{KeyId, LevelStatus, Principal};
use wardkey_manage::Charged;
use wardkey_manage::internal::LevelStatusSchema;

use super::state::ApiState;
use crate::common::extract::{MAX_BODY, parse_json, read_body};
use crate::common::problem::Problem;

#[derive(Serialize, ToSchema)]
struct Limits {
    /// Each level that limits the caller, from their key up to their owner.
    #[schema(value_type = Vec<LevelStatusSchema>)]
    levels: Vec<LevelStatus>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Charge {
    /// The key that made the request.
    #[schema(value_type = String)]
    key_id: KeyId,
    /// The units to add to what the request has cost.
    #[schema(maximum = 1_000_000_000_000_000_u64)]
    units: u64,
    /// Your id for the request. For a day, a repeat for the same key charges nothing.
    #[schema(min_length = 1, max_length = 255)]
    request_id: String,
}

pub(crate) fn limits_route() -> OpenApiRouter<Arc<ApiState>> {
    OpenApiRouter::new().routes(routes!(limits))
}

pub(crate) fn charge_route() -> OpenApiRouter<Arc<ApiState>> {
    OpenApiRouter::new().routes(routes!(charge))
}

/// The caller's limits at each level, with what is left. This costs nothing.
#[utoipa::path(get, path = "/v1/limits", tag = "verification", responses((status = OK, body = Limits)))]
async fn limits(who: Principal) -> Result<Json<Limits>, Problem> {
    let levels = who.limits().await?;
    Ok(Json(Limits { levels }))
}

/// Add a cost to a key's quotas after its request. Needs `wardkey:verify`.
#[utoipa::path(
    post, path = "/v1/charge", tag = "verification",
    request_body = Charge, responses((status = OK, body = Charged)),
)]
async fn charge(
    State(state): State<Arc<ApiState>>,
    request: Request,
) -> Result<Json<Charged>, Problem> {
    let (parts, body) = request.into_parts();
    state.require_verify_scope(parts.clone()).await?;
    let body = read_body(body, MAX_BODY).await?;
    state.check_signature(&parts, &body).await?;
    let input: Charge = parse_json(&parts.headers, &body)?;
    let keys = state.manager().keys();
    Ok(Json(
        keys.charge(&input.key_id, input.units, &input.request_id)
            .await?,
    ))
}
