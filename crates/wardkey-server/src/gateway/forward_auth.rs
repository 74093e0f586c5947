//! Answers another proxy's question: may this request go to that service?

use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::{Request, State};
use axum::response::{IntoResponse, Response};
use axum::routing::any;
use http::StatusCode;
use http::header::WWW_AUTHENTICATE;
use wardkey_core::Code;
use wardkey_core::internal::AudienceRule;
use wardkey_tower::internal::{CredentialsExt, add_basic_challenge, claimed_methods, write_expiry};

use super::access::{RequestLine, ServiceRequest, split_service};
use super::api::Api;
use super::config::ServiceConfig;
use super::headers;
use super::identity::{write_identity, write_no_identity};
use super::original::OriginalRequest;
use super::state::GatewayState;
use super::table::ServiceEntry;
use crate::common::cors;
use crate::common::problem::Problem;
use crate::common::signing::Signing;

/// The gateway's state, with the settings that only forward-auth reads.
pub(crate) struct ForwardAuthState {
    gateway: GatewayState,
    signing: Option<Signing>,
    original_request: OriginalRequest,
}

impl ForwardAuthState {
    pub(crate) fn new(
        gateway: GatewayState,
        signing: Option<Signing>,
        original_request: OriginalRequest,
    ) -> Self {
        Self {
            gateway,
            signing,
            original_request,
        }
    }

    /// Whether the client's request is a preflight from an allowed origin. It then passes with no
    /// credential, so nothing in it may let the service take it for another method.
    fn is_allowed_preflight(
        &self,
        request_lines: &[Option<RequestLine<'_>>],
        request: &Request<()>,
    ) -> bool {
        let headers = request.headers();
        let is_preflight = |line: &Option<RequestLine<'_>>| {
            line.is_some_and(|line| {
                cors::is_preflight(line.method, headers)
                    && claimed_methods(line.query.unwrap_or_default(), headers).is_empty()
            })
        };
        let origins = self.gateway.edge().cors.as_ref();
        origins.is_some_and(|origins| origins.allows_origin_of(headers))
            && !request_lines.is_empty()
            && request_lines.iter().all(is_preflight)
            && matches!(
                self.gateway.credentials().find_with_query(headers, None),
                Ok(None)
            )
    }

    /// Passes every request unless [`Signing::all_routes`] is set.
    async fn check_signature_if_all_routes(&self, request: Request) -> Result<Request, Problem> {
        match &self.signing {
            Some(signing) => {
                signing
                    .check_if_all_routes(self.gateway.verifier(), request)
                    .await
            }
            None => Ok(request),
        }
    }
}

#[derive(Clone, Copy)]
enum Route {
    ForwardAuth,
    AuthRequest,
}

impl Route {
    /// The service's name, and whatever after it could be the client's path.
    fn service_and_path(self, path: &str) -> (&str, &str) {
        let below = |prefix: &str| split_service(path.strip_prefix(prefix).unwrap_or_default());
        match self {
            Self::ForwardAuth => below("/v1/forward-auth/"),
            Self::AuthRequest => (below("/v1/auth-request/").0, ""),
        }
    }
}

pub(crate) fn routes() -> Router<Arc<ForwardAuthState>> {
    Router::new()
        .route("/v1/auth-request/{service}", any(auth_request))
        .route("/v1/auth-request/{service}/", any(auth_request))
        .route("/v1/forward-auth/{service}", any(forward_auth))
        .route("/v1/forward-auth/{service}/", any(forward_auth))
        .route("/v1/forward-auth/{service}/{*path}", any(forward_auth))
}

async fn forward_auth(State(state): State<Arc<ForwardAuthState>>, request: Request) -> Response {
    respond(&state, request, Route::ForwardAuth).await
}

/// nginx turns any status but 2xx, 401 and 403 into 500, and passes on only one line of challenges.
async fn auth_request(State(state): State<Arc<ForwardAuthState>>, request: Request) -> Response {
    let mut response = respond(&state, request, Route::AuthRequest).await;
    headers::join_lines(response.headers_mut(), WWW_AUTHENTICATE, ", ");
    let status = response.status();
    if !matches!(
        status,
        StatusCode::OK | StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN
    ) {
        response
            .headers_mut()
            .insert("x-wardkey-status", status.as_u16().into());
        *response.status_mut() = StatusCode::FORBIDDEN;
    }
    response
}

/// A refusal is never in gRPC's form, whose status 200 the proxy would take for a pass.
async fn respond(state: &ForwardAuthState, request: Request, route: Route) -> Response {
    let request = &match state.check_signature_if_all_routes(request).await {
        Ok(request) => request.map(drop),
        Err(problem) => return problem.into_response(),
    };
    let (service, path) = route.service_and_path(request.uri().path());
    let request_lines = &state.original_request.find(request, path);
    if state.is_allowed_preflight(request_lines, request) {
        let mut response = Response::default();
        write_no_identity(response.headers_mut());
        return response;
    }
    let entry = state.gateway.services().get(service);
    let config = entry.as_deref().map(ServiceEntry::config);
    let needs_body = config
        .and_then(ServiceConfig::api)
        .is_some_and(Api::needs_body);
    let service_request = ServiceRequest {
        service,
        config,
        request_lines,
        default_audience: &AudienceRule::default,
    };
    match state.gateway.admit(service_request, request).await {
        Ok(access) if needs_body => {
            let detail = "the service has `models` or `tools`, which only the gateway can check";
            tracing::warn!(service, "refused: {detail}");
            let code = access.who.reject(Code::ServiceNotGranted).code();
            Problem::new(StatusCode::FORBIDDEN, code.as_str(), detail).into_response()
        }
        Ok(access) => {
            let mut response = Response::new(Body::empty());
            write_identity(&access.who, response.headers_mut());
            write_expiry(access.key_ends_at, response.headers_mut());
            if let Some(rate) = access.rate {
                rate.write_headers(response.headers_mut());
            }
            response
        }
        Err(rejection)
            if rejection.code() == Code::InsufficientScope
                && request_lines.iter().any(Option::is_none) =>
        {
            let detail = state.original_request.missing_request_hint();
            tracing::warn!(service, "refused: {detail}");
            Problem::new(StatusCode::FORBIDDEN, rejection.code().as_str(), detail).into_response()
        }
        Err(rejection) => {
            let mut response = rejection.into_response();
            if state.gateway.credentials().has_basic() {
                add_basic_challenge(&mut response);
            }
            response
        }
    }
}
