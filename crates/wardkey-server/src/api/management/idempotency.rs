//! The `Idempotency-Key` header.

use axum::extract::FromRequestParts;
use http::StatusCode;
use http::request::Parts;
use utoipa::IntoParams;
use wardkey_manage::Keys;

use crate::common::problem::Problem;

#[derive(IntoParams)]
#[into_params(parameter_in = Header)]
pub(super) struct IdempotencyKey {
    /// Makes the request safe to repeat for a day. A repeat makes no second key or rotation, and
    /// replaces the secret that the first call gave.
    #[param(rename = "Idempotency-Key", max_length = 255, nullable = false)]
    key: Option<String>,
}

impl IdempotencyKey {
    pub(super) fn apply_to(self, keys: Keys) -> Keys {
        match self.key {
            Some(key) => keys.with_idempotency_key(key),
            None => keys,
        }
    }
}

impl<S: Sync> FromRequestParts<S> for IdempotencyKey {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        let mut values = parts.headers.get_all("idempotency-key").iter();
        let first = values.next();
        if values.any(|other| Some(other) != first) {
            let detail = "the request has two different Idempotency-Key headers";
            return Err(Problem::new(
                StatusCode::BAD_REQUEST,
                "invalid_request",
                detail,
            ));
        }
        // Each byte becomes one character, so that different values stay different.
        let key = first.map(|value| value.as_bytes().iter().copied().map(char::from).collect());
        Ok(Self { key })
    }
}
