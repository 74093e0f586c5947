//! Keeps a client on the gateway when the upstream points at its own URL.

use http::header::{CONTENT_LOCATION, HOST, LOCATION};
use http::uri::{Authority, Scheme};
use http::{HeaderMap, HeaderValue};

use super::outgoing::Destination;
use super::upstream::without_default_port;

pub(super) fn rewrite(headers: &mut HeaderMap, to: Destination<'_>) {
    for name in [LOCATION, CONTENT_LOCATION] {
        if let Some(value) = headers.get_mut(name)
            && let Ok(location) = str::from_utf8(value.as_bytes())
            && let Some(rewritten) = on_gateway(location, to)
            && let Ok(rewritten) = HeaderValue::from_bytes(rewritten.as_bytes())
        {
            *value = rewritten;
        }
    }
}

/// The path on the gateway, for a location that is below the service's URL. It has no scheme or
/// host, so the client keeps those that it used.
fn on_gateway(location: &str, to: Destination<'_>) -> Option<String> {
    let target = target_on_service(location, to)?;
    let prefix = to.mount.prefix();
    let is_prefixed = to.upstream.forwarded_headers && !prefix.is_empty();
    let rest = is_prefixed.then(|| below(target, prefix)).flatten();
    let rest = rest.or_else(|| below(target, to.base.path()))?;
    // Without a prefix, the result must still be a path: `//` or `/\` would start a host name.
    let start = match (prefix, rest.as_bytes()) {
        ("", [b'/', b'/' | b'\\' | b'\t', ..]) => "/.",
        ("", [] | [b'?' | b'#', ..]) => "/",
        _ => prefix,
    };
    Some([start, rest].concat())
}

/// What follows the host in `location`, if that is the service's. A relative path needs no change.
fn target_on_service<'a>(location: &'a str, to: Destination<'_>) -> Option<&'a str> {
    let own_scheme = to.base.origin().scheme()?;
    let (scheme, rest) = match location.strip_prefix("//") {
        Some(rest) => (own_scheme.clone(), rest),
        None if location.starts_with('/') => return Some(location),
        None => {
            let (scheme, rest) = location.split_once("://")?;
            (scheme.to_ascii_lowercase().parse().ok()?, rest)
        }
    };
    // A service behind a TLS proxy may call itself `http`. A move to `https` is another matter: the
    // gateway would ask over `http` again, for ever. But a service that is told the client's scheme
    // puts that before its own host.
    let may_be_clients = scheme == Scheme::HTTPS && to.upstream.forwarded_headers;
    if scheme != *own_scheme && scheme != Scheme::HTTP && !may_be_clients {
        return None;
    }
    let (authority, target) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
    let authority: Authority = authority.parse().ok()?;
    let host = without_default_port(&scheme, &authority).as_bytes();
    let mut own_hosts = to
        .upstream
        .headers
        .get(HOST)
        .into_iter()
        .chain([to.base.host_header()]);
    own_hosts
        .any(|own| own.as_bytes().eq_ignore_ascii_case(host))
        .then_some(target)
}

/// What follows `path` in `target`, if `target` starts with its whole segments.
fn below<'a>(target: &'a str, path: &str) -> Option<&'a str> {
    let rest = target.strip_prefix(path)?;
    (rest.is_empty() || rest.starts_with(['/', '?', '#'])).then_some(rest)
}
