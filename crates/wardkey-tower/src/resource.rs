//! OAuth protected-resource metadata (RFC 9728), by which an MCP client finds where to sign in.

use std::cmp::Reverse;

use bytes::Bytes;
use http::header::{
    ACCESS_CONTROL_ALLOW_ORIGIN, CACHE_CONTROL, CONTENT_TYPE, HOST, WWW_AUTHENTICATE,
};
use http::uri::Authority;
use http::{HeaderMap, HeaderValue, Method, Request, Response, Uri};
use wardkey_core::internal::{AudienceRule, is_at_or_below, is_loopback};
use wardkey_core::{ScopeSet, redact};
use wardkey_verify::Verifier;
use wardkey_verify::internal::VerifierExt;

use crate::uri::original_uri;

const WELL_KNOWN: &str = "/.well-known/oauth-protected-resource";

/// A server that takes OAuth tokens, as its metadata describes it.
#[derive(Clone)]
pub(crate) struct ProtectedResource {
    issuers: Vec<String>,
    /// The audiences that are URLs, the longest first. They are those of the first issuer, since
    /// that is the one which clients ask.
    audiences: Vec<String>,
    /// The scheme and host that clients use. Without it, each request's own are taken.
    origin: Option<String>,
    /// The scheme that goes with a request's own host. Without it, that is guessed from the host.
    scheme: Option<String>,
}

/// What the metadata says of one of the gateway's services.
#[derive(Clone, Copy, Debug, Default)]
#[allow(clippy::exhaustive_structs, reason = "it is no part of the API")]
pub struct ServiceDescription<'a> {
    /// The audience that the service's tokens must name.
    pub audience: Option<&'a str>,
    /// The scopes that a user needs in order to reach the service.
    pub scopes: Option<&'a ScopeSet>,
}

impl ProtectedResource {
    /// Returns `None` if there is no issuer to name.
    pub(crate) fn new(verifier: &Verifier) -> Option<Self> {
        let issuers: Vec<String> = verifier.issuers().map(str::to_owned).collect();
        let urls = verifier
            .first_issuers_audiences()
            .filter(|audience| is_url(audience));
        let mut audiences: Vec<String> = urls.map(str::to_owned).collect();
        audiences.sort_by_key(|audience| Reverse(audience.len()));
        (!issuers.is_empty()).then_some(Self {
            issuers,
            audiences,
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
        self.describe(request, ServiceDescription::default())
    }

    /// Lets a token name the requested URL, which the metadata gives as the resource. A client
    /// chooses its own `Host`, so that needs a configured origin.
    pub(crate) fn audience_rule(&self, uri: &Uri) -> AudienceRule {
        match &self.origin {
            Some(origin) => AudienceRule::OrUrl([origin, uri.path()].concat()),
            None => AudienceRule::Issuers,
        }
    }

    /// Where the metadata of the requested resource is.
    pub(crate) fn metadata_url<B>(&self, request: &Request<B>) -> Option<String> {
        let origin = self.origin_of(request)?;
        let path = original_uri(request.uri(), request.extensions()).path();
        Some(format!("{origin}{WELL_KNOWN}{}", safe_to_repeat(path)))
    }

    #[cold]
    pub(crate) fn describe<B>(
        &self,
        request: &Request<B>,
        service: ServiceDescription<'_>,
    ) -> Option<Response<Bytes>> {
        let path = described_path(request)?;
        let url = format!("{}{}", self.origin_of(request)?, safe_to_repeat(path));
        // A client asks for a token for the resource, so that must be an audience which passes.
        let mut configured = self.audiences.iter().map(String::as_str);
        let resource = match service.audience {
            Some(audience) => Some(audience).filter(|audience| is_url(audience)),
            None => configured.find(|audience| is_at_or_below(&url, audience)),
        };
        let mut document = serde_json::json!({
            "resource": resource.unwrap_or(&url),
            "authorization_servers": self.issuers,
            "bearer_methods_supported": ["header"],
        });
        if let Some(scopes) = service.scopes.filter(|scopes| !scopes.is_empty()) {
            document["scopes_supported"] = serde_json::json!(scopes);
        }
        Response::builder()
            .header(CONTENT_TYPE, "application/json")
            .header(ACCESS_CONTROL_ALLOW_ORIGIN, "*")
            .header(CACHE_CONTROL, "no-store")
            .body(document.to_string().into())
            .ok()
    }

    pub(crate) fn origin_of<B>(&self, request: &Request<B>) -> Option<String> {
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

/// The path of the resource whose metadata the request asks for, if it does.
pub fn described_path<B>(request: &Request<B>) -> Option<&str> {
    let uri = original_uri(request.uri(), request.extensions());
    let path = uri.path().strip_prefix(WELL_KNOWN)?;
    let is_whole_name = path.is_empty() || path.starts_with('/');
    (request.method() == Method::GET && is_whole_name).then_some(path)
}

fn is_url(audience: &str) -> bool {
    audience.starts_with("https://") || audience.starts_with("http://")
}

/// Points the response's challenge, if it has one, at the metadata, unless that has been done.
pub fn add_to_challenge(headers: &mut HeaderMap, url: &str) {
    if let Some(challenge) = headers.get_mut(WWW_AUTHENTICATE)
        && !challenge
            .to_str()
            .is_ok_and(|text| text.contains(" resource_metadata=\""))
    {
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
