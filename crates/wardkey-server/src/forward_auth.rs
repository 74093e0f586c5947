//! Answers another proxy's question: may this request go to that service?

use axum::Router;
use axum::body::Body;
use axum::extract::{Request, State};
use axum::response::{IntoResponse, Response};
use axum::routing::any;
use http::{HeaderMap, StatusCode};

use wardkey_core::Code;

use crate::problem::Problem;
use crate::routers::{Routers, Shared};
use crate::services::{Original, Question, write_identity};

pub(crate) fn routes() -> Router<Shared> {
    let router = Router::new().route("/v1/auth-request/{service}", any(auth_request));
    let paths = ["", "/", "/{*path}"].map(|rest| format!("/v1/forward-auth/{{service}}{rest}"));
    paths.iter().fold(router, |router, path| router.route(path, any(forward_auth)))
}

async fn forward_auth(State(shared): State<Shared>, request: Request) -> Response {
    answer(&shared, &request.map(drop), "/v1/forward-auth/").await
}

/// nginx turns any status but 2xx, 401 and 403 into 500.
async fn auth_request(State(shared): State<Shared>, request: Request) -> Response {
    let mut response = answer(&shared, &request.map(drop), "/v1/auth-request/").await;
    let status = response.status();
    if ![StatusCode::OK, StatusCode::UNAUTHORIZED, StatusCode::FORBIDDEN].contains(&status) {
        response.headers_mut().insert("x-wardkey-status", status.as_u16().into());
        *response.status_mut() = StatusCode::FORBIDDEN;
    }
    response
}

/// A refusal is never in gRPC's form, whose status 200 the proxy would take for a pass.
async fn answer(shared: &Routers, request: &http::Request<()>, prefix: &str) -> Response {
    let (service, path) =
        split_service(request.uri().path().strip_prefix(prefix).unwrap_or_default());
    let original = match path {
        "" => forwarded(request.headers()),
        path => {
            Some(Original { method: request.method().as_str(), path, query: request.uri().query() })
        }
    };
    let config = shared.services.get(service);
    match shared.decide(Question { service, config: config.as_deref(), original }, request).await {
        Ok(access) => {
            let mut response = Response::new(Body::empty());
            write_identity(&access.who, response.headers_mut());
            access.rate.iter().for_each(|rate| rate.write_headers(response.headers_mut()));
            response
        }

        Err(rejection) if original.is_none() && rejection.code() == Code::InsufficientScope => {
            let detail =
                "the service has rules, so send one X-Forwarded-Method and one X-Forwarded-Uri";
            Problem::new(StatusCode::FORBIDDEN, rejection.code().as_str(), detail).into_response()
        }
        Err(rejection) => rejection.into_response(),
    }
}

/// The first segment, and the path below it.
pub(crate) fn split_service(path: &str) -> (&str, &str) {
    path.split_at(path.find('/').unwrap_or(path.len()))
}

fn forwarded(headers: &HeaderMap) -> Option<Original<'_>> {
    // A second value is the client's, which the proxy passed through.
    let only = |name: &str| {
        let mut values = headers.get_all(name).iter();
        str::from_utf8(values.next().filter(|_| values.next().is_none())?.as_bytes())
            .ok()
            .filter(|it| !it.is_empty())
    };
    let method = only("x-forwarded-method").filter(|it| it.parse::<http::Method>().is_ok())?;
    let target = only("x-forwarded-uri")?;
    let (path, query) =
        target.split_once('?').map_or((target, None), |(path, query)| (path, Some(query)));
    Some(Original { method, path, query })
}
