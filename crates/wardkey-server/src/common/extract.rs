//! Extractors that bound their input, and refuse with a problem that names the field.

use std::fmt::Display;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{FromRequest, FromRequestParts, RawPathParams, Request};
use bytes::Bytes;
use http::header::{CONTENT_TYPE, ORIGIN};
use http::request::Parts;
use http::{HeaderMap, StatusCode};
use http_body::Body as _;
use http_body_util::{BodyExt, LengthLimitError, Limited};
use serde::de::DeserializeOwned;
use wardkey_manage::PageRequest;

use crate::common::problem::Problem;

pub(crate) const MAX_BODY: usize = 16 * 1024;
const BODY_TIMEOUT: Duration = Duration::from_secs(10);

/// A JSON object. No body at all reads as `{}`.
pub(crate) struct JsonBody<T>(pub(crate) T);

/// A query string.
pub(crate) struct Query<T>(pub(crate) T);

/// A query string that holds a filter and a page.
pub(crate) struct Listing<F> {
    pub(crate) filter: F,
    pub(crate) page: PageRequest,
}

/// The path's parameters, by name, since the prefix that a host mounts under may have its own.
pub(crate) struct Params(RawPathParams);

impl<S: Send + Sync, T: DeserializeOwned> FromRequest<S> for JsonBody<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, _: &S) -> Result<Self, Problem> {
        let (parts, body) = request.into_parts();
        parse_json(&parts.headers, &read_body(body, MAX_BODY).await?).map(Self)
    }
}

impl<S: Sync, T: DeserializeOwned> FromRequestParts<S> for Query<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        parse_pairs(parts, |_| true).map(Self)
    }
}

impl<S: Sync, F: DeserializeOwned> FromRequestParts<S> for Listing<F> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        let is_paging = |name: &str| name == "limit" || name == "cursor";
        Ok(Self {
            filter: parse_pairs(parts, |name| !is_paging(name))?,
            page: parse_pairs(parts, is_paging)?,
        })
    }
}

impl<S: Send + Sync> FromRequestParts<S> for Params {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        let params = RawPathParams::from_request_parts(parts, state).await;
        params
            .map(Self)
            .map_err(|_| Problem::invalid("the path is not valid UTF-8"))
    }
}

impl Params {
    /// The innermost parameter of this name.
    pub(crate) fn get(&self, name: &str) -> &str {
        self.0
            .iter()
            .filter(|(given, _)| *given == name)
            .last()
            .map_or("", |(_, value)| value)
    }
}

pub(crate) async fn read_body(body: Body, limit: usize) -> Result<Bytes, Problem> {
    let too_large = || {
        let detail = format!("the body is larger than {} KiB", limit / 1024);
        Problem::new(StatusCode::PAYLOAD_TOO_LARGE, "body_too_large", detail)
    };
    if body.size_hint().lower() > limit as u64 {
        return Err(too_large());
    }
    match tokio::time::timeout(BODY_TIMEOUT, Limited::new(body, limit).collect()).await {
        Ok(Ok(body)) => Ok(body.to_bytes()),
        Ok(Err(error)) if error.is::<LengthLimitError>() => Err(too_large()),
        Ok(Err(_)) => Err(Problem::invalid("the body could not be read")),
        Err(_) => Err(Problem::new(
            StatusCode::REQUEST_TIMEOUT,
            "timeout",
            "the body came too slowly",
        )),
    }
}

pub(crate) fn parse_json<T: DeserializeOwned>(
    headers: &HeaderMap,
    body: &[u8],
) -> Result<T, Problem> {
    // A browser sends JSON across sites only after a preflight, which is what keeps a host's
    // session cookie from being ridden. So a page must name the type even with no body.
    let is_json = match headers.get(CONTENT_TYPE) {
        Some(value) => value.to_str().is_ok_and(is_json_type),
        None => body.is_empty() && !headers.contains_key(ORIGIN),
    };
    if !is_json {
        let detail = "send the body as JSON, with `Content-Type: application/json`";
        return Err(Problem::new(
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            "unsupported_media_type",
            detail,
        ));
    }
    let body = body
        .strip_prefix("\u{feff}".as_bytes())
        .unwrap_or(body)
        .trim_ascii();
    if body.first().is_some_and(|first| *first != b'{') {
        return Err(Problem::invalid("the body must be a JSON object"));
    }
    let mut parser =
        serde_json::Deserializer::from_slice(if body.is_empty() { b"{}" } else { body });
    let value = serde_path_to_error::deserialize(&mut parser).map_err(describe)?;
    parser
        .end()
        .map_err(|error| Problem::invalid(&error.to_string()))?;
    Ok(value)
}

fn is_json_type(value: &str) -> bool {
    let essence = value.split(';').next().unwrap_or_default().trim();
    ["application/json", "application/merge-patch+json"]
        .iter()
        .any(|json_type| essence.eq_ignore_ascii_case(json_type))
}

fn parse_pairs<T: DeserializeOwned>(
    parts: &Parts,
    keep: impl Fn(&str) -> bool,
) -> Result<T, Problem> {
    let pairs = form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes());
    let kept = pairs.filter(|(name, _)| keep(name));
    let query = form_urlencoded::Serializer::new(String::new())
        .extend_pairs(kept)
        .finish();
    let parser = serde_urlencoded::Deserializer::new(form_urlencoded::parse(query.as_bytes()));
    serde_path_to_error::deserialize(parser).map_err(describe)
}

fn describe(error: serde_path_to_error::Error<impl Display>) -> Problem {
    let field = error
        .path()
        .iter()
        .next()
        .map(ToString::to_string)
        .filter(|name| name != "?");
    match &field {
        Some(_) => Problem::invalid(&format!("{}: {}", error.path(), error.inner())),
        None => Problem::invalid(&error.inner().to_string()),
    }
    .in_field(field.as_deref())
}
