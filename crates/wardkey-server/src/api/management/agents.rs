use std::sync::Arc;

use axum::Json;
use http::StatusCode;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;
use wardkey_manage::{
    Agent, AgentFilter, AgentPatch, Changed, IssuedAgent, NewAgent, Page, PageRequest, Usage,
    UsageQuery,
};

use super::acting::Acting;
use super::reply::{CreatedResult, JsonResult};
use crate::api::state::ApiState;
use crate::common::extract::{JsonBody, Listing, Params, Query};

pub(super) fn routes() -> OpenApiRouter<Arc<ApiState>> {
    OpenApiRouter::new()
        .routes(routes!(create_agent, list_agents))
        .routes(routes!(get_agent, update_agent, retire_agent))
        .routes(routes!(grant_service, ungrant_service))
        .routes(routes!(agent_usage))
}

/// Create an agent with its first key. The secret is in this response only.
#[utoipa::path(
    post, path = "/v1/agents", tag = "agents",
    request_body = NewAgent,
    responses((status = CREATED, body = IssuedAgent)),
)]
async fn create_agent(
    Acting(manager): Acting,
    JsonBody(new): JsonBody<NewAgent>,
) -> CreatedResult<IssuedAgent> {
    Ok((
        StatusCode::CREATED,
        Json(manager.agents().create(new).await?),
    ))
}

/// List agents.
#[utoipa::path(
    get, path = "/v1/agents", tag = "agents",
    params(AgentFilter, PageRequest),
    responses((status = OK, body = Page<Agent>)),
)]
async fn list_agents(
    Acting(manager): Acting,
    Listing { filter, page }: Listing<AgentFilter>,
) -> JsonResult<Page<Agent>> {
    Ok(Json(manager.agents().list(filter, page).await?))
}

/// Show an agent.
#[utoipa::path(
    get, path = "/v1/agents/{id}", tag = "agents",
    params(("id" = String, Path)),
    responses((status = OK, body = Agent)),
)]
async fn get_agent(Acting(manager): Acting, path: Params) -> JsonResult<Agent> {
    Ok(Json(manager.agents().get(path.get("id")).await?))
}

/// Edit an agent.
#[utoipa::path(
    patch, path = "/v1/agents/{id}", tag = "agents",
    params(("id" = String, Path)), request_body = AgentPatch,
    responses((status = OK, body = Changed<Agent>)),
)]
async fn update_agent(
    Acting(manager): Acting,
    path: Params,
    JsonBody(patch): JsonBody<AgentPatch>,
) -> JsonResult<Changed<Agent>> {
    Ok(Json(manager.agents().update(path.get("id"), patch).await?))
}

/// Retire an agent and revoke its keys. Its history is kept.
#[utoipa::path(
    delete, path = "/v1/agents/{id}", tag = "agents",
    params(("id" = String, Path)),
    responses((status = OK, body = Changed<Agent>)),
)]
async fn retire_agent(Acting(manager): Acting, path: Params) -> JsonResult<Changed<Agent>> {
    Ok(Json(manager.agents().retire(path.get("id")).await?))
}

/// Let an agent reach a service.
#[utoipa::path(
    put, path = "/v1/agents/{id}/services/{name}", tag = "agents",
    params(("id" = String, Path), ("name" = String, Path)),
    responses((status = OK, body = Changed<Agent>)),
)]
async fn grant_service(Acting(manager): Acting, path: Params) -> JsonResult<Changed<Agent>> {
    Ok(Json(
        manager
            .agents()
            .grant(path.get("id"), path.get("name"))
            .await?,
    ))
}

/// Take a service away from an agent.
#[utoipa::path(
    delete, path = "/v1/agents/{id}/services/{name}", tag = "agents",
    params(("id" = String, Path), ("name" = String, Path)),
    responses((status = OK, body = Changed<Agent>)),
)]
async fn ungrant_service(Acting(manager): Acting, path: Params) -> JsonResult<Changed<Agent>> {
    Ok(Json(
        manager
            .agents()
            .ungrant(path.get("id"), path.get("name"))
            .await?,
    ))
}

/// The requests of all an agent's keys, by time, outcome and service.
#[utoipa::path(
    get, path = "/v1/agents/{id}/usage", tag = "agents",
    params(("id" = String, Path), UsageQuery),
    responses((status = OK, body = Usage)),
)]
async fn agent_usage(
    Acting(manager): Acting,
    path: Params,
    Query(query): Query<UsageQuery>,
) -> JsonResult<Usage> {
    Ok(Json(manager.agents().usage(path.get("id"), query).await?))
}
