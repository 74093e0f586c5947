//! Holds the server's settings, and gives each part the ones that it needs. No part imports this
//! file.

use std::fmt;
use std::sync::Arc;

use axum::Router;
use http::request::Parts;
use wardkey_core::RateLimit;
use wardkey_manage::{Caller, Error, Manager};
use wardkey_tower::{AuthLayer, ClientAddress, Credentials};
use wardkey_verify::{AddressLimit, Verifier};

use crate::api::{self, ApiState, Compat, LeakReportQueue};
use crate::common::caller::{CallerResolver, Guard};
use crate::common::cors::CorsOrigins;
use crate::common::edge::Edge;
use crate::common::middleware::{finish, no_such_route};
use crate::common::signing::Signing;
use crate::console::{self, ConsoleState};
use crate::gateway::oauth::{MetadataState, metadata_routes};
use crate::gateway::{
    ForwardAuthState, Gateway, GatewayState, OriginalRequest, ServiceTable, forward_auth,
};

/// Makes Wardkey's routers. Each router authenticates its own requests, and can be merged or nested
/// anywhere. A router keeps the settings that were set when it was made.
///
/// ```
/// use axum::Router;
/// use wardkey_server::Routers;
///
/// fn app(routers: Routers) -> Router {
///     let routers = routers.public_url("https://api.example.com");
///     Router::new().merge(routers.verification()).merge(routers.health())
/// }
/// ```
#[derive(Clone)]
#[must_use]
pub struct Routers {
    // For more than one part.
    verifier: Verifier,
    manager: Manager,
    address: ClientAddress,
    credentials: Credentials,
    public_url: Option<String>,
    edge: Edge,
    guard: Option<Arc<Guard>>,
    signing: Option<Signing>,
    // For the HTTP API. Every router made from these settings counts against the same limits.
    request_limit: Option<AddressLimit>,
    leak_reports: LeakReportQueue,
    // For the gateway and forward-auth.
    services: ServiceTable,
    original_request: OriginalRequest,
}

impl Routers {
    /// Makes routers with the default settings. The verifier and the manager must use the same
    /// store.
    pub fn new(verifier: Verifier, manager: Manager) -> Self {
        Self {
            verifier,
            manager,
            address: ClientAddress::default(),
            credentials: Credentials::default(),
            public_url: None,
            edge: Edge::default(),
            guard: None,
            signing: None,
            request_limit: None,
            leak_reports: LeakReportQueue::default(),
            services: ServiceTable::default(),
            original_request: OriginalRequest::default(),
        }
    }

    /// Sets how a client's address is found.
    pub fn client_address(self, address: ClientAddress) -> Self {
        Self { address, ..self }
    }

    /// Sets where credentials are looked for. Default: `Agent-Key`, `X-API-Key`, then
    /// `Authorization: Bearer`.
    pub fn credentials(self, credentials: Credentials) -> Self {
        Self {
            credentials,
            ..self
        }
    }

    /// Sets the scheme and host that clients use, such as `https://api.example.com`. Default: the
    /// request's `Host`.
    pub fn public_url(self, url: &str) -> Self {
        Self {
            public_url: Some(url.trim_end_matches('/').to_owned()),
            ..self
        }
    }

    /// Lets scripts on these origins call every router but the console. Preflights are answered
    /// without a credential, and refusals are readable. The gateway replaces an upstream's own CORS
    /// headers, and forward-auth lets preflights through to the service.
    pub fn cors_origins(mut self, origins: CorsOrigins) -> Self {
        self.edge.cors = Some(Arc::new(origins));
        self
    }

    /// Logs each request at `info`, with the target `wardkey::access`: its method, path, key id,
    /// owner, service and status, and the time until its response began. The query is left out.
    pub fn access_log(mut self) -> Self {
        self.edge.access_log = true;
        self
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
    /// session. If the guard fails, the client gets its error and the action is not taken.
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
    #[doc(alias("rate_limit"))]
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

    /// The management routes: `/v1/keys`, `/v1/agents`, `/v1/services`, `/v1/owners`, `/v1/audit`
    /// and `/v1/nodes`.
    ///
    /// The caller is the [`Caller`] in the request's extensions, if the host's sign-in put one
    /// there, and otherwise the holder of the request's credential.
    pub fn management<S>(&self) -> Router<S> {
        self.finish(api::management_routes(self.auth_layer()), self.api_state())
    }

    /// The verification routes: `/v1/whoami`, `/v1/verify`, `/v1/delegate`, `/v1/revoke`, and
    /// `/v1/remote` for remote nodes.
    pub fn verification<S>(&self) -> Router<S> {
        let state = self.api_state();
        let routes = api::verification_routes(Arc::clone(&state), self.auth_layer());
        self.finish(routes, state)
    }

    /// The routes where another proxy asks whether a request may reach a service:
    /// `/v1/forward-auth/{service}[/…]` and `/v1/auth-request/{service}`.
    #[doc(alias("auth_request", "ext_authz"))]
    pub fn forward_auth<S>(&self) -> Router<S> {
        self.verifier.start();
        let state = ForwardAuthState::new(
            self.gateway_state(),
            self.signing.clone(),
            self.original_request,
        );
        let edge = Edge {
            leaves_preflights: true,
            ..self.edge.clone()
        };
        finish(forward_auth::routes(), Arc::new(state), edge)
    }

    /// The gateway, which forwards requests for `/proxy/{service}/…` to that service.
    #[doc(alias("proxy"))]
    pub fn gateway<S: Clone + Send + Sync + 'static>(&self) -> Router<S> {
        Router::new().route_service("/proxy/{*path}", self.gateway_service())
    }

    /// The gateway as a tower service instead of a router. Only this form also serves the services'
    /// [own hosts](crate::ServiceConfig::host).
    pub fn gateway_service(&self) -> Gateway {
        Gateway::new(self.gateway_state(), self.auth_layer(), self.not_found())
    }

    /// The OAuth metadata at `/.well-known/oauth-protected-resource`, which is served if JWTs are
    /// accepted. Merge this router at the root.
    pub fn resource_metadata<S>(&self) -> Router<S> {
        let state = MetadataState {
            layer: self.auth_layer(),
            services: self.services.clone(),
        };
        self.finish(metadata_routes(), Arc::new(state))
    }

    /// The health checks: `/healthz`, which answers while the process runs, and `/readyz`, which
    /// answers 200 while the node holds its lease.
    pub fn health<S>(&self) -> Router<S> {
        self.verifier.start();
        self.finish(api::health_routes(), self.api_state())
    }

    /// The verification route that another system's clients call.
    pub fn compat<S>(&self, system: Compat) -> Router<S> {
        self.verifier.start();
        self.finish(api::compat_routes(system), self.api_state())
    }

    /// The web console at `/console`, for people with a browser.
    ///
    /// The visitor is the [`Caller`] in the request's extensions, if the host's sign-in put one
    /// there. Otherwise they sign in with a management key or a JWT.
    pub fn console<S>(&self) -> Router<S> {
        self.verifier.start();
        let edge = Edge {
            cors: None,
            ..self.edge.clone()
        };
        finish(console::routes(), self.console_state(), edge)
    }

    /// The OpenAPI document, at `/openapi.json`.
    pub fn openapi<S>(&self) -> Router<S> {
        self.finish(api::openapi_routes(), ())
    }

    /// Answers every request with a 404 problem. For a server that has only Wardkey's routes.
    pub fn not_found<S>(&self) -> Router<S> {
        self.finish(Router::new().fallback(no_such_route), ())
    }

    fn finish<T: Clone + Send + Sync + 'static, S>(
        &self,
        routes: Router<T>,
        state: T,
    ) -> Router<S> {
        finish(routes, state, self.edge.clone())
    }

    fn api_state(&self) -> Arc<ApiState> {
        Arc::new(ApiState::new(
            self.verifier.clone(),
            self.caller_resolver(),
            self.credentials.clone(),
            self.signing.clone(),
            self.request_limit.clone(),
            self.leak_reports.clone(),
        ))
    }

    fn gateway_state(&self) -> GatewayState {
        GatewayState::new(
            self.verifier.clone(),
            self.address.clone(),
            self.credentials.clone(),
            self.services.clone(),
            self.public_url.clone(),
            self.edge.clone(),
        )
    }

    fn console_state(&self) -> Arc<ConsoleState> {
        Arc::new(ConsoleState::new(
            self.verifier.clone(),
            self.caller_resolver(),
            self.public_url.clone(),
        ))
    }

    fn caller_resolver(&self) -> CallerResolver {
        CallerResolver::new(
            self.manager.clone(),
            self.address.clone(),
            self.guard.clone(),
        )
    }

    /// Making a Layer starts the verifier, so the routers that have one do not call `start`.
    fn auth_layer(&self) -> AuthLayer {
        let layer = AuthLayer::new(self.verifier.clone())
            .client_address(self.address.clone())
            .credentials(self.credentials.clone())
            .rate_limit_headers();
        match self.public_url.as_deref() {
            Some(url) => layer.public_url(url),
            None => layer,
        }
    }
}

impl fmt::Debug for Routers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Routers")
            .field("address", &self.address)
            .finish_non_exhaustive()
    }
}
