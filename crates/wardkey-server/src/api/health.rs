use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::state::ApiState;
use crate::common::problem::Problem;

#[derive(Serialize, ToSchema)]
struct Health {
    status: &'static str,
}

pub(crate) fn routes() -> OpenApiRouter<Arc<ApiState>> {
    OpenApiRouter::new()
        .routes(routes!(healthz))
        .routes(routes!(readyz))
}

/// Whether the process is running.
#[utoipa::path(get, path = "/healthz", tag = "health", security(()), responses((status = OK, body = Health)))]
async fn healthz() -> Json<Health> {
    Json(Health { status: "ok" })
}

/// Whether the node holds its lease.
#[utoipa::path(get, path = "/readyz", tag = "health", security(()), responses((status = OK, body = Health)))]
async fn readyz(State(state): State<Arc<ApiState>>) -> Result<Json<Health>, Problem> {
    if state.verifier().is_ready() {
        return Ok(healthz().await);
    }
    let detail = "the node holds no lease, as it cannot reach its store";
    Err(Problem::new(
        http::StatusCode::SERVICE_UNAVAILABLE,
        "unavailable",
        detail,
    ))
}
