//! Forwards an admitted request, and makes the client's response from the upstream's.

use std::time::Duration;

use axum::body::Body;
use axum::response::Response;
use http::header::{ALT_SVC, CONTENT_LENGTH, TRAILER};
use http::request::Parts;
use http::{Request, StatusCode, Version};
use tokio::time::timeout;
use wardkey_core::internal::PrincipalExt;
use wardkey_core::{Principal, ServiceName};
use wardkey_tower::internal::{write_expiry, write_rate_if_tighter};

use super::access::Access;
use super::activity::Activity;
use super::cost::PendingCost;
use super::download::{self, CutOff};
use super::exchange::Exchange;
use super::failure::{bad_gateway, gateway_timeout, request_failed, too_many_connections};
use super::mount::Mount;
use super::outgoing::{Destination, Outgoing};
use super::pool::{Failure, Lease, Pool, Progress, Protocol, UpstreamBody};
use super::state::GatewayState;
use super::table::ServiceEntry;
use super::upload::{ClientBody, Upload};
use super::upstream::Upstream;
use super::{headers, location};
use crate::common::cors;
use crate::common::problem::Problem;

/// Most responses come sooner than this, and are spared the cost of watching the caller's access.
const WATCH_ACCESS_AFTER: Duration = Duration::from_millis(100);

/// Gives the request's quota back, unless the upstream may have processed it. This happens on drop,
/// so that it also covers a client that hangs up while the gateway is still connecting.
struct Refund<'a> {
    who: &'a Principal,
    progress: Progress,
}

impl Drop for Refund<'_> {
    fn drop(&mut self) {
        if self.progress == Progress::Unprocessed {
            self.who.refund();
        }
    }
}

/// Forwards the request. `access` has the permit, so this cannot be reached unchecked.
pub(super) async fn forward(
    state: &GatewayState,
    access: Access,
    entry: Option<&ServiceEntry>,
    request: Request<ClientBody>,
    mount: &Mount,
) -> Result<Response, Problem> {
    let Access {
        who,
        permit,
        rate,
        key_ends_at,
    } = access;
    let service = permit.service();
    let mut refund = Refund {
        who: &who,
        progress: Progress::Unprocessed,
    };
    let entry = entry.ok_or_else(|| bad_gateway(service, &"it is not configured"))?;
    let upstream = entry.config().upstream();
    let pool = entry.pool().map_err(|error| bad_gateway(service, error))?;
    let slot = pool.take_slot(&who);
    let slot = slot.ok_or_else(|| too_many_connections(service))?;

    let to = Destination {
        upstream,
        base: pool.base(),
        mount,
    };
    let Outgoing {
        head,
        upload,
        protocol,
        upgrade,
        wants_trailers,
    } = Outgoing::new(state, &who, to, request)?;
    let mut cost = match &upstream.cost_header {
        Some(header) => Some(PendingCost::new(header.clone(), &who).await?),
        None => None,
    };
    let activity = upload.activity();
    let call = Call {
        service,
        upstream,
        pool,
        protocol,
    };
    let (mut response, lease) = call.send(head, upload, &mut refund).await?;
    drop(refund);

    if let Some(cost) = &mut cost {
        cost.settle_from(response.headers_mut());
    }
    // `Alt-Svc` names the upstream's ports, which a client would try on the gateway's host.
    headers::remove_hop_by_hop(response.headers_mut(), |name| name == ALT_SVC);
    if state.edge().cors.is_some() {
        cors::remove_headers(response.headers_mut());
    }
    if upstream.rewrite_location {
        location::rewrite(response.headers_mut(), to);
    }
    if let Some(rate) = rate {
        write_rate_if_tighter(rate, &mut response);
    }
    write_expiry(key_ends_at, response.headers_mut());
    *response.version_mut() = Version::HTTP_11;
    let exchange = Exchange {
        who,
        lease,
        _slot: slot,
        is_upload_refused: activity.is_some() && !response.status().is_success(),
        activity,
        idle_timeout: upstream.idle_timeout,
    };
    if response.status() == StatusCode::SWITCHING_PROTOCOLS {
        let mut upgrade =
            upgrade.ok_or_else(|| bad_gateway(service, &"it switched protocols unasked"))?;
        upgrade.confirm(response.headers_mut());
        upgrade.join(hyper::upgrade::on(&mut response), exchange);
        return Ok(response.map(|_| Body::empty()));
    }

    let (mut parts, body) = response.into_parts();
    // HTTP/1 can carry trailers only after chunks, and not after a body with a length.
    if wants_trailers && parts.headers.contains_key(TRAILER) && !body.is_end_stream() {
        parts.headers.remove(CONTENT_LENGTH);
    }
    let cut_off = match headers::is_grpc(&parts.headers) {
        true => CutOff::GrpcStatus,
        false => CutOff::Abort,
    };
    let body = download::relay(body, exchange, service, cut_off, cost);
    Ok(Response::from_parts(parts, body))
}

/// Where and how a request is sent.
struct Call<'a> {
    service: &'a ServiceName,
    upstream: &'a Upstream,
    pool: &'a Pool,
    protocol: Protocol,
}

impl Call<'_> {
    /// Waits for the response's headers, unless the caller's access ends or nothing moves.
    async fn send(
        &self,
        head: Parts,
        upload: Upload,
        refund: &mut Refund<'_>,
    ) -> Result<(http::Response<UpstreamBody>, Lease), Problem> {
        let who = refund.who;
        let idle_timeout = self.upstream.idle_timeout;
        let activity = upload.activity();
        let sending = self
            .pool
            .send(who, self.protocol, head, upload, &mut refund.progress);
        let mut sending = std::pin::pin!(sending);
        let result = match timeout(WATCH_ACCESS_AFTER.min(idle_timeout), &mut sending).await {
            Ok(result) => result,
            Err(_) => tokio::select! {
                result = sending => result,
                rejection = who.ended() => return Err(rejection.into()),
                () = activity.unwrap_or_else(Activity::new).idle_for(idle_timeout) => {
                    self.pool.close_idle();
                    return Err(gateway_timeout(self.service, &"idle timeout"));
                }
            },
        };
        result.map_err(|failure| match failure {
            Failure::Client => Problem::invalid("the request's body is incomplete or malformed"),
            Failure::Upstream(error) => request_failed(self.service, &*error),
        })
    }
}
