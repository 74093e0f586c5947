//! OAuth protected-resource metadata (RFC 9728), by which an MCP client finds where to sign in.

use bytes::Bytes;
use http::header::{
    ACCESS_CONTROL_ALLOW_ORIGIN, CACHE_CONTROL, CONTENT_TYPE, HOST, WWW_AUTHENTICATE,
};
use http::uri::Authority;
use http::{HeaderMap, HeaderValue, Method, Request, Response};
use wardkey_core::internal::is_loopback;
use wardkey_core::redact;

use crate::uri::original_uri;

const WELL_KNOWN: &str = "/.well-known/oauth-protected-resource";

/// A server that takes OAuth tokens, as its metadata describes it.
#[derive(Clone)]
pub(crate) struct ProtectedResource {
    issuers: Vec<String>,
    /// The scheme and host that clients use. Without it, each request's own are taken.
    origin: Option<String>,
    /// The scheme that goes with a request's own host. Without it, that is guessed from the host.
    scheme: Option<String>,
}

impl ProtectedResource {
    /// Returns `None` if there is no issuer to name.
    pub(crate) fn new<'a>(issuers: impl Iterator<Item = &'a str>) -> Option<Self> {
        let issuers: Vec<String> = issuers.map(str::to_owned).collect();
        (!issuers.is_empty()).then_some(Self {
            issuers,
            origin: None,
            scheme: None,
        })
    }

    pub(crate) fn set_origin(&mut self, url: &str) {
        self.origin = Some(url.trim_end_matches('/').to_owned());
    }

    pub(crate) fn forget_host(&mut self) {
        let origin = self.origin.take().unwrap_or_default();
        self.scheme = origin
            .split_once("://")
            .map(|(scheme, _)| scheme.to_owned());
    }

    /// The metadata document, if that is what the request asks for.
    #[inline]
    pub(crate) fn metadata<B>(&self, request: &Request<B>) -> Option<Response<Bytes>> {
        // This spares every other request the search for its original URI.
        if !request.uri().path().starts_with(WELL_KNOWN) {
            return None;
        }
        self.describe(request)
    }

    /// Where the metadata of the requested resource is.
    pub(crate) fn metadata_url<B>(&self, request: &Request<B>) -> Option<String> {
        let origin = self.origin_of(request)?;
        let path = original_uri(request.uri(), request.extensions()).path();
        Some(format!("{origin}{WELL_KNOWN}{}", safe_to_repeat(path)))
    }

    #[cold]
    fn describe<B>(&self, request: &Request<B>) -> Option<Response<Bytes>> {
        let uri = original_uri(request.uri(), request.extensions());
        let path = uri.path().strip_prefix(WELL_KNOWN)?;
        if request.method() != Method::GET || !(path.is_empty() || path.starts_with('/')) {
            return None;
        }
        let document = serde_json::json!({
            "resource": format!("{}{}", self.origin_of(request)?, safe_to_repeat(path)),
            "authorization_servers": self.issuers,
            "bearer_methods_supported": ["header"],
        });
        Response::builder()
            .header(CONTENT_TYPE, "application/json")
            .header(ACCESS_CONTROL_ALLOW_ORIGIN, "*")
            .header(CACHE_CONTROL, "no-store")
            .body(document.to_string().into())
            .ok()
    }

    fn origin_of<B>(&self, request: &Request<B>) -> Option<String> {
        if let Some(origin) = &self.origin {
            return Some(origin.clone());
        }
        let authority = match original_uri(request.uri(), request.extensions()).authority() {
            Some(authority) => authority.clone(),
            None => Authority::try_from(request.headers().get(HOST)?.as_bytes()).ok()?,
        };
        if authority.as_str().contains('@') {
            return None;
        }
        let scheme = match &self.scheme {
            Some(scheme) => scheme,
            None if is_loopback(authority.host()) => "http",
            None => "https",
        };
        Some(format!("{scheme}://{authority}"))
    }
}

/// Points the response's challenge, if it has one, at the metadata.
pub(crate) fn add_to_challenge(headers: &mut HeaderMap, url: &str) {
    if let Some(challenge) = headers.get_mut(WWW_AUTHENTICATE) {
        let longer = [
            challenge.as_bytes(),
            br#", resource_metadata=""#,
            url.as_bytes(),
            b"\"",
        ]
        .concat();
        if let Ok(longer) = HeaderValue::from_bytes(&longer) {
            *challenge = longer;
        }
    }
}

/// The path, or the root in place of one that might hold a key or break out of a quoted string.
fn safe_to_repeat(path: &str) -> &str {
    let is_plain =
        path.len() <= 256 && path.is_ascii() && !path.contains(['"', '\\']) && redact(path) == path;
    if is_plain && path != "/" { path } else { "" }
}
