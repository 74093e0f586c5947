//! Finds the client's method and path in a proxy's forward-auth request.

use std::str::FromStr;

use http::{HeaderMap, Method, Request};
use wardkey_core::InvalidValue;

use super::access::RequestLine;

const FORWARDED_METHOD: &str = "x-forwarded-method";
const FORWARDED_URI: &str = "x-forwarded-uri";
const ORIGINAL_METHOD: &str = "x-original-method";
const ORIGINAL_URL: &str = "x-original-url";

/// Where a proxy puts the client's method and path when it asks forward-auth about a request.
///
/// A proxy passes a client's other headers on, so name the place that yours writes.
///
/// ```
/// use wardkey_server::{OriginalRequest, Routers};
///
/// fn behind_ingress_nginx(routers: Routers) -> axum::Router {
///     routers.original_request(OriginalRequest::XOriginalUrl).forward_auth()
/// }
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum OriginalRequest {
    /// Reads every place that the request has. Rules apply to each, so a place that a client has
    /// forged can only add to what the client must hold. The `X-Original-*` pair alone is not
    /// enough.
    #[default]
    Any,
    /// `X-Forwarded-Method` and `X-Forwarded-Uri`, as Caddy and Traefik write them.
    XForwardedUri,
    /// `X-Original-Method` and `X-Original-URL`, as ingress-nginx writes them.
    XOriginalUrl,
    /// The request's own method, and the path after the service's name, as Envoy sends them.
    Path,
}

/// Reads `x-forwarded-uri`, `x-original-url` or `path`, in any letter case.
impl FromStr for OriginalRequest {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        match text.to_ascii_lowercase().as_str() {
            FORWARDED_URI => Ok(Self::XForwardedUri),
            ORIGINAL_URL => Ok(Self::XOriginalUrl),
            "path" => Ok(Self::Path),
            _ => Err(InvalidValue::new(
                "place",
                text,
                "use x-forwarded-uri, x-original-url or path",
            )),
        }
    }
}

impl OriginalRequest {
    /// Each description of the client's request that counts. `None` is one that is missing or
    /// cannot be read. `path` is what follows the service's name in the route.
    pub(super) fn find<'a>(
        self,
        request: &'a Request<()>,
        path: &'a str,
    ) -> Vec<Option<RequestLine<'a>>> {
        let headers = request.headers();
        let in_path = Some(RequestLine {
            method: request.method().as_str(),
            path,
            query: request.uri().query(),
        });
        match self {
            Self::XForwardedUri => vec![in_forwarded_pair(headers)],
            Self::XOriginalUrl => vec![in_original_pair(headers)],
            Self::Path => vec![in_path.filter(|_| !path.is_empty())],
            Self::Any => {
                let has = |name: &str| values(headers, name).next().is_some();
                let mut request_lines = Vec::new();
                // This may be the client's path, or only the end of the address that the proxy
                // asks.
                if !path.is_empty() {
                    request_lines.push(in_path);
                }
                if path.is_empty() || has(FORWARDED_URI) {
                    request_lines.push(in_forwarded_pair(headers));
                }
                if has(ORIGINAL_URL) && has(ORIGINAL_METHOD) {
                    request_lines.push(in_original_pair(headers));
                }
                request_lines
            }
        }
    }

    /// What to tell a proxy that did not describe the request.
    pub(super) fn missing_request_hint(self) -> &'static str {
        match self {
            Self::Any | Self::XForwardedUri => {
                "the service has rules, so send one X-Forwarded-Method and one X-Forwarded-Uri"
            }
            Self::XOriginalUrl => {
                "the service has rules, so send one X-Original-Method and one X-Original-URL"
            }
            Self::Path => {
                "the service has rules, so put the request's path after the service's name"
            }
        }
    }
}

fn in_forwarded_pair(headers: &HeaderMap) -> Option<RequestLine<'_>> {
    request_line(
        single_value(headers, FORWARDED_METHOD)?,
        single_value(headers, FORWARDED_URI)?,
    )
}

fn in_original_pair(headers: &HeaderMap) -> Option<RequestLine<'_>> {
    request_line(
        single_value(headers, ORIGINAL_METHOD)?,
        target_of(single_value(headers, ORIGINAL_URL)?)?,
    )
}

fn request_line<'a>(method: &'a str, target: &'a str) -> Option<RequestLine<'a>> {
    method.parse::<Method>().ok()?;
    let (path, query) = target
        .split_once('?')
        .map_or((target, None), |(path, query)| (path, Some(query)));
    Some(RequestLine {
        method,
        path,
        query,
    })
}

/// The path and query of a URL.
///
/// ingress-nginx builds the URL from the client's `Host`. With a `?` or `#` in that, a URL parser
/// would take the real path for a query or a fragment, so such a URL has no answer.
fn target_of(url: &str) -> Option<&str> {
    if url.starts_with('/') {
        return Some(url);
    }
    let (_scheme, rest) = url.split_once("://")?;
    let (host, target) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    (!host.contains(['?', '#'])).then_some(target)
}

/// The header's one value. A second value is the client's, which the proxy passed on.
fn single_value<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    let mut values = values(headers, name);
    let first = values.next().filter(|_| values.next().is_none())?;
    str::from_utf8(first).ok()
}

fn values<'a>(headers: &'a HeaderMap, name: &str) -> impl Iterator<Item = &'a [u8]> + use<'a> {
    headers
        .get_all(name)
        .iter()
        .map(|value| value.as_bytes())
        .filter(|value| !value.is_empty())
}
