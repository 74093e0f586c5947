//! One exchange with an upstream.

use std::error::Error;
use std::fmt::Display;
use std::io;
use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use axum::response::Response;
use http::{StatusCode, Version};
use tokio::time::timeout;
use wardkey_core::ServiceName;
use wardkey_tower::internal::write_rate_if_tighter;

use super::access::Access;
use super::body::{Activity, Download, Upload};
use super::client::Protocol;
use super::cost::{self, PendingCost};
use super::state::GatewayState;
use super::table::ServiceEntry;
use super::{headers, tunnel};
use crate::common::problem::Problem;

/// Most responses come sooner than this, and are spared the cost of watching the caller's access.
const WATCH_ACCESS_AFTER: Duration = Duration::from_millis(100);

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
    let service = permit.service();
    let no_url = || bad_gateway(service, &"it has no `url`");
    let entry = entry.ok_or_else(no_url)?;
    let upstream = entry.config().upstream();
    let base = upstream.base.as_ref().ok_or_else(no_url)?;
    let clients = entry
        .clients()
        .map_err(|error| bad_gateway(service, error))?;

    let (mut parts, body) = request.into_parts();
    let upgrade = tunnel::Upgrade::from_request(&mut parts)?;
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
    let mut cost = None;
    if let Some(header) = &upstream.cost_header {
        cost::remove(&mut parts.headers, header);
        cost = Some(PendingCost::new(header.clone(), &who).await?);
    }
    headers::prepare_request(&mut parts, &who, client, &upstream.headers);
    if upgrade.is_some() {
        headers::set_websocket(&mut parts.headers);
    } else if cost.is_some() {
        headers::accept_trailers(&mut parts.headers);
    }
    parts.version = Version::HTTP_11;
    parts.extensions.clear();

    let (upload, activity) = Upload::new(body, upstream);
    let mut response = clients
        .get(protocol)
        .request(http::Request::from_parts(parts, upload));
    let response = match timeout(WATCH_ACCESS_AFTER.min(upstream.idle_timeout), &mut response).await
    {
        Ok(response) => response,
        Err(_) => tokio::select! {
            response = response => response,
            rejection = who.ended() => return Err(rejection.into()),
            () = activity.clone().unwrap_or_else(Activity::new).idle_for(upstream.idle_timeout) => {
                return Err(gateway_timeout(service, &"idle timeout"));
            }
        },
    };
    let mut response = response.map_err(|error| request_failed(service, &error))?;

    if let Some(cost) = &mut cost {
        cost.settle_from(response.headers_mut());
    }
    headers::remove_hop_by_hop(response.headers_mut(), |_| false);
    if response.status() == StatusCode::SWITCHING_PROTOCOLS {
        let upgrade =
            upgrade.ok_or_else(|| bad_gateway(service, &"it switched protocols unasked"))?;
        upgrade.join(
            hyper::upgrade::on(&mut response),
            who.ended(),
            upstream.idle_timeout,
        );
        headers::set_websocket(response.headers_mut());
    }
    if let Some(rate) = rate {
        write_rate_if_tighter(rate, &mut response);
    }
    let (mut parts, body) = response.into_parts();
    parts.version = Version::HTTP_11;
    let body =
        Download::new(body, &parts.headers, who, activity, upstream.idle_timeout).settling(cost);
    Ok(Response::from_parts(parts, Body::new(body)))
}

fn request_failed(service: &ServiceName, error: &(dyn Error + 'static)) -> Problem {
    let causes = || std::iter::successors(Some(error), |error| (*error).source());
    let message = causes()
        .map(ToString::to_string)
        .collect::<Vec<_>>()
        .join(": ");
    let timed_out = causes()
        .filter_map(|cause| cause.downcast_ref::<io::Error>())
        .any(|cause| cause.kind() == io::ErrorKind::TimedOut);
    if timed_out {
        gateway_timeout(service, &message)
    } else {
        bad_gateway(service, &message)
    }
}

fn bad_gateway(service: &ServiceName, cause: &dyn Display) -> Problem {
    log_failure(service, cause);
    let detail = "The service could not be reached.";
    Problem::new(StatusCode::BAD_GATEWAY, "bad_gateway", detail)
}

fn gateway_timeout(service: &ServiceName, cause: &dyn Display) -> Problem {
    log_failure(service, cause);
    let detail = "The service did not answer in time.";
    Problem::new(StatusCode::GATEWAY_TIMEOUT, "gateway_timeout", detail)
}

/// The cause goes only to the log, since it can name the upstream's address.
fn log_failure(service: &ServiceName, cause: &dyn Display) {
    tracing::warn!(%service, %cause, "the upstream failed");
}
