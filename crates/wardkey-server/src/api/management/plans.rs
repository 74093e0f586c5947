use std::sync::Arc;

use axum::Json;
use http::StatusCode;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;
use wardkey_manage::{Changed, NewPlan, Page, PageRequest, Plan, PlanPatch};

use super::acting::Acting;
use super::reply::{CreatedResult, JsonResult};
use crate::api::state::ApiState;
use crate::common::extract::{JsonBody, Params, Query};

pub(super) fn routes() -> OpenApiRouter<Arc<ApiState>> {
    OpenApiRouter::new()
        .routes(routes!(create_plan, list_plans))
        .routes(routes!(get_plan, update_plan, remove_plan))
}

/// Add a plan. Only for operators.
#[utoipa::path(
    post, path = "/v1/plans", tag = "plans",
    request_body = NewPlan,
    responses((status = CREATED, body = Changed<Plan>)),
)]
async fn create_plan(
    Acting(manager): Acting,
    JsonBody(new): JsonBody<NewPlan>,
) -> CreatedResult<Changed<Plan>> {
    Ok((
        StatusCode::CREATED,
        Json(manager.plans().create(new).await?),
    ))
}

/// List plans. Only for operators.
#[utoipa::path(
    get, path = "/v1/plans", tag = "plans",
    params(PageRequest),
    responses((status = OK, body = Page<Plan>)),
)]
async fn list_plans(
    Acting(manager): Acting,
    Query(page): Query<PageRequest>,
) -> JsonResult<Page<Plan>> {
    Ok(Json(manager.plans().list(page).await?))
}

/// Show a plan. Only for operators.
#[utoipa::path(
    get, path = "/v1/plans/{name}", tag = "plans",
    params(("name" = String, Path)),
    responses((status = OK, body = Plan)),
)]
async fn get_plan(Acting(manager): Acting, path: Params) -> JsonResult<Plan> {
    Ok(Json(manager.plans().get(path.get("name")).await?))
}

/// Edit a plan, for every owner on it. Only for operators.
#[utoipa::path(
    patch, path = "/v1/plans/{name}", tag = "plans",
    params(("name" = String, Path)), request_body = PlanPatch,
    responses((status = OK, body = Changed<Plan>)),
)]
async fn update_plan(
    Acting(manager): Acting,
    path: Params,
    JsonBody(patch): JsonBody<PlanPatch>,
) -> JsonResult<Changed<Plan>> {
    Ok(Json(manager.plans().update(path.get("name"), patch).await?))
}

/// Remove a plan that no owner has been given. Only for operators.
#[utoipa::path(
    delete, path = "/v1/plans/{name}", tag = "plans",
    params(("name" = String, Path)),
    responses((status = OK, body = Changed<Plan>)),
)]
async fn remove_plan(Acting(manager): Acting, path: Params) -> JsonResult<Changed<Plan>> {
    Ok(Json(manager.plans().remove(path.get("name")).await?))
}
