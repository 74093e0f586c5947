//! KOauth's route, with its statuses and bodies.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Request, State};
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use serde_json::{Value, json};

use super::person::{Failure, admit_key_in_body};
use crate::api::state::ApiState;

pub(super) async fn verify(State(state): State<Arc<ApiState>>, request: Request) -> Response {
    let (code, message) = match admit_key_in_body(&state, request, "apiKey").await {
        Ok(who) => {
            return Json(json!({ "valid": true, "userId": who.owner(), "email": who.email() }))
                .into_response();
        }
        Err(Failure::Refused(_)) => {
            return (
                StatusCode::UNAUTHORIZED,
                Json(json!({ "valid": false, "error": "Invalid or revoked API key" })),
            )
                .into_response();
        }
        Err(Failure::Other(problem)) => {
            let (status, headers, detail) = problem.into_parts();
            let body = match status {
                StatusCode::TOO_MANY_REQUESTS => {
                    json!({
                        "statusCode": 429, "error": "Too Many Requests",
                        "message": "Rate limit exceeded, retry in 1 minute",
                    })
                }
                _ => json!({ "valid": false, "error": detail }),
            };
            return (status, headers, Json(body)).into_response();
        }
        Err(Failure::NoKey(Some(Value::String(_)))) => ("too_small", "API key is required"),
        Err(Failure::NoKey(Some(_))) => ("invalid_type", "Expected string"),
        Err(Failure::NoKey(None) | Failure::NotJson) => ("invalid_type", "Required"),
    };
    let details = json!([{ "code": code, "path": ["apiKey"], "message": message }]);
    (
        StatusCode::BAD_REQUEST,
        Json(json!({ "valid": false, "error": "Invalid request data", "details": details })),
    )
        .into_response()
}
