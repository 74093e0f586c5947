//! The I/O that both layers share.

mod read;
mod transform;

use std::pin::Pin;

use bytes::Bytes;
use http::header::{CACHE_CONTROL, CONTENT_TYPE};
use http::{HeaderValue, Request, Response, StatusCode};
use http_body::Body;
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full};
use wardkey_core::internal::{PrincipalExt, principal_in};
use wardkey_core::{Principal, Rejection};

pub(crate) use self::read::{BodyReader, replace_body};
pub(crate) use self::transform::{Transform, transformed};

pub(crate) type BoxError = Box<dyn std::error::Error + Send + Sync>;
pub(crate) type BoxBody = UnsyncBoxBody<Bytes, BoxError>;
pub(crate) type BoxFuture<E> = Pin<Box<dyn Future<Output = Result<Response<BoxBody>, E>> + Send>>;

pub(crate) const JSON: HeaderValue = HeaderValue::from_static("application/json");

pub(crate) fn boxed(
    body: impl Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
) -> BoxBody {
    body.map_err(Into::into).boxed_unsync()
}

pub(crate) fn whole(response: Response<Bytes>) -> Response<BoxBody> {
    response.map(|bytes| boxed(Full::new(bytes)))
}

pub(crate) fn json_response(status: StatusCode, json: String) -> Response<Bytes> {
    let mut response = Response::new(json.into());
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, JSON);
    response
        .headers_mut()
        .insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

/// The caller whom Wardkey's Layer has admitted. `layer` is the name of the layer that asks.
pub(crate) fn caller<B>(request: &Request<B>, layer: &str) -> Result<Principal, Rejection> {
    let who = principal_in(request.extensions(), layer)?;
    // Opened before the clone, so that the handler adds to the same bill.
    who.bill();
    Ok(who.clone())
}
