//! Where a service's requests are forwarded, and how.

use std::sync::Arc;
use std::time::Duration;

use http::uri::{Authority, InvalidUri, InvalidUriParts, PathAndQuery, Scheme};
use http::{HeaderMap, HeaderName, HeaderValue, Uri};
use wardkey_core::RoutePath;
use wardkey_core::internal::Authorities;

/// The settings that the gateway reads and forward-auth does not. They are plain data, which the
/// setters of `ServiceConfig` have checked.
#[derive(Clone)]
pub(super) struct Upstream {
    /// `None` for a service that serves only forward-auth.
    pub(super) base: Option<BaseUrl>,
    pub(super) headers: HeaderMap,
    /// The canonical names of the headers that a client cannot send. Each request's body shares
    /// them, for its trailers.
    pub(super) withheld_headers: Arc<Vec<String>>,
    /// `None` trusts the system's certificate authorities.
    pub(super) authorities: Option<Authorities>,
    /// The header in which the upstream says what a request has cost.
    pub(super) cost_header: Option<HeaderName>,
    pub(super) identity_headers: bool,
    pub(super) forwarded_headers: bool,
    pub(super) rewrite_location: bool,
    pub(super) http2: bool,
    pub(super) max_connections: u32,
    pub(super) connect_timeout: Duration,
    pub(super) idle_timeout: Duration,
}

impl Default for Upstream {
    fn default() -> Self {
        Self {
            base: None,
            headers: HeaderMap::new(),
            withheld_headers: Arc::default(),
            authorities: None,
            cost_header: None,
            identity_headers: true,
            forwarded_headers: false,
            rewrite_location: true,
            http2: false,
            max_connections: 4096,
            connect_timeout: Duration::from_secs(5),
            idle_timeout: Duration::from_secs(300),
        }
    }
}

/// An `http` or `https` URL with no password, query or fragment.
#[derive(Clone)]
pub(super) struct BaseUrl {
    /// The scheme and the authority, without a port that is the scheme's default.
    origin: Uri,
    host_header: HeaderValue,
    /// Has no slash at the end.
    path: String,
    had_last_slash: bool,
}

impl BaseUrl {
    pub(super) fn parse(url: &str) -> Option<Self> {
        let uri: Uri = url.trim().parse().ok()?;
        let scheme = uri.scheme()?;
        let authority = uri.authority()?;
        let is_http = *scheme == Scheme::HTTP || *scheme == Scheme::HTTPS;
        // `Uri` accepts a port that is empty or out of range.
        let has_bad_port = authority.as_str() != authority.host() && authority.port_u16().is_none();
        if !is_http
            || authority.host().is_empty()
            || has_bad_port
            || authority.as_str().contains('@')
            || url.contains(['?', '#'])
        {
            return None;
        }
        let path = RoutePath::parse(uri.path().trim_end_matches('/')).ok()?;
        let authority = without_default_port(scheme, authority);
        Some(Self {
            origin: format!("{scheme}://{authority}").parse().ok()?,
            host_header: authority.parse().ok()?,
            path: path.as_str().to_owned(),
            had_last_slash: uri.path().ends_with('/'),
        })
    }

    pub(super) fn is_https(&self) -> bool {
        self.origin.scheme() == Some(&Scheme::HTTPS)
    }

    pub(super) fn origin(&self) -> &Uri {
        &self.origin
    }

    /// The URL's path, without a slash at the end.
    pub(super) fn path(&self) -> &str {
        &self.path
    }

    pub(super) fn host(&self) -> &str {
        self.origin.host().unwrap_or_default()
    }

    pub(super) fn host_header(&self) -> &HeaderValue {
        &self.host_header
    }

    /// Appends a request's path, which may be empty, and its query to the URL's path.
    pub(super) fn join(&self, path: &str, query: Option<&str>) -> Result<Uri, InvalidUri> {
        let path = if path.is_empty() && self.had_last_slash {
            "/"
        } else {
            path
        };
        let separator = if query.is_some() { "?" } else { "" };
        let target = [&self.path, path, separator, query.unwrap_or_default()].concat();
        PathAndQuery::try_from(target).map(Uri::from)
    }

    /// Puts the URL's scheme and authority before a path and query.
    pub(super) fn absolute(&self, target: Uri) -> Result<Uri, InvalidUriParts> {
        let mut parts = self.origin.clone().into_parts();
        parts.path_and_query = target.into_parts().path_and_query;
        Uri::from_parts(parts)
    }
}

pub(super) fn without_default_port<'a>(scheme: &Scheme, authority: &'a Authority) -> &'a str {
    let default = if *scheme == Scheme::HTTPS { 443 } else { 80 };
    if authority.port_u16() == Some(default) {
        authority.host()
    } else {
        authority.as_str()
    }
}
