//! `/proxy/{service}/…` and the services' own hosts: forwards an admitted request, with the
//! service's credentials in place of the caller's.

use std::convert::Infallible;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use axum::{BoxError, Router};
use bytes::Bytes;
use http::{Method, Request, StatusCode};
use tower::Service;
use wardkey_core::Rejection;
use wardkey_tower::AuthLayer;
use wardkey_tower::internal::{add_to_challenge, metadata_url, on_any_host, refusal};

use super::access::{Access, RequestLine, ServiceRequest, split_service};
use super::api::Api;
use super::mount::{Mount, PROXY_PREFIX};
use super::state::GatewayState;
use super::table::ServiceEntry;
use super::upload::ClientBody;
use super::{forward, oauth};
use crate::common::problem::Problem;

/// The gateway, as a tower service for paths that start with `/proxy/`, and for every path on a
/// service's [own host](crate::ServiceConfig::host).
///
/// The gateway authenticates its own requests, unless a Layer of the same verifier has.
///
/// ```
/// use wardkey_server::{Gateway, Routers};
///
/// fn app(routers: &Routers) -> Gateway {
///     routers.gateway_service().fallback(routers.health())
/// }
/// ```
#[derive(Clone, Debug)]
#[must_use]
#[doc(alias("proxy"))]
pub struct Gateway(Arc<Inner>);

#[derive(Clone, Debug)]
struct Inner {
    state: GatewayState,
    /// Only words refusals, so that they are the same as a Layer's.
    layer: AuthLayer,
    /// The same for a service's own host, which is not the one in `public_url`.
    own_host_layer: AuthLayer,
    fallback: Router,
}

impl Gateway {
    pub(crate) fn new(state: GatewayState, layer: AuthLayer, fallback: Router) -> Self {
        Self(Arc::new(Inner {
            state,
            own_host_layer: on_any_host(layer.clone()),
            layer,
            fallback,
        }))
    }

    /// Hands every other path to `router`. This costs a proxied request less than mounting the
    /// gateway in the router does.
    pub fn fallback(mut self, router: Router) -> Self {
        Arc::make_mut(&mut self.0).fallback = router.with_state(());
        self
    }
}

impl<B> Service<Request<B>> for Gateway
where
    B: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    type Response = Response;
    type Error = Infallible;
    type Future = Pin<Box<dyn Future<Output = Result<Response, Infallible>> + Send>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        let on_host = self.0.state.services().on_host_of(&request);
        if on_host.is_none() && !request.uri().path().starts_with(PROXY_PREFIX) {
            return Box::pin(self.0.fallback.clone().call(request));
        }
        let inner = Arc::clone(&self.0);
        let request = request.map(Body::new);
        let respond = async move |request| inner.handle(request, on_host).await.into_response();
        let edge = self.0.state.edge();
        if edge.is_off() {
            return Box::pin(async move { Ok(respond(request).await) });
        }
        let edge = edge.clone();
        Box::pin(async move { Ok(edge.run(request, respond).await) })
    }
}

impl Inner {
    /// `on_host` is the service whose own host the request is for.
    async fn handle(
        self: &Arc<Self>,
        request: Request<Body>,
        on_host: Option<Arc<ServiceEntry>>,
    ) -> Result<Response, Problem> {
        let (parts, body) = request.into_parts();
        let request = Request::from_parts(parts, ());
        let body = ClientBody::new(body, request.headers());
        // TRACE would echo the service's credentials to the caller.
        let method = request.method().as_str();
        if ["TRACE", "TRACK"]
            .iter()
            .any(|refused| method.eq_ignore_ascii_case(refused))
            || request.method() == Method::CONNECT
        {
            let detail = "the gateway does not forward this method";
            return Err(Problem::new(
                StatusCode::METHOD_NOT_ALLOWED,
                "method_not_allowed",
                detail,
            ));
        }
        let full_path = request.uri().path();
        let (service, path, entry, layer) = match &on_host {
            Some(entry) => {
                if let Some(metadata) =
                    oauth::metadata(&self.own_host_layer, &request, Some(entry.config()))
                {
                    return Ok(metadata);
                }
                if !full_path.starts_with('/') {
                    return Err(Problem::invalid("the request's target is not a path"));
                }
                let service = entry.config().name().as_str();
                (service, full_path, on_host.clone(), &self.own_host_layer)
            }
            None => {
                let (service, path) = split_service(&full_path[PROXY_PREFIX.len()..]);
                (
                    service,
                    path,
                    self.state.services().get(service),
                    &self.layer,
                )
            }
        };
        let mount = Mount::new(&request, full_path.len() - path.len());
        let has_public_url = self.state.public_url().is_some();
        let service_request = ServiceRequest {
            service,
            config: entry.as_deref().map(ServiceEntry::config),
            request_lines: &[Some(RequestLine {
                method,
                path,
                query: request.uri().query(),
            })],
            default_audience: &|| oauth::own_url_rule(layer, &request, &mount, has_public_url),
        };
        let api = entry.as_deref().and_then(|entry| entry.config().api());
        let access = match self.state.admit(service_request, &request).await {
            Ok(access) => access,
            Err(rejection) => {
                let mut response = refusal(layer, &rejection, &request).map(Body::from);
                if let Some(api) = api {
                    api.reword(
                        &mut response,
                        rejection.code().as_str(),
                        &rejection.to_string(),
                    );
                }
                return Ok(response);
            }
        };
        let request = request.map(|()| body);
        let Some((api, entry)) = api.zip(entry.as_ref()) else {
            return forward::forward(&self.state, access, entry.as_deref(), request, &mount).await;
        };
        let metadata = metadata_url(layer, &request);
        // Boxed, so that other services' requests do not carry this future.
        let mut response = Box::pin(self.forward_to_api(api, entry, access, request, mount)).await;
        if let Some(url) = metadata.filter(|_| response.extensions().get::<Rejection>().is_some()) {
            add_to_challenge(response.headers_mut(), &url);
        }
        Ok(response)
    }

    async fn forward_to_api(
        self: &Arc<Self>,
        api: &Api,
        entry: &Arc<ServiceEntry>,
        access: Access,
        request: Request<ClientBody>,
        mount: Mount,
    ) -> Response {
        let mut request = request.map(Body::new);
        // The layer sees the path as the service will.
        match mount.service_uri(request.uri().query()) {
            Some(uri) => *request.uri_mut() = uri,
            None => return api.render(Problem::invalid("the URI is too long")),
        }
        request.extensions_mut().insert(access.who.clone());
        let gateway = Arc::clone(self);
        let entry = Arc::clone(entry);
        let own_api = api.clone();
        let forward = move |request: Request<Body>| async move {
            let (parts, body) = request.into_parts();
            let body = ClientBody::new(body, &parts.headers);
            let request = Request::from_parts(parts, body);
            let forwarding =
                forward::forward(&gateway.state, access, Some(&entry), request, &mount);
            forwarding
                .await
                .unwrap_or_else(|problem| own_api.render(problem))
        };
        api.around(request, forward).await
    }
}
