//! What an OAuth client needs in order to sign in to a service: the service's metadata, and that
//! a token for the resource in it passes.

use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use http::Request;
use wardkey_core::internal::AudienceRule;
use wardkey_tower::AuthLayer;
use wardkey_tower::internal::{
    ServiceDescription, described_path, resource_metadata, resource_origin,
};

use super::access::split_service;
use super::config::ServiceConfig;
use super::mount::{Mount, PROXY_PREFIX, requested_host};
use super::table::{ServiceEntry, ServiceTable};
use crate::common::endpoint::Endpoint;
use crate::common::middleware::no_such_route;

pub(crate) struct MetadataState {
    pub(crate) layer: AuthLayer,
    pub(crate) services: ServiceTable,
}

pub(crate) fn metadata_routes() -> Router<Arc<MetadataState>> {
    let path = "/.well-known/oauth-protected-resource";
    Router::new()
        .route(path, get(serve_metadata))
        .route(&format!("{path}/{{*resource}}"), get(serve_metadata))
}

async fn serve_metadata(
    State(state): State<Arc<MetadataState>>,
    request: Request<Body>,
) -> Response {
    // The gateway may be nested below a prefix of the host's.
    let below_proxy = described_path(&request).and_then(|path| path.split_once(PROXY_PREFIX));
    let entry = below_proxy.and_then(|(_, rest)| state.services.get(split_service(rest).0));
    match metadata(
        &state.layer,
        &request,
        entry.as_deref().map(ServiceEntry::config),
    ) {
        Some(response) => response,
        None => no_such_route().await.into_response(),
    }
}

/// The metadata document, if JWTs are accepted and the request asks for it.
pub(super) fn metadata<B>(
    layer: &AuthLayer,
    request: &Request<B>,
    service: Option<&ServiceConfig>,
) -> Option<Response> {
    let description = ServiceDescription {
        audience: service
            .and_then(ServiceConfig::required_audience)
            .map(AsRef::as_ref),
        scopes: service.map(ServiceConfig::required_scopes),
    };
    Some(resource_metadata(layer, request, description)?.map(Body::from))
}

/// Lets a token name the service's URL, which its metadata gives as the resource.
///
/// A client chooses its own `Host`, and could name another server's in order to replay a token
/// that was made for that one. So the host must be a configured one, or this listener's address.
pub(super) fn own_url_rule(
    layer: &AuthLayer,
    request: &Request<()>,
    mount: &Mount,
    has_public_url: bool,
) -> AudienceRule {
    let is_own_address = || {
        let endpoint = request.extensions().get::<Endpoint>();
        endpoint
            .zip(requested_host(request))
            .is_some_and(|(own, host)| own.is_named_by(host))
    };
    let is_trusted = has_public_url || mount.is_own_host() || is_own_address();
    match resource_origin(layer, request).filter(|_| is_trusted) {
        Some(origin) => AudienceRule::OrBelow(origin + mount.prefix()),
        None => AudienceRule::Issuers,
    }
}
