use std::sync::Arc;

use axum::Json;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;
use wardkey_manage::{AuditEntry, AuditFilter, Node, Page, PageRequest};

use super::acting::Acting;
use super::reply::JsonResult;
use crate::api::state::ApiState;
use crate::common::extract::Listing;

pub(super) fn routes() -> OpenApiRouter<Arc<ApiState>> {
    OpenApiRouter::new()
        .routes(routes!(list_audit))
        .routes(routes!(list_nodes))
}

/// The audit trail.
#[utoipa::path(
    get, path = "/v1/audit", tag = "operations",
    params(AuditFilter, PageRequest),
    responses((status = OK, body = Page<AuditEntry>)),
)]
async fn list_audit(
    Acting(manager): Acting,
    Listing { filter, page }: Listing<AuditFilter>,
) -> JsonResult<Page<AuditEntry>> {
    Ok(Json(manager.audit(filter, page).await?))
}

/// Each node's lease and lag. Only for operators.
#[utoipa::path(
    get, path = "/v1/nodes", tag = "operations",
    responses((status = OK, body = Page<Node>)),
)]
async fn list_nodes(Acting(manager): Acting) -> JsonResult<Page<Node>> {
    Ok(Json(manager.nodes().await?))
}
