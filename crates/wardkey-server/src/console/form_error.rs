//! Errors as the console shows them: a sentence, beside the field at fault.

use http::header::RETRY_AFTER;
use http::{HeaderValue, StatusCode};
use wardkey_core::{Code, Rejection};
use wardkey_manage::Error;

use crate::common::problem::classify;

/// Why a form was not accepted.
pub(super) struct FormError {
    pub(super) status: StatusCode,
    pub(super) field: Option<&'static str>,
    pub(super) message: String,
    pub(super) retry_after: Option<HeaderValue>,
}

impl FormError {
    pub(super) fn invalid(field: &'static str, message: impl std::fmt::Display) -> Self {
        Self {
            status: StatusCode::BAD_REQUEST,
            field: Some(field),
            message: sentence(&message.to_string()),
            retry_after: None,
        }
    }
}

impl From<Error> for FormError {
    fn from(error: Error) -> Self {
        Self {
            status: classify(&error).0,
            field: error.field(),
            message: sentence(&error.to_string()),
            retry_after: error.retry_after().and_then(|wait| {
                let rejection = Rejection::from(Code::RateLimited).with_retry_after(wait);
                rejection.headers().remove(RETRY_AFTER)
            }),
        }
    }
}

impl From<Rejection> for FormError {
    fn from(rejection: Rejection) -> Self {
        Self {
            status: rejection.status(),
            field: None,
            message: rejection.to_string(),
            retry_after: rejection.headers().remove(RETRY_AFTER),
        }
    }
}

fn sentence(text: &str) -> String {
    let mut chars = text.trim_end_matches('.').chars();
    chars
        .next()
        .into_iter()
        .flat_map(char::to_uppercase)
        .chain(chars)
        .chain(['.'])
        .collect()
}
