use std::sync::Arc;

use axum::Json;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;
use wardkey_manage::{Changed, Owner, OwnerData, OwnerPatch, Page, PageRequest};

use super::acting::Acting;
use super::reply::JsonResult;
use crate::api::state::ApiState;
use crate::common::extract::{JsonBody, Params, Query};

pub(super) fn routes() -> OpenApiRouter<Arc<ApiState>> {
    OpenApiRouter::new()
        .routes(routes!(list_owners))
        .routes(routes!(get_owner, update_owner, erase_owner))
}

/// List owners. Only for operators.
#[utoipa::path(
    get, path = "/v1/owners", tag = "owners",
    params(PageRequest),
    responses((status = OK, body = Page<Owner>)),
)]
async fn list_owners(
    Acting(manager): Acting,
    Query(page): Query<PageRequest>,
) -> JsonResult<Page<Owner>> {
    Ok(Json(manager.owners().list(page).await?))
}

/// All that is held on an owner.
#[utoipa::path(
    get, path = "/v1/owners/{id}", tag = "owners",
    params(("id" = String, Path)),
    responses((status = OK, body = OwnerData)),
)]
async fn get_owner(Acting(manager): Acting, path: Params) -> JsonResult<OwnerData> {
    Ok(Json(manager.owners().data(path.get("id")).await?))
}

/// Set an owner's email, or suspend them. Only for operators.
#[utoipa::path(
    patch, path = "/v1/owners/{id}", tag = "owners",
    params(("id" = String, Path)), request_body = OwnerPatch,
    responses((status = OK, body = Changed<Owner>)),
)]
async fn update_owner(
    Acting(manager): Acting,
    path: Params,
    JsonBody(patch): JsonBody<OwnerPatch>,
) -> JsonResult<Changed<Owner>> {
    Ok(Json(manager.owners().update(path.get("id"), patch).await?))
}

/// Erase an owner with their keys, agents and usage. Only for operators.
#[utoipa::path(
    delete, path = "/v1/owners/{id}", tag = "owners",
    params(("id" = String, Path)),
    responses((status = OK, body = Changed<Owner>)),
)]
async fn erase_owner(Acting(manager): Acting, path: Params) -> JsonResult<Changed<Owner>> {
    Ok(Json(manager.owners().erase(path.get("id")).await?))
}
