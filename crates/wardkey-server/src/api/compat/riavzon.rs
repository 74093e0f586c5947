//! Riavzon's route, with its statuses, bodies and signatures.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Request, State};
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::{CACHE_CONTROL, EXPIRES, PRAGMA, RETRY_AFTER};
use http::request::Parts;
use serde_json::{Value, json};
use wardkey_core::{Code, Rejection, Timestamp};
use wardkey_verify::internal::VerifierExt;

use super::person::{identify_person, imported_field, old_id};
use crate::api::state::ApiState;
use crate::common::problem::Problem;
use crate::common::signing::{SignatureError, SignedRequest, header, target};

const PRIVILEGES: [&str; 5] = ["demo", "restricted", "protected", "full", "custom"];

enum Failure {
    Unsigned(&'static str),
    Refused(StatusCode, &'static str),
    Other(Problem),
}

impl From<Rejection> for Failure {
    fn from(rejection: Rejection) -> Self {
        let reason = match rejection.code() {
            Code::InvalidKey | Code::InsufficientScope => "Invalid key",
            Code::IpNotAllowed => "Invalid Host",
            Code::KeyExpired => "Token expired",
            _ => return Self::Other(rejection.into()),
        };
        Self::Refused(StatusCode::UNAUTHORIZED, reason)
    }
}

pub(super) async fn verify(
    State(state): State<Arc<ApiState>>,
    request: Request,
) -> impl IntoResponse {
    let now = state.manager().now();
    let failed = |reason: &str| Json(json!({ "ok": false, "date": iso(now), "reason": reason }));
    let response: Response = match admit(&state, request, now).await {
        Ok(data) => Json(json!({ "ok": true, "date": iso(now), "data": data })).into_response(),
        Err(Failure::Unsigned(text)) => (StatusCode::UNAUTHORIZED, text).into_response(),
        Err(Failure::Refused(status, reason)) => (status, failed(reason)).into_response(),
        Err(Failure::Other(problem)) => match problem.into_parts() {
            (status @ StatusCode::TOO_MANY_REQUESTS, headers, _) => {
                let retry = headers
                    .get(RETRY_AFTER)
                    .and_then(|value| value.to_str().ok())
                    .map(number);
                (
                    status,
                    headers,
                    Json(json!({ "error": "Too many requests", "retry": retry })),
                )
                    .into_response()
            }
            (status, ..) => (status, failed("Server error validating token.")).into_response(),
        },
    };
    (
        [
            (CACHE_CONTROL, "no-cache, private, max-age=0"),
            (PRAGMA, "no-cache"),
            (EXPIRES, "0"),
        ],
        response,
    )
}

async fn admit(state: &ApiState, request: Request, now: Timestamp) -> Result<Value, Failure> {
    let (parts, _) = state.read_public(request).await.map_err(Failure::Other)?;
    check_signature(state, &parts).await?;
    let keys: Vec<&[u8]> = parts
        .headers
        .get_all("x-api-key")
        .iter()
        .map(|value| value.as_bytes().trim_ascii())
        .filter(|key| !key.is_empty())
        .collect();
    let key = match keys[..] {
        [] => {
            return Err(Failure::Refused(
                StatusCode::UNAUTHORIZED,
                "No api key provided",
            ));
        }
        [key] => key,
        _ => return Err(Rejection::from(Code::InvalidKey).into()),
    };
    let privileges: Vec<_> =
        form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes())
            .filter(|(name, _)| name == "privilege")
            .collect();
    let privilege = match &privileges[..] {
        [(_, privilege)] if PRIVILEGES.contains(&&**privilege) => privilege,
        _ => return Err(Failure::Refused(StatusCode::BAD_REQUEST, "Bad Request")),
    };

    let verifier = state.verifier();
    let candidate = identify_person(state, key, &parts).await?;
    let holds = candidate
        .identity()
        .has_scope(format!("privilege:{privilege}"));
    let Some(id) = candidate.identity().key_id().filter(|_| holds) else {
        return Err(verifier
            .refuse(Some(candidate), Code::InsufficientScope.into())
            .into());
    };
    let stored = state
        .manager()
        .keys()
        .get(id)
        .await
        .map_err(|error| Failure::Other(error.into()))?;
    let who = verifier.admit(candidate).await?.into_principal();
    Ok(json!({
        "name": imported_field(&who, "name").unwrap_or(&stored.name),
        "tokenId": old_id(&who).map(number),
        "userId": number(who.owner().as_str()),
        "createdAt": iso(stored.created_at),
        "expiresAt": stored.expires_at.map(iso),
        "lastUsed": iso(now),
        "usageCount": stored.usage_count + verifier.unwritten_usage(&stored.id),
        "providedPrivilege": privilege,
    }))
}

/// Riavzon's own scheme, which signs neither the body nor the key.
async fn check_signature(state: &ApiState, request: &Parts) -> Result<(), Failure> {
    let Some(signing) = state.signing() else {
        return Ok(());
    };
    let given =
        |name: &str| header(request, name).map_err(|_| Failure::Unsigned("Missing auth headers"));
    let client = given("x-client-id")?;
    let millis = given("x-timestamp")?;
    let request_id = given("x-request-id")?;
    let message = format!(
        "{client}:{millis}:{}:{}:{request_id}",
        request.method,
        target(request)
    );
    let signed = SignedRequest {
        client,
        request_id,
        at: Timestamp::from_millis(millis.parse().unwrap_or(0)),
        message,
        signature: given("x-signature")?,
    };
    signing
        .check_signed(state.verifier(), signed)
        .await
        .map_err(|error| match error {
            SignatureError::UnknownClient => Failure::Unsigned("Unknown client"),
            SignatureError::Stale => Failure::Unsigned("Stale timestamp"),
            SignatureError::Replayed => Failure::Unsigned("Replay detected"),
            SignatureError::Mismatch => Failure::Unsigned("Buffer Doesn't match"),
            SignatureError::Unavailable => Failure::Other(Code::Unavailable.into()),
        })
}

/// Riavzon's ids are numbers. Those of keys and owners made since are not.
fn number(text: &str) -> Value {
    text.parse::<u64>()
        .ok()
        .filter(|number| number.to_string() == text)
        .map_or_else(|| text.into(), Into::into)
}

/// As JavaScript writes a time: always with milliseconds.
fn iso(time: Timestamp) -> String {
    let text = time.to_string();
    if text.contains('.') {
        text
    } else {
        text.replace('Z', ".000Z")
    }
}
