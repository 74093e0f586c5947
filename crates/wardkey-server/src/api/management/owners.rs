use std::sync::Arc;

use axum::Json;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;
use wardkey_manage::{Changed, Owner, OwnerData, OwnerPatch, Page, PageRequest, Usage, UsageQuery};

use super::acting::Acting;
use super::keys::Refill;
use super::reply::JsonResult;
use crate::api::state::ApiState;
use crate::common::extract::{JsonBody, Params, Query};

pub(super) fn routes() -> OpenApiRouter<Arc<ApiState>> {
    OpenApiRouter::new()
        .routes(routes!(list_owners))
        .routes(routes!(get_owner, update_owner, erase_owner))
        .routes(routes!(refill_owner))
        .routes(routes!(owner_usage))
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

/// Set an owner's email, plan or limits, or suspend them. Only for operators.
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

/// Start an owner's quota afresh. Only for operators.
#[utoipa::path(
    post, path = "/v1/owners/{id}/refill", tag = "owners",
    params(("id" = String, Path)), request_body = Refill,
    responses((status = OK, body = Changed<Owner>)),
)]
async fn refill_owner(
    Acting(manager): Acting,
    path: Params,
    _: JsonBody<Refill>,
) -> JsonResult<Changed<Owner>> {
    Ok(Json(manager.owners().refill(path.get("id")).await?))
}

/// The requests of all an owner's keys and tokens, by time and outcome.
#[utoipa::path(
    get, path = "/v1/owners/{id}/usage", tag = "owners",
    params(("id" = String, Path), UsageQuery),
    responses((status = OK, body = Usage)),
)]
async fn owner_usage(
    Acting(manager): Acting,
    path: Params,
    Query(query): Query<UsageQuery>,
) -> JsonResult<Usage> {
    Ok(Json(manager.owners().usage(path.get("id"), query).await?))
}
