//! Where a client finds a service: below `/proxy/NAME`, or at the root of the service's own host.

use axum::extract::OriginalUri;
use http::header::HOST;
use http::{HeaderMap, HeaderName, HeaderValue, Request, Uri};

use crate::common::endpoint::Endpoint;

pub(super) const PROXY_PREFIX: &str = "/proxy/";

const FORWARDED_HOST: HeaderName = HeaderName::from_static("x-forwarded-host");
const FORWARDED_PREFIX: HeaderName = HeaderName::from_static("x-forwarded-prefix");
const FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");

#[derive(Clone)]
pub(super) struct Mount {
    /// The client's URI, before any `nest` shortened it.
    uri: Uri,
    /// How many bytes at the end of the path are the service's own.
    service_path_len: usize,
    is_own_host: bool,
}

impl Mount {
    /// `prefix_len` bytes of the request's path name the service. On its own host, that is none.
    pub(super) fn new<B>(request: &Request<B>, prefix_len: usize) -> Self {
        let service_path = request.uri().path().get(prefix_len..).unwrap_or_default();
        let original = request.extensions().get().map(|OriginalUri(uri)| uri);
        let uri = original.filter(|uri| uri.path().ends_with(service_path));
        Self {
            uri: uri.unwrap_or(request.uri()).clone(),
            service_path_len: service_path.len(),
            is_own_host: prefix_len == 0,
        }
    }

    /// The part of the client's path that comes before the service's own.
    pub(super) fn prefix(&self) -> &str {
        self.split_path().0
    }

    pub(super) fn is_own_host(&self) -> bool {
        self.is_own_host
    }

    pub(super) fn service_path(&self) -> &str {
        self.split_path().1
    }

    /// The client's URI with the service's own path, and with this query.
    pub(super) fn service_uri(&self, query: Option<&str>) -> Option<Uri> {
        let path = Some(self.service_path())
            .filter(|path| !path.is_empty())
            .unwrap_or("/");
        let target = query.map_or_else(|| path.to_owned(), |query| format!("{path}?{query}"));
        let mut parts = self.uri.clone().into_parts();
        parts.path_and_query = Some(target.parse().ok()?);
        Uri::from_parts(parts).ok()
    }

    fn split_path(&self) -> (&str, &str) {
        let path = self.uri.path();
        path.split_at(path.len() - self.service_path_len)
    }

    /// `X-Forwarded-Host`, `-Proto` and `-Prefix`, from which an upstream can build its own links.
    pub(super) fn forwarded_headers<B>(
        &self,
        request: &Request<B>,
        public_url: Option<&str>,
    ) -> HeaderMap {
        let public = public_url.and_then(|url| url.split_once("://"));
        let endpoint = request.extensions().get::<Endpoint>();
        let scheme = match public {
            Some((scheme, _)) => scheme,
            None if endpoint.is_some_and(|endpoint| endpoint.is_tls) => "https",
            None => "http",
        };
        let host = match public {
            Some((_, host)) if !self.is_own_host => host,
            _ => requested_host(request).unwrap_or_default(),
        };
        let values = [
            (FORWARDED_HOST, host),
            (FORWARDED_PROTO, scheme),
            (FORWARDED_PREFIX, self.prefix()),
        ];
        values
            .into_iter()
            .filter(|(_, value)| !value.is_empty())
            .filter_map(|(name, value)| Some((name, HeaderValue::from_str(value).ok()?)))
            .collect()
    }
}

/// The host that the request is for, with any port.
pub(super) fn requested_host<B>(request: &Request<B>) -> Option<&str> {
    match request.uri().authority() {
        Some(authority) => Some(authority.as_str()),
        None => request.headers().get(HOST)?.to_str().ok(),
    }
}
