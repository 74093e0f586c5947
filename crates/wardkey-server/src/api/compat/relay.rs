//! relay's route, with its statuses and bodies.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Request, State};
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use serde_json::json;
use wardkey_core::Code;

use super::person::{Failure, admit_key_in_body, imported_field, old_id};
use crate::api::state::ApiState;

pub(super) async fn verify(State(state): State<Arc<ApiState>>, request: Request) -> Response {
    let (status, error) = match admit_key_in_body(&state, request, "key").await {
        Ok(who) => {
            let id = old_id(&who);
            let tenant = imported_field(&who, "tenantId");
            let body = json!({
                "userId": who.owner(), "keyId": id, "tenantId": tenant, "isExpired": false,
            });
            return Json(body).into_response();
        }
        Err(Failure::NotJson) => (StatusCode::BAD_REQUEST, "Invalid JSON body"),
        Err(Failure::NoKey(_)) => (StatusCode::BAD_REQUEST, "Missing key"),
        Err(Failure::Refused(Code::KeyExpired)) => {
            (StatusCode::UNAUTHORIZED, "Invalid or expired key")
        }
        Err(Failure::Refused(_)) => (StatusCode::UNAUTHORIZED, "Invalid or revoked key"),
        Err(Failure::Other(problem)) => {
            let (status, headers, detail) = problem.into_parts();
            return (status, headers, Json(json!({ "error": detail }))).into_response();
        }
    };
    (status, Json(json!({ "error": error }))).into_response()
}
