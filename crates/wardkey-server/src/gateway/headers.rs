//! Reads and edits headers, in requests and responses alike.

use http::header::{CONNECTION, CONTENT_LENGTH, CONTENT_TYPE, TE, TRANSFER_ENCODING};
use http::{HeaderMap, HeaderName, HeaderValue};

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

/// Makes one line of a header that has several.
pub(super) fn join_lines(headers: &mut HeaderMap, name: HeaderName, separator: &str) {
    let lines = headers.get_all(&name).iter().map(HeaderValue::as_bytes);
    let lines: Vec<&[u8]> = lines.collect();
    if lines.len() > 1
        && let Ok(line) = HeaderValue::from_bytes(&lines.join(separator.as_bytes()))
    {
        headers.insert(name, line);
    }
}

/// An HTTP/1.1 server sends trailers only to a request that has this.
pub(super) fn accept_trailers(headers: &mut HeaderMap) {
    headers.insert(TE, HeaderValue::from_static("trailers"));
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
