//! OAuth protected-resource metadata (RFC 9728), by which an MCP client finds where to sign in.

use bytes::Bytes;
use http::header::{
    ACCESS_CONTROL_ALLOW_ORIGIN, CACHE_CONTROL, CONTENT_TYPE, HOST, WWW_AUTHENTICATE,
};
use http::uri::Authority;
use http::{HeaderMap, HeaderValue, Method, Request, Response, Uri};
use wardkey_core::internal::is_loopback;
use wardkey_core::redact;

use crate::layer::Config;

const WELL_KNOWN: &str = "/.well-known/oauth-protected-resource";

impl Config {
    /// The metadata, if the request asks for it and there is an issuer to name.
    #[inline]
    pub(crate) fn resource_metadata<B>(&self, request: &Request<B>) -> Option<Response<Bytes>> {
        // Spares every other request the search for its original URI.
        request
            .uri()
            .path()
            .starts_with(WELL_KNOWN)
            .then(|| self.describe(request))?
    }

    #[cold]
    fn describe<B>(&self, request: &Request<B>) -> Option<Response<Bytes>> {
        let path = original_uri(request).path().strip_prefix(WELL_KNOWN)?;
        if request.method() != Method::GET || !(path.is_empty() || path.starts_with('/')) {
            return None;
        }
        let document = serde_json::json!({
            "resource": format!("{}{}", self.origin(request)?, safe_to_repeat(path)),
            "authorization_servers": self.verifier.issuers().collect::<Vec<_>>(),
            "bearer_methods_supported": ["header"],
        });
        let response = Response::builder().header(CONTENT_TYPE, "application/json");
        let response = response
            .header(ACCESS_CONTROL_ALLOW_ORIGIN, "*")
            .header(CACHE_CONTROL, "no-store");
        response.body(document.to_string().into()).ok()
    }

    /// Where the metadata of the requested resource is, if there is an issuer to name.
    pub(crate) fn metadata_url<B>(&self, request: &Request<B>) -> Option<Box<str>> {
        let origin = self.origin(request)?;
        Some(
            format!(
                "{origin}{WELL_KNOWN}{}",
                safe_to_repeat(original_uri(request).path())
            )
            .into(),
        )
    }

    fn origin<B>(&self, request: &Request<B>) -> Option<String> {
        self.verifier.issuers().next()?;
        if let Some(origin) = &self.public_url {
            return Some(origin.clone());
        }
        let named = || Authority::try_from(request.headers().get(HOST)?.as_bytes()).ok();
        let authority = original_uri(request).authority().cloned().or_else(named)?;
        let scheme = if is_loopback(authority.host()) {
            "http"
        } else {
            "https"
        };
        (!authority.as_str().contains('@')).then(|| format!("{scheme}://{authority}"))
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

fn original_uri<B>(request: &Request<B>) -> &Uri {
    original(request.uri(), request.extensions())
}

/// The URI before any `nest` shortened it.
#[cfg_attr(not(feature = "axum"), allow(unused_variables))]
pub(crate) fn original<'a>(uri: &'a Uri, extensions: &'a http::Extensions) -> &'a Uri {
    #[cfg(feature = "axum")]
    if let Some(axum::extract::OriginalUri(uri)) = extensions.get() {
        return uri;
    }
    uri
}
