use std::sync::Arc;

use axum::Json;
use http::StatusCode;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;
use wardkey_manage::{
    Changed, NewService, Page, PageRequest, Service, ServicePatch, Usage, UsageQuery,
};

use super::acting::Acting;
use super::reply::{CreatedResult, JsonResult};
use crate::api::state::ApiState;
use crate::common::extract::{JsonBody, Params, Query};

pub(super) fn routes() -> OpenApiRouter<Arc<ApiState>> {
    OpenApiRouter::new()
        .routes(routes!(create_service, list_services))
        .routes(routes!(update_service, remove_service))
        .routes(routes!(service_usage))
}

/// Add a service. Only for operators.
#[utoipa::path(
    post, path = "/v1/services", tag = "services",
    request_body = NewService,
    responses((status = CREATED, body = Service)),
)]
async fn create_service(
    Acting(manager): Acting,
    JsonBody(new): JsonBody<NewService>,
) -> CreatedResult<Service> {
    Ok((
        StatusCode::CREATED,
        Json(manager.services().create(new).await?),
    ))
}

/// List the services that the caller may grant.
#[utoipa::path(
    get, path = "/v1/services", tag = "services",
    params(PageRequest),
    responses((status = OK, body = Page<Service>)),
)]
async fn list_services(
    Acting(manager): Acting,
    Query(page): Query<PageRequest>,
) -> JsonResult<Page<Service>> {
    Ok(Json(manager.services().list(page).await?))
}

/// Edit a service. Only for operators.
#[utoipa::path(
    patch, path = "/v1/services/{name}", tag = "services",
    params(("name" = String, Path)), request_body = ServicePatch,
    responses((status = OK, body = Changed<Service>)),
)]
async fn update_service(
    Acting(manager): Acting,
    path: Params,
    JsonBody(patch): JsonBody<ServicePatch>,
) -> JsonResult<Changed<Service>> {
    Ok(Json(
        manager.services().update(path.get("name"), patch).await?,
    ))
}

/// Remove a service and its grants. Only for operators.
#[utoipa::path(
    delete, path = "/v1/services/{name}", tag = "services",
    params(("name" = String, Path)),
    responses((status = OK, body = Changed<Service>)),
)]
async fn remove_service(Acting(manager): Acting, path: Params) -> JsonResult<Changed<Service>> {
    Ok(Json(manager.services().remove(path.get("name")).await?))
}

/// Everyone's requests for a service. Only for operators.
#[utoipa::path(
    get, path = "/v1/services/{name}/usage", tag = "services",
    params(("name" = String, Path), UsageQuery),
    responses((status = OK, body = Usage)),
)]
async fn service_usage(
    Acting(manager): Acting,
    path: Params,
    Query(query): Query<UsageQuery>,
) -> JsonResult<Usage> {
    Ok(Json(
        manager.services().usage(path.get("name"), query).await?,
    ))
}
