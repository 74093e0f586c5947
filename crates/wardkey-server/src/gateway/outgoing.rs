//! Makes the upstream's request from the client's.

use std::net::IpAddr;

use http::header::{CONTENT_LENGTH, TE, TRANSFER_ENCODING};
use http::request::Parts;
use http::{Extensions, HeaderMap, HeaderName, Request, StatusCode};
use http_body::Body;
use wardkey_core::internal::PrincipalExt;
use wardkey_core::{Code, Principal};
use wardkey_tower::internal::CredentialsExt;

use super::caller_key::CallerKey;
use super::headers;
use super::identity::write_identity;
use super::mount::Mount;
use super::pool::Protocol;
use super::state::GatewayState;
use super::tunnel::Upgrade;
use super::upload::{ClientBody, Upload};
use super::upstream::{BaseUrl, Upstream};
use super::withheld::Withheld;
use crate::common::access_log;
use crate::common::problem::Problem;

const FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");

/// A request for the upstream, and what the client asked of its answer.
pub(super) struct Outgoing {
    pub(super) head: Parts,
    pub(super) upload: Upload,
    pub(super) protocol: Protocol,
    pub(super) upgrade: Option<Upgrade>,
    pub(super) wants_trailers: bool,
}

/// Where a request goes.
#[derive(Clone, Copy)]
pub(super) struct Destination<'a> {
    pub(super) upstream: &'a Upstream,
    pub(super) base: &'a BaseUrl,
    pub(super) mount: &'a Mount,
}

impl Outgoing {
    pub(super) fn new(
        state: &GatewayState,
        who: &Principal,
        to: Destination<'_>,
        mut request: Request<ClientBody>,
    ) -> Result<Self, Problem> {
        check_transfer_coding(request.headers())?;
        let credentials = state.credentials();
        let withheld = Withheld {
            key: CallerKey::new(credentials.find(&request).ok().flatten(), who),
            credential_headers: state.credential_headers().clone(),
            service_headers: to.upstream.withheld_headers.clone(),
        };
        let mut upgrade = Upgrade::from_request(&mut request)?;
        // The other places are headers that are withheld whole.
        if credentials.has_query_or_subprotocol() {
            credentials.remove(&mut request);
        }

        let forwarded = (to.upstream.forwarded_headers)
            .then(|| to.mount.forwarded_headers(&request, state.public_url()));
        let (mut head, body) = request.into_parts();
        let protocol = match upgrade {
            Some(_) => Protocol::Http1,
            None if to.upstream.http2 || headers::is_grpc(&head.headers) => Protocol::Http2,
            None if to.base.is_https() => Protocol::Negotiated,
            None => Protocol::Http1,
        };
        let wants_trailers = headers::has_token(&head.headers, TE, "trailers");
        let address = state.client_address(&head);
        // First, so that a header which `Connection` names is never one of ours.
        withheld.remove_from(&mut head.headers);
        if let Some(forwarded) = forwarded {
            head.headers.extend(forwarded);
        }
        add_headers(to.upstream, who, address, &mut head.headers);
        replace_target(to, &withheld.key, &mut head)
            .inspect_err(|_| who.record_refusal(Code::InvalidPath))?;
        head.extensions = Extensions::new();
        if let Some(upgrade) = &mut upgrade {
            upgrade.ask(&mut head.headers);
        } else if wants_trailers || to.upstream.cost_header.is_some() {
            headers::accept_trailers(&mut head.headers);
        }
        if let Some(length @ 1..) = body.size_hint().exact() {
            head.headers.entry(CONTENT_LENGTH).or_insert(length.into());
        }
        Ok(Self {
            head,
            upload: Upload::new(body, withheld),
            protocol,
            upgrade,
            wants_trailers,
        })
    }
}

fn add_headers(
    upstream: &Upstream,
    who: &Principal,
    address: Option<IpAddr>,
    headers: &mut HeaderMap,
) {
    if upstream.identity_headers {
        write_identity(who, headers);
    }
    if (upstream.identity_headers || upstream.forwarded_headers)
        && let Some(address) = address.and_then(|address| address.to_string().try_into().ok())
    {
        headers.insert(FORWARDED_FOR, address);
    }
    for (name, value) in &upstream.headers {
        headers.insert(name, value.clone());
    }
}

fn replace_target(to: Destination<'_>, key: &CallerKey, head: &mut Parts) -> Result<(), Problem> {
    let path = to.mount.service_path();
    if key.is_in(path.as_bytes()) {
        access_log::hide_path();
        return Err(Problem::invalid("the path holds the caller's key"));
    }
    let query = head
        .uri
        .query()
        .and_then(|query| key.remove_from_query(query));
    let target = to.base.join(path, query.as_deref());
    head.uri = target.map_err(|_| Problem::invalid("the URI is too long"))?;
    Ok(())
}

/// hyper undoes only `chunked`, so the upstream would get any other coding with no word of it.
fn check_transfer_coding(headers: &HeaderMap) -> Result<(), Problem> {
    let mut codings = headers::tokens(headers, TRANSFER_ENCODING);
    if codings.all(|coding| coding.eq_ignore_ascii_case(b"chunked")) {
        return Ok(());
    }
    let detail = "the only transfer coding that the gateway forwards is `chunked`";
    Err(Problem::new(
        StatusCode::NOT_IMPLEMENTED,
        "invalid_request",
        detail,
    ))
}
