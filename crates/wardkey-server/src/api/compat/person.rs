//! The other systems know only people's keys. This finds such a key's holder, and the key's old id.

use axum::extract::Request;
use http::StatusCode;
use http::request::Parts;
use serde_json::Value;
use wardkey_core::{Code, Identity, Principal, PrincipalKind, Rejection};
use wardkey_verify::internal::CandidateExt;
use wardkey_verify::{Attempt, Candidate};

use crate::api::state::ApiState;
use crate::common::problem::Problem;

pub(super) enum Failure {
    NotJson,
    /// The field's value, which is not a key.
    NoKey(Option<Value>),
    Refused(Code),
    /// Something that the old system has no words for.
    Other(Problem),
}

/// Checks a key, and charges nothing. The old systems have only people's keys, so their answers
/// cannot say that an agent or a delegated key has fewer rights than its owner. Those are refused.
pub(super) async fn identify_person(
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
pub(super) async fn admit_key_in_body(
    state: &ApiState,
    request: Request,
    field: &str,
) -> Result<Principal, Failure> {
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

/// What an import noted of the key. Its owner cannot write there.
pub(super) fn imported_field<'a>(who: &'a Identity, field: &str) -> Option<&'a str> {
    who.metadata().get("imported")?.get(field)?.as_str()
}

pub(super) fn old_id(who: &Identity) -> Option<&str> {
    imported_field(who, "id").or_else(|| who.key_id().map(|id| id.as_str()))
}
