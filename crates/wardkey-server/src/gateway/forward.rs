//! One exchange with an upstream.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use axum::response::Response;
use http::{StatusCode, Version};
use tokio::time::timeout;

use super::access::Access;
use super::body::{Activity, Download, Upload};
use super::client::Protocol;
use super::state::GatewayState;
use super::table::ServiceEntry;
use super::{headers, tunnel};
use crate::common::problem::Problem;

/// Most answers come sooner, and are spared the cost of watching the caller's access.
const UNWATCHED: Duration = Duration::from_millis(100);

/// Forwards the path after its first `prefix_len` bytes. `access` has the permit, so this cannot be
/// reached unchecked.
pub(super) async fn forward(
    state: &GatewayState,
    access: Access,
    entry: Option<&ServiceEntry>,
    request: Request,
    prefix_len: usize,
) -> Result<Response, Problem> {
    let Access { who, permit, rate } = access;
    let fail = |status: StatusCode, cause: &dyn std::fmt::Display| {
        tracing::warn!(service = %permit.service(), %cause, "the upstream failed");
        match status {
            StatusCode::GATEWAY_TIMEOUT => Problem::new(
                status,
                "gateway_timeout",
                "The service did not answer in time.",
            ),
            _ => Problem::new(status, "bad_gateway", "The service could not be reached."),
        }
    };
    let no_url = || fail(StatusCode::BAD_GATEWAY, &"it has no `url`");
    let entry = entry.ok_or_else(no_url)?;
    let upstream = entry.config().upstream();
    let base = upstream.base.as_ref().ok_or_else(no_url)?;
    let clients = entry
        .clients()
        .map_err(|error| fail(StatusCode::BAD_GATEWAY, error))?;

    let (mut parts, body) = request.into_parts();
    let upgrade = tunnel::Upgrade::asked_by(&mut parts)?;
    let rest = parts
        .uri
        .path_and_query()
        .map_or("", |target| &target.as_str()[prefix_len..]);
    parts.uri = base
        .join(rest)
        .map_err(|_| Problem::invalid("the URI is too long"))?;
    let protocol = match upgrade {
        Some(_) => Protocol::Http1,
        None if upstream.http2 || headers::is_grpc(&parts.headers) => Protocol::Http2,
        None => Protocol::Negotiated,
    };
    let client = state.client_address(&parts);
    headers::prepare_request(&mut parts, &who, client, &upstream.headers);
    if upgrade.is_some() {
        headers::set_websocket(&mut parts.headers);
    }
    parts.version = Version::HTTP_11;
    parts.extensions.clear();

    let (upload, activity) = Upload::new(body, Arc::clone(&upstream.headers));
    let mut answer = clients
        .get(protocol)
        .request(http::Request::from_parts(parts, upload));
    let answer = match timeout(UNWATCHED.min(upstream.idle_timeout), &mut answer).await {
        Ok(answer) => answer,
        Err(_) => tokio::select! {
            answer = answer => answer,
            rejection = who.ended() => return Err(rejection.into()),
            () = activity.clone().unwrap_or_else(Activity::new).idle_for(upstream.idle_timeout) => {
                return Err(fail(StatusCode::GATEWAY_TIMEOUT, &"idle timeout"));
            }
        },
    };
    let mut response = answer.map_err(|error| {
        let causes =
            || std::iter::successors(Some(&error as &dyn Error), |error| (*error).source());
        let is_late = |cause: &(dyn Error + 'static)| {
            cause
                .downcast_ref()
                .is_some_and(|it: &std::io::Error| it.kind() == std::io::ErrorKind::TimedOut)
        };
        let status = if causes().any(is_late) {
            StatusCode::GATEWAY_TIMEOUT
        } else {
            StatusCode::BAD_GATEWAY
        };
        fail(
            status,
            &causes()
                .map(ToString::to_string)
                .collect::<Vec<_>>()
                .join(": "),
        )
    })?;

    headers::remove_hop_by_hop(response.headers_mut(), |_| false);
    if response.status() == StatusCode::SWITCHING_PROTOCOLS {
        let upgrade = upgrade
            .ok_or_else(|| fail(StatusCode::BAD_GATEWAY, &"it switched protocols unasked"))?;
        upgrade.join(
            hyper::upgrade::on(&mut response),
            who.ended(),
            upstream.idle_timeout,
        );
        headers::set_websocket(response.headers_mut());
    }
    let (mut parts, body) = response.into_parts();
    rate.iter()
        .for_each(|rate| rate.write_headers(&mut parts.headers));
    parts.version = Version::HTTP_11;
    let body = Download::new(body, &parts.headers, who, activity, upstream.idle_timeout);
    Ok(Response::from_parts(parts, Body::new(body)))
}
