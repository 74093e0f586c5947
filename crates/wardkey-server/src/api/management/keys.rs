use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use http::StatusCode;
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;
use wardkey_manage::{
    Changed, IssuedKey, Key, KeyFilter, KeyPatch, NewKey, Page, PageRequest, Refusal, Usage,
    UsageQuery,
};

use super::acting::Acting;
use super::idempotency::IdempotencyKey;
use super::reply::{CreatedResult, JsonResult};
use crate::api::state::ApiState;
use crate::common::extract::{JsonBody, Listing, Params, Query};

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Rotation {
    /// How long the old secret keeps working: 24 hours unless given, and 0 for not at all.
    #[schema(maximum = 31_622_400)]
    grace_seconds: Option<u64>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Refill {}

pub(super) fn routes() -> OpenApiRouter<Arc<ApiState>> {
    OpenApiRouter::new()
        .routes(routes!(create_key, list_keys))
        .routes(routes!(get_key, update_key, revoke_key))
        .routes(routes!(rotate_key))
        .routes(routes!(refill_key))
        .routes(routes!(key_usage))
        .routes(routes!(key_refusals))
}

/// Create a key. Its secret is in this response only.
#[utoipa::path(
    post, path = "/v1/keys", tag = "keys",
    params(IdempotencyKey), request_body = NewKey,
    responses((status = CREATED, body = IssuedKey)),
)]
async fn create_key(
    Acting(manager): Acting,
    idempotency_key: IdempotencyKey,
    JsonBody(new): JsonBody<NewKey>,
) -> CreatedResult<IssuedKey> {
    let keys = idempotency_key.apply_to(manager.keys());
    Ok((StatusCode::CREATED, Json(keys.create(new).await?)))
}

/// List keys.
#[utoipa::path(
    get, path = "/v1/keys", tag = "keys",
    params(KeyFilter, PageRequest),
    responses((status = OK, body = Page<Key>)),
)]
async fn list_keys(
    Acting(manager): Acting,
    Listing { filter, page }: Listing<KeyFilter>,
) -> JsonResult<Page<Key>> {
    Ok(Json(manager.keys().list(filter, page).await?))
}

/// Show a key.
#[utoipa::path(
    get, path = "/v1/keys/{id}", tag = "keys",
    params(("id" = String, Path)),
    responses((status = OK, body = Key)),
)]
async fn get_key(Acting(manager): Acting, path: Params) -> JsonResult<Key> {
    Ok(Json(manager.keys().get(path.get("id")).await?))
}

/// Edit a key.
#[utoipa::path(
    patch, path = "/v1/keys/{id}", tag = "keys",
    params(("id" = String, Path)), request_body = KeyPatch,
    responses((status = OK, body = Changed<Key>)),
)]
async fn update_key(
    Acting(manager): Acting,
    path: Params,
    JsonBody(patch): JsonBody<KeyPatch>,
) -> JsonResult<Changed<Key>> {
    Ok(Json(manager.keys().update(path.get("id"), patch).await?))
}

/// Revoke a key. It can be repeated.
#[utoipa::path(
    delete, path = "/v1/keys/{id}", tag = "keys",
    params(("id" = String, Path)),
    responses((status = OK, body = Changed<Key>)),
)]
async fn revoke_key(Acting(manager): Acting, path: Params) -> JsonResult<Changed<Key>> {
    Ok(Json(manager.keys().revoke(path.get("id")).await?))
}

/// Give a key a new secret.
#[utoipa::path(
    post, path = "/v1/keys/{id}/rotate", tag = "keys",
    params(("id" = String, Path), IdempotencyKey), request_body = Rotation,
    responses((status = OK, body = Changed<IssuedKey>)),
)]
async fn rotate_key(
    Acting(manager): Acting,
    path: Params,
    idempotency_key: IdempotencyKey,
    JsonBody(rotation): JsonBody<Rotation>,
) -> JsonResult<Changed<IssuedKey>> {
    let keys = idempotency_key.apply_to(manager.keys());
    let grace = rotation.grace_seconds.map(Duration::from_secs);
    Ok(Json(keys.rotate(path.get("id"), grace).await?))
}

/// Start a key's quota afresh. Only for operators.
#[utoipa::path(
    post, path = "/v1/keys/{id}/refill", tag = "keys",
    params(("id" = String, Path)), request_body = Refill,
    responses((status = OK, body = Changed<Key>)),
)]
async fn refill_key(
    Acting(manager): Acting,
    path: Params,
    _: JsonBody<Refill>,
) -> JsonResult<Changed<Key>> {
    Ok(Json(manager.keys().refill(path.get("id")).await?))
}

/// A key's requests by time, outcome and service.
#[utoipa::path(
    get, path = "/v1/keys/{id}/usage", tag = "keys",
    params(("id" = String, Path), UsageQuery),
    responses((status = OK, body = Usage)),
)]
async fn key_usage(
    Acting(manager): Acting,
    path: Params,
    Query(query): Query<UsageQuery>,
) -> JsonResult<Usage> {
    Ok(Json(manager.keys().usage(path.get("id"), query).await?))
}

/// A key's latest refusals, with their real causes.
#[utoipa::path(
    get, path = "/v1/keys/{id}/refusals", tag = "keys",
    params(("id" = String, Path)),
    responses((status = OK, body = Page<Refusal>)),
)]
async fn key_refusals(Acting(manager): Acting, path: Params) -> JsonResult<Page<Refusal>> {
    Ok(Json(manager.keys().refusals(path.get("id")).await?))
}
