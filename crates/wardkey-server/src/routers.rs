use std::fmt;
use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;

use axum::Router;
use axum::extract::{MatchedPath, Request, State};
use axum::middleware::{from_fn_with_state, map_request_with_state, map_response};
use axum::response::Response;
use axum::routing::{get, post};
use http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, X_CONTENT_TYPE_OPTIONS, X_FRAME_OPTIONS,
};
use http::request::Parts;
use http::{HeaderValue, StatusCode};
use tower_http::trace::TraceLayer;
use wardkey_core::RateLimit;
use wardkey_manage::{Caller, Error, Manager};
use wardkey_tower::{AuthLayer, ClientAddress, Credentials};
use wardkey_verify::{AddressLimit, Verifier};

use crate::api::compat::{self, Compat};
use crate::api::{health, management, openapi, remote, verify};
use crate::common::caller;
use crate::common::problem::Problem;
use crate::common::signing::Signing;
use crate::gateway::{Gateway, OriginalRequest, ServiceTable, forward_auth};

pub(crate) type Guard = dyn Fn(&Caller, &Parts) -> Pin<Box<dyn Future<Output = Result<(), Error>> + Send>>
    + Send
    + Sync;

/// The state of every handler.
pub(crate) type Shared = Arc<Routers>;

/// Makes Wardkey's routers. Each one authenticates its own requests, and can be merged or nested
/// anywhere.
#[derive(Clone)]
#[must_use]
pub struct Routers {
    pub(crate) verifier: Verifier,
    pub(crate) manager: Manager,
    pub(crate) address: ClientAddress,
    pub(crate) guard: Option<Arc<Guard>>,
    pub(crate) request_limit: Option<AddressLimit>,
    pub(crate) signing: Option<Signing>,
    pub(crate) public_url: Option<String>,
    pub(crate) credentials: Credentials,
    pub(crate) services: ServiceTable,
    pub(crate) original_request: OriginalRequest,
    pub(crate) leak_reports: Arc<tokio::sync::Semaphore>,
}

impl Routers {
    /// Routers over a verifier and a manager of the same store.
    pub fn new(verifier: Verifier, manager: Manager) -> Self {
        let address = ClientAddress::default();
        Self {
            verifier,
            manager,
            address,
            guard: None,
            request_limit: None,
            signing: None,
            public_url: None,
            credentials: Credentials::default(),
            services: ServiceTable::default(),
            original_request: OriginalRequest::default(),
            leak_reports: tokio::sync::Semaphore::new(2).into(),
        }
    }

    /// Sets how a client's address is found.
    pub fn client_address(self, address: ClientAddress) -> Self {
        Self { address, ..self }
    }

    /// Sets the scheme and host that clients use, such as `https://api.example.com`. Default: the
    /// request's `Host`.
    pub fn public_url(self, url: &str) -> Self {
        Self {
            public_url: Some(url.trim_end_matches('/').to_owned()),
            ..self
        }
    }

    /// Sets the services of the gateway and forward-auth.
    pub fn services(self, services: ServiceTable) -> Self {
        Self { services, ..self }
    }

    /// Sets where forward-auth reads the client's method and path. The other places are then
    /// ignored. Default: [`OriginalRequest::Any`].
    pub fn original_request(self, original_request: OriginalRequest) -> Self {
        Self {
            original_request,
            ..self
        }
    }

    /// Runs `guard` before every management action, say to ask for a second factor or a fresh
    /// session. Its error is the answer.
    pub fn guard<F>(self, guard: impl Fn(&Caller, &Parts) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<(), Error>> + Send + 'static,
    {
        let guard: Arc<Guard> = Arc::new(move |caller, request| Box::pin(guard(caller, request)));
        Self {
            guard: Some(guard),
            ..self
        }
    }

    /// Limits each address's requests to the public verification routes.
    pub fn request_limit(self, limit: RateLimit) -> Self {
        Self {
            request_limit: Some(AddressLimit::new(limit, self.verifier.clock())),
            ..self
        }
    }

    /// Makes the verification routes need a signed request.
    pub fn signing(self, signing: Signing) -> Self {
        Self {
            signing: Some(signing),
            ..self
        }
    }

    /// `/v1/keys`, `/v1/agents`, `/v1/services`, `/v1/owners`, `/v1/audit` and `/v1/nodes`.
    ///
    /// The caller is the [`Caller`] in the request's extensions, if the host's sign-in put one
    /// there, and otherwise the holder of the request's credential.
    pub fn management<S>(&self) -> Router<S> {
        let sign_in = from_fn_with_state(self.layer(), caller::sign_in);
        self.finish(Router::from(management::routes()).route_layer(sign_in))
    }

    /// `/v1/whoami`, `/v1/verify`, `/v1/delegate`, `/v1/revoke`, and `/v1/remote` for remote nodes.
    pub fn verification<S>(&self) -> Router<S> {
        let check_signature = async |State(shared): State<Shared>, request: Request| {
            shared.require_signature(request).await
        };
        let signed = map_request_with_state(Arc::new(self.clone()), check_signature);
        let routes = Router::from(verify::whoami_route())
            .route_layer((signed, self.layer()))
            .merge(Router::from(verify::delegate_route()).route_layer(self.layer()))
            .merge(verify::public_routes())
            .route("/v1/remote", post(remote::serve));
        self.finish(routes)
    }

    /// `/v1/forward-auth/{service}[/…]` and `/v1/auth-request/{service}`.
    pub fn forward_auth<S>(&self) -> Router<S> {
        self.verifier.start();
        self.finish(forward_auth::routes())
    }

    /// `/proxy/{service}/…`.
    pub fn gateway<S: Clone + Send + Sync + 'static>(&self) -> Router<S> {
        Router::new().route_service("/proxy/{*path}", self.gateway_service())
    }

    /// The same, as a tower service.
    pub fn gateway_service(&self) -> Gateway {
        Gateway::new(self.clone())
    }

    /// `/.well-known/oauth-protected-resource`, if JWTs are accepted. Merge it at the root.
    pub fn resource_metadata<S>(&self) -> Router<S> {
        // The Layer answers, so the handler is reached only when there is no issuer.
        let route = get(no_such_route).layer(self.layer().optional());
        let path = "/.well-known/oauth-protected-resource";
        self.finish(
            Router::new()
                .route(path, route.clone())
                .route(&format!("{path}/{{*resource}}"), route),
        )
    }

    /// `/healthz`, which answers while the process runs, and `/readyz`, which answers 200 while
    /// the node holds its lease.
    pub fn health<S>(&self) -> Router<S> {
        self.verifier.start();
        self.finish(health::routes().into())
    }

    /// The verification route that another system's clients call.
    pub fn compat<S>(&self, system: Compat) -> Router<S> {
        self.verifier.start();
        self.finish(compat::routes(system))
    }

    /// `/console`, for people with a browser.
    ///
    /// The visitor is the [`Caller`] in the request's extensions, if the host's sign-in put one
    /// there. Otherwise they sign in with a management key or a JWT.
    pub fn console<S>(&self) -> Router<S> {
        self.verifier.start();
        self.finish(crate::console::routes())
    }

    /// `/openapi.json`.
    pub fn openapi<S>(&self) -> Router<S> {
        self.finish(Router::new().route("/openapi.json", get(openapi::serve)))
    }

    /// Answers every request with a 404 problem. For a server that has only Wardkey's routes.
    pub fn not_found<S>(&self) -> Router<S> {
        self.finish(Router::new().fallback(no_such_route))
    }

    pub(crate) fn client(&self, request: &Parts) -> Option<IpAddr> {
        self.address.find(&request.headers, &request.extensions)
    }

    pub(crate) fn layer(&self) -> AuthLayer {
        let layer = AuthLayer::new(self.verifier.clone()).client_address(self.address.clone());
        self.public_url
            .as_deref()
            .into_iter()
            .fold(layer.rate_limit_headers(), AuthLayer::public_url)
    }

    pub(crate) fn finish<S>(&self, routes: Router<Shared>) -> Router<S> {
        let wrong_method = async || {
            let detail = "the route does not take this method";
            Problem::new(StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed", detail)
        };
        // The span has the route and not the URI, where a client may have put a key.
        let trace =
            TraceLayer::new_for_http()
                .on_failure(())
                .make_span_with(|request: &Request| {
                    let route = request
                        .extensions()
                        .get::<MatchedPath>()
                        .map(MatchedPath::as_str);
                    tracing::debug_span!("request", method = %request.method(), route)
                });
        routes
            .method_not_allowed_fallback(wrong_method)
            .layer((trace, map_response(harden)))
            .with_state(Arc::new(self.clone()))
    }
}

impl fmt::Debug for Routers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Routers")
            .field("address", &self.address)
            .finish_non_exhaustive()
    }
}

async fn no_such_route() -> Problem {
    Problem::new(StatusCode::NOT_FOUND, "not_found", "there is no such route")
}

async fn harden(mut response: Response) -> Response {
    for (name, value) in [
        (CACHE_CONTROL, "no-store"),
        (
            CONTENT_SECURITY_POLICY,
            "default-src 'none'; frame-ancestors 'none'",
        ),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (X_FRAME_OPTIONS, "DENY"),
    ] {
        response
            .headers_mut()
            .entry(name)
            .or_insert(HeaderValue::from_static(value));
    }
    response
}
