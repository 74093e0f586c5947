//! What every router gets: tracing, security headers, and problems for unknown routes and methods.

use axum::Router;
use axum::extract::{MatchedPath, Request};
use axum::middleware::map_response;
use axum::response::Response;
use http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, X_CONTENT_TYPE_OPTIONS, X_FRAME_OPTIONS,
};
use http::{HeaderValue, StatusCode};
use tower_http::trace::TraceLayer;
use tracing::Span;

use super::edge::Edge;
use super::problem::Problem;

/// Adds the middleware and the part's state, which leaves a router that fits a host of any state.
pub(crate) fn finish<T, S>(routes: Router<T>, state: T, edge: Edge) -> Router<S>
where
    T: Clone + Send + Sync + 'static,
{
    let trace = TraceLayer::new_for_http()
        .on_failure(())
        .make_span_with(request_span);
    edge.around(routes.method_not_allowed_fallback(wrong_method))
        .layer((trace, map_response(harden)))
        .with_state(state)
}

async fn wrong_method() -> Problem {
    let detail = "the route does not take this method";
    Problem::new(StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed", detail)
}

/// The span has the route and not the URI, where a client may have put a key.
fn request_span(request: &Request) -> Span {
    let route = request
        .extensions()
        .get::<MatchedPath>()
        .map(MatchedPath::as_str);
    tracing::debug_span!("request", method = %request.method(), route)
}

pub(crate) async fn no_such_route() -> Problem {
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
