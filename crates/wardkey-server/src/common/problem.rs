//! Errors as RFC 9457 problem documents.

use axum::response::{IntoResponse, Response};
use http::header::{CONTENT_TYPE, RETRY_AFTER};
use http::{HeaderMap, HeaderValue, StatusCode};
use serde::Serialize;
use utoipa::ToSchema;
use wardkey_core::{Code, Level, Rejection, redact};
use wardkey_manage::internal::refusal_in;
use wardkey_manage::{Error, ErrorKind};

/// An error response. Boxed, since it is the error of nearly every handler.
#[derive(Debug)]
pub(crate) struct Problem(Box<Inner>);

#[derive(Debug)]
struct Inner {
    status: StatusCode,
    document: Document,
    headers: HeaderMap,
    rejection: Option<Rejection>,
}

/// An error, as in RFC 9457.
#[derive(Debug, Serialize, ToSchema)]
#[schema(as = Problem)]
pub(crate) struct Document {
    r#type: &'static str,
    title: &'static str,
    status: u16,
    /// A stable name for the error.
    code: &'static str,
    detail: String,
    /// The input field at fault.
    #[serde(skip_serializing_if = "Option::is_none")]
    field: Option<String>,
    /// Whose limit refused: `key`, `agent`, `owner` or `route`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    level: Option<Level>,
    /// False, on a refusal by `/v1/verify`.
    #[serde(skip_serializing_if = "Option::is_none")]
    valid: Option<bool>,
}

impl Problem {
    pub(crate) fn new(status: StatusCode, code: &'static str, detail: impl Into<String>) -> Self {
        let document = Document {
            r#type: "about:blank",
            title: status.canonical_reason().unwrap_or_default(),
            status: status.as_u16(),
            code,
            detail: detail.into(),
            field: None,
            level: None,
            valid: None,
        };
        Self(Box::new(Inner {
            status,
            document,
            headers: HeaderMap::new(),
            rejection: None,
        }))
    }

    /// Bad input. A parser's message may quote the input, so it is redacted.
    pub(crate) fn invalid(detail: &str) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "invalid_request", redact(detail))
    }

    pub(crate) fn in_field(mut self, field: Option<&str>) -> Self {
        self.0.document.field = field.map(redact);
        self
    }

    pub(crate) fn retry_in_a_second(mut self) -> Self {
        self.0.headers.insert(RETRY_AFTER, 1.into());
        self
    }

    pub(crate) fn code_and_detail(&self) -> (&'static str, String) {
        (self.0.document.code, self.0.document.detail.clone())
    }

    /// The status, headers and detail, for a route that words its errors another way.
    pub(crate) fn into_parts(self) -> (StatusCode, HeaderMap, String) {
        (self.0.status, self.0.headers, self.0.document.detail)
    }

    /// Adds `"valid": false`.
    pub(crate) fn not_valid(mut self) -> Self {
        self.0.document.valid = Some(false);
        // An outer Layer's renderer would drop the field.
        self.0.rejection = None;
        self
    }
}

impl From<Rejection> for Problem {
    fn from(rejection: Rejection) -> Self {
        let mut problem = Self::new(
            rejection.status(),
            rejection.code().as_str(),
            rejection.to_string(),
        );
        problem.0.document.level = rejection.level();
        problem.0.headers = rejection.headers();
        problem.0.rejection = Some(rejection);
        problem
    }
}

impl From<Code> for Problem {
    fn from(code: Code) -> Self {
        Rejection::from(code).into()
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        if let Some(refusal) = refusal_in(&error) {
            return refusal.clone().into();
        }
        let (status, code) = classify(&error);
        let mut problem = Self::new(status, code, error.to_string()).in_field(error.field());
        if let Some(wait) = error.retry_after() {
            problem.0.headers = Rejection::from(Code::RateLimited)
                .with_retry_after(wait)
                .headers();
        }
        problem
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let Inner {
            status,
            document,
            headers,
            rejection,
        } = *self.0;
        let mut response = (status, headers, axum::Json(document)).into_response();
        let media_type = HeaderValue::from_static("application/problem+json");
        response.headers_mut().insert(CONTENT_TYPE, media_type);
        if let Some(rejection) = rejection {
            response.extensions_mut().insert(rejection);
        }
        response
    }
}

/// The status and code of a management error. A store's failure is logged here, since the client
/// is not told its cause.
pub(crate) fn classify(error: &Error) -> (StatusCode, &'static str) {
    match error.kind() {
        ErrorKind::Invalid => (StatusCode::BAD_REQUEST, "invalid_request"),
        ErrorKind::Forbidden => (StatusCode::FORBIDDEN, "forbidden"),
        ErrorKind::NotFound => (StatusCode::NOT_FOUND, "not_found"),
        ErrorKind::Conflict => (StatusCode::CONFLICT, "conflict"),
        ErrorKind::RateLimited => (StatusCode::TOO_MANY_REQUESTS, "rate_limited"),
        _ => {
            tracing::error!(?error, "a management action failed");
            (StatusCode::SERVICE_UNAVAILABLE, "unavailable")
        }
    }
}
