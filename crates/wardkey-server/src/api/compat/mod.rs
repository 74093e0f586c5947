//! The verification routes that other systems' clients call, with those systems' statuses and
//! bodies. The decision is the verifier's, and an outage is 503 in all of them.

mod riavzon;

use std::str::FromStr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use http::StatusCode;
use http::request::Parts;
use serde_json::{Value, json};
use wardkey_core::{Code, Identity, InvalidValue, Principal, PrincipalKind, Rejection};
use wardkey_verify::internal::CandidateExt;
use wardkey_verify::{Attempt, Candidate};

use crate::api::state::ApiState;
use crate::common::problem::Problem;

/// A system whose verification route can be served.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Compat {
    /// `POST /api/auth/validate-key`. Unlike relay, it refuses an expired key.
    Relay,
    /// `POST /api/validate-key`.
    Koauth,
    /// `GET /api/public/verify`. It reads the key's row for each answer, so it needs a database.
    Riavzon,
}

impl FromStr for Compat {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        match text.to_ascii_lowercase().as_str() {
            "relay" => Ok(Self::Relay),
            "koauth" => Ok(Self::Koauth),
            "riavzon" => Ok(Self::Riavzon),
            _ => Err(InvalidValue::new(
                "system",
                text,
                "use relay, koauth or riavzon",
            )),
        }
    }
}

pub(crate) fn routes(system: Compat) -> Router<Arc<ApiState>> {
    match system {
        Compat::Relay => Router::new().route("/api/auth/validate-key", post(relay)),
        Compat::Koauth => Router::new().route("/api/validate-key", post(koauth)),
        Compat::Riavzon => Router::new().route("/api/public/verify", get(riavzon::verify)),
    }
}

enum Failure {
    NotJson,
    /// The field's value, which is not a key.
    NoKey(Option<Value>),
    Refused(Code),
    /// Something that the old system has no words for.
    Other(Problem),
}

/// Checks a key, and charges nothing. The old systems have only people's keys, so their answers
/// cannot say that an agent or a delegated key has fewer rights than its owner. Those are refused.
async fn identify_person(
    state: &ApiState,
    key: &[u8],
    request: &Parts,
) -> Result<Candidate, Rejection> {
    let verifier = state.verifier();
    let candidate = verifier
        .identify(Attempt::new(key).address(state.client_address(request)))
        .await?;
    if candidate.identity().kind() == PrincipalKind::Agent || candidate.is_delegated() {
        return Err(verifier.refuse(Some(candidate), Code::InvalidKey.into()));
    }
    Ok(candidate)
}

/// The holder of the key in a field of the JSON body.
async fn holder(state: &ApiState, request: Request, field: &str) -> Result<Principal, Failure> {
    let (parts, body) = state.read_public(request).await.map_err(Failure::Other)?;
    state
        .check_signature(&parts, &body)
        .await
        .map_err(Failure::Other)?;
    let body: Value = serde_json::from_slice(&body).map_err(|_| Failure::NotJson)?;
    let key = body[field]
        .as_str()
        .filter(|key| !key.is_empty())
        .ok_or_else(|| Failure::NoKey(body.get(field).cloned()))?;
    let admission = match identify_person(state, key.as_bytes(), &parts).await {
        Ok(candidate) => state.verifier().admit(candidate).await,
        Err(refusal) => Err(refusal),
    };
    match admission {
        Ok(admission) => Ok(admission.into_principal()),
        Err(refusal)
            if [StatusCode::UNAUTHORIZED, StatusCode::FORBIDDEN].contains(&refusal.status()) =>
        {
            Err(Failure::Refused(refusal.code()))
        }
        Err(refusal) => Err(Failure::Other(refusal.into())),
    }
}

async fn relay(State(state): State<Arc<ApiState>>, request: Request) -> Response {
    let (status, error) = match holder(&state, request, "key").await {
        Ok(who) => {
            let (id, tenant) = (old_id(&who), origin(&who, "tenantId"));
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

async fn koauth(State(state): State<Arc<ApiState>>, request: Request) -> Response {
    let (code, message) = match holder(&state, request, "apiKey").await {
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

/// What an import noted of the key. Its owner cannot write there.
fn origin<'a>(who: &'a Identity, field: &str) -> Option<&'a str> {
    who.metadata().get("imported")?.get(field)?.as_str()
}

fn old_id(who: &Identity) -> Option<&str> {
    origin(who, "id").or_else(|| who.key_id().map(|id| id.as_str()))
}
