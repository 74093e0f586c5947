//! `/proxy/{service}/…`: forwards an admitted request, with the service's credentials in place of
//! the caller's.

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
use wardkey_tower::AuthLayer;
use wardkey_tower::internal::refusal;

use super::access::{RequestLine, ServiceRequest, split_service};
use super::forward;
use super::state::GatewayState;
use super::table::ServiceEntry;
use super::upload::ClientBody;
use crate::common::problem::Problem;

const PREFIX: &str = "/proxy/";

/// The gateway, as a tower service for paths that start with `/proxy/`.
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
    fallback: Router,
}

impl Gateway {
    pub(crate) fn new(state: GatewayState, layer: AuthLayer, fallback: Router) -> Self {
        Self(Arc::new(Inner {
            state,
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
        if !request.uri().path().starts_with(PREFIX) {
            return Box::pin(self.0.fallback.clone().call(request));
        }
        let inner = Arc::clone(&self.0);
        let (parts, body) = request.into_parts();
        let request = Request::from_parts(parts, ());
        let body = ClientBody::new(Body::new(body), &request);
        Box::pin(async move { Ok(inner.handle(request, body).await.into_response()) })
    }
}

impl Inner {
    async fn handle(&self, request: Request<()>, body: ClientBody) -> Result<Response, Problem> {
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
        let (service, path) = split_service(&request.uri().path()[PREFIX.len()..]);
        let entry = self.state.services().get(service);
        let prefix_len = PREFIX.len() + service.len();
        let service_request = ServiceRequest {
            service,
            config: entry.as_deref().map(ServiceEntry::config),
            request_lines: &[Some(RequestLine {
                method,
                path,
                query: request.uri().query(),
            })],
        };
        let access = match self.state.admit(service_request, &request).await {
            Ok(access) => access,
            Err(rejection) => return Ok(refusal(&self.layer, &rejection, &request).map(Body::from)),
        };
        let request = request.map(|()| body);
        forward::forward(&self.state, access, entry.as_deref(), request, prefix_len).await
    }
}
