//! What Wardkey's other crates need of this one. It is not part of the API, and can change in any
//! release.

use bytes::Bytes;
use http::{Request, Response};
use wardkey_core::Rejection;

pub use crate::credential::{CredentialsExt, expose_credential, key_in_basic};
pub use crate::expiry::write_expiry;
pub use crate::grpc::trailers as grpc_trailers;
use crate::layer::AuthLayer;
pub use crate::layer::{on_any_host, with_billing};
pub use crate::needs::{claimed_methods, route_needs};
pub use crate::rate_headers::write_rate_if_tighter;
pub use crate::refusal::add_basic_challenge;
pub use crate::resource::{ServiceDescription, add_to_challenge, described_path};

/// The response with which `layer` refuses `request`.
pub fn refusal<B>(
    layer: &AuthLayer,
    rejection: &Rejection,
    request: &Request<B>,
) -> Response<Bytes> {
    layer.config().refusal(rejection, request)
}

/// The OAuth metadata document, if `layer` has one and `request` asks for it.
pub fn resource_metadata<B>(
    layer: &AuthLayer,
    request: &Request<B>,
    service: ServiceDescription<'_>,
) -> Option<Response<Bytes>> {
    layer.config().resource.as_ref()?.describe(request, service)
}

/// The scheme and host that `layer`'s metadata gives for this request.
pub fn resource_origin<B>(layer: &AuthLayer, request: &Request<B>) -> Option<String> {
    layer.config().resource.as_ref()?.origin_of(request)
}

/// Where `layer`'s metadata for the requested resource is.
pub fn metadata_url<B>(layer: &AuthLayer, request: &Request<B>) -> Option<String> {
    layer.config().resource.as_ref()?.metadata_url(request)
}
