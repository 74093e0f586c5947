//! A host application's routes.

use axum::Router;
use axum::body::Body;
use axum::routing::{any, get};
use http::Request;
use wardkey::*;

/// Routes that report who called, echo the request, or have a requirement or a cost. The caller
/// adds the authentication layer.
pub(crate) fn sample_routes() -> Router {
    let ok = || any(|| async { "ok" });
    let permit = |axum::Extension(permit): axum::Extension<ServicePermit>| async move {
        permit.service().to_string()
    };
    Router::new()
        .route(
            "/me",
            get(|who: Principal| async move { who.owner().to_string() }),
        )
        .route(
            "/maybe",
            any(|who: Option<Principal>| async move { who.is_some().to_string() }),
        )
        .route(
            "/echo",
            any(|request: Request<Body>| async move {
                let original = request.extensions().get::<axum::extract::OriginalUri>();
                format!("{} {original:?} {:?}", request.uri(), request.headers())
            }),
        )
        .route("/costly", ok().layer(QuotaCost::new(5)))
        .route(
            "/costly-reports",
            ok().layer((QuotaCost::new(5), RequireScope::new("reports:read"))),
        )
        .route("/reports", ok().layer(RequireScope::new("reports:read")))
        .route(
            "/call/{service}",
            any(permit).layer(RequireService::from_path_param("service")),
        )
}
