//! What the gateway takes out of a message, and what it puts in.

use std::net::IpAddr;

use http::header::{CONNECTION, CONTENT_LENGTH, CONTENT_TYPE, TE, TRANSFER_ENCODING, UPGRADE};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue};
use wardkey_core::Identity;
use wardkey_core::internal::canonical_name;

use super::identity::{is_identity_header, write_identity};

const FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");

pub(super) fn is_hop_by_hop(name: &str) -> bool {
    matches!(
        name,
        "connection"
            | "keep-alive"
            | "proxy-authenticate"
            | "proxy-authorization"
            | "proxy-connection"
            | "te"
            | "transfer-encoding"
            | "upgrade"
    )
}

/// Whether a client's header is kept from the upstream, because it is some spelling of a header
/// that the gateway sets or removes.
pub(super) fn is_withheld(name: &HeaderName, configured: &HeaderMap) -> bool {
    let canonical = canonical_name(name);
    is_identity_header(&canonical)
        || is_hop_by_hop(&canonical)
        || is_credential_or_claim(&canonical)
        || (canonical == CONTENT_LENGTH.as_str() && name != CONTENT_LENGTH)
        || configured
            .keys()
            .any(|name| canonical_name(name) == canonical)
}

/// Whether the header is the caller's credential, or could mislead the upstream about the caller,
/// the host, the method or the path.
fn is_credential_or_claim(canonical_name: &str) -> bool {
    canonical_name.starts_with("x-forwarded-")
        || matches!(
            canonical_name,
            "agent-key"
                | "authorization"
                | "x-api-key"
                | "expect"
                | "forwarded"
                | "host"
                | "http2-settings"
                | "proxy"
                | "x-real-ip"
                | "x-original-uri"
                | "x-original-url"
                | "x-rewrite-url"
                | "x-http-method"
                | "x-http-method-override"
                | "x-method-override"
        )
}

pub(super) fn prepare_request(
    request: &mut Parts,
    who: &Identity,
    client: Option<IpAddr>,
    configured: &HeaderMap,
) {
    let headers = &mut request.headers;
    // First, so that a header which `Connection` names is never one of ours.
    remove_hop_by_hop(headers, |name| is_withheld(name, configured));
    if let Some(address) = client.and_then(|address| address.to_string().try_into().ok()) {
        headers.insert(FORWARDED_FOR, address);
    }
    write_identity(who, headers);
    for (name, value) in configured {
        headers.insert(name, value.clone());
    }
}

/// Removes the headers of this hop, and those that `also` picks.
pub(super) fn remove_hop_by_hop(headers: &mut HeaderMap, also: impl Fn(&HeaderName) -> bool) {
    let mut to_remove: Vec<HeaderName> = headers
        .keys()
        .filter(|name| is_hop_by_hop(name.as_str()) || also(name))
        .cloned()
        .collect();
    if to_remove.contains(&CONNECTION) {
        let named =
            tokens(headers, CONNECTION).filter(|token| !token.eq_ignore_ascii_case(b"keep-alive"));
        to_remove.extend(named.filter_map(|token| HeaderName::from_bytes(token).ok()));
    }
    // The chunks framed the body, so a length beside them says nothing of it.
    if to_remove.contains(&TRANSFER_ENCODING) {
        to_remove.push(CONTENT_LENGTH);
    }
    for name in &to_remove {
        headers.remove(name);
    }
}

/// An HTTP/1.1 server sends trailers only to a request that has this.
pub(super) fn accept_trailers(headers: &mut HeaderMap) {
    headers.insert(TE, HeaderValue::from_static("trailers"));
}

pub(super) fn set_websocket(headers: &mut HeaderMap) {
    headers.insert(CONNECTION, HeaderValue::from_static("upgrade"));
    headers.insert(UPGRADE, HeaderValue::from_static("websocket"));
}

pub(super) fn has_token(headers: &HeaderMap, name: HeaderName, token: &str) -> bool {
    tokens(headers, name).any(|given| given.eq_ignore_ascii_case(token.as_bytes()))
}

pub(super) fn is_grpc(headers: &HeaderMap) -> bool {
    has_type(headers, "application/grpc") && !has_type(headers, "application/grpc-web")
}

pub(super) fn has_type(headers: &HeaderMap, start: &str) -> bool {
    let given = headers
        .get(CONTENT_TYPE)
        .and_then(|value| value.as_bytes().get(..start.len()));
    given.is_some_and(|given| given.eq_ignore_ascii_case(start.as_bytes()))
}

pub(super) fn tokens(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &[u8]> {
    let lines = headers.get_all(name).into_iter();
    lines
        .flat_map(|line| line.as_bytes().split(|byte| *byte == b','))
        .map(<[u8]>::trim_ascii)
}
