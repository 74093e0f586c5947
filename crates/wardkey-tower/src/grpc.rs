//! Refusals as gRPC statuses.

use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderValue, Response};
use wardkey_core::Rejection;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Protocol {
    Grpc,
    PlainHttp,
}

pub(crate) fn protocol(headers: &HeaderMap) -> Protocol {
    match content_type(headers) {
        Some(_) => Protocol::Grpc,
        None => Protocol::PlainHttp,
    }
}

/// The message's content type, if it is gRPC or gRPC-Web.
pub(crate) fn content_type(headers: &HeaderMap) -> Option<HeaderValue> {
    let is_grpc = |value: &&HeaderValue| {
        value
            .as_bytes()
            .get(..16)
            .is_some_and(|start| start.eq_ignore_ascii_case(b"application/grpc"))
    };
    headers.get(CONTENT_TYPE).filter(is_grpc).cloned()
}

/// A trailers-only response, which has HTTP status 200.
pub(crate) fn refusal(rejection: &Rejection, content_type: HeaderValue) -> Response<Bytes> {
    let mut response = Response::new(Bytes::new());
    *response.headers_mut() = rejection.headers();
    response.headers_mut().insert(CONTENT_TYPE, content_type);
    response.headers_mut().extend(trailers(rejection));
    response.extensions_mut().insert(rejection.clone());
    response
}

/// The trailers that end a gRPC call with the rejection's status.
pub fn trailers(rejection: &Rejection) -> HeaderMap {
    let mut trailers = HeaderMap::new();
    trailers.insert("grpc-status", rejection.code().grpc_status().into());
    trailers.insert(
        "grpc-message",
        HeaderValue::from_static(rejection.code().as_str()),
    );
    trailers
}
