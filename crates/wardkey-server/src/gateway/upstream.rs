//! Where a service's requests are forwarded, and how.

use std::sync::Arc;
use std::time::Duration;

use http::uri::{Authority, Scheme};
use http::{HeaderMap, HeaderName, Uri};
use wardkey_core::RoutePath;

/// The settings that the gateway reads and forward-auth does not. They are plain data, which the
/// setters of `ServiceConfig` have checked.
#[derive(Clone)]
pub(super) struct Upstream {
    /// `None` for a service that serves only forward-auth.
    pub(super) base: Option<BaseUrl>,
    /// Shared with each request's body, whose trailers must not repeat these headers.
    pub(super) headers: Arc<HeaderMap>,
    /// `None` trusts the system's certificate authorities.
    pub(super) authorities: Option<rustls::RootCertStore>,
    /// The header in which the upstream says what a request has cost.
    pub(super) cost_header: Option<HeaderName>,
    pub(super) http2: bool,
    pub(super) connect_timeout: Duration,
    pub(super) idle_timeout: Duration,
}

impl Default for Upstream {
    fn default() -> Self {
        Self {
            base: None,
            headers: Arc::default(),
            authorities: None,
            cost_header: None,
            http2: false,
            connect_timeout: Duration::from_secs(5),
            idle_timeout: Duration::from_secs(300),
        }
    }
}

/// An `http` or `https` URL with no password, query or fragment.
#[derive(Clone)]
pub(super) struct BaseUrl {
    scheme: Scheme,
    authority: Authority,
    /// Has no slash at the end.
    path: String,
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
        Some(Self {
            scheme: scheme.clone(),
            authority: authority.clone(),
            path: path.as_str().to_owned(),
        })
    }

    pub(super) fn is_https(&self) -> bool {
        self.scheme == Scheme::HTTPS
    }

    /// Appends a request's path and query, either of which may be empty.
    pub(super) fn join(&self, target: &str) -> Result<Uri, http::Error> {
        let needs_slash = self.path.is_empty() && !target.starts_with('/');
        let slash = if needs_slash { "/" } else { "" };
        Uri::builder()
            .scheme(self.scheme.clone())
            .authority(self.authority.clone())
            .path_and_query([&self.path, slash, target].concat())
            .build()
    }
}
