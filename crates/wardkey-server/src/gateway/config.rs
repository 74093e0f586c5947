use std::fmt;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use http::uri::{Authority, Scheme};
use http::{HeaderMap, HeaderName, HeaderValue, Uri};
use wardkey_core::internal::canonical_name;
use wardkey_core::{InvalidValue, RoutePath, RouteRule, RouteRules, ScopeSet, ServiceName};

use super::client::Clients;
use super::headers::is_hop_by_hop;
use super::identity::is_identity_header;
use crate::common::tls;

/// How one service is reached, and what its callers must hold.
///
/// It comes only from the program, never from the API or the database, so nobody who manages keys
/// can point a service's credentials somewhere else.
#[derive(Clone)]
#[must_use]
pub struct ServiceConfig {
    name: ServiceName,
    pub(crate) scopes: ScopeSet,
    pub(crate) rules: RouteRules,
    pub(crate) base: Option<Base>,
    pub(crate) headers: HeaderMap,
    pub(crate) authorities: Option<rustls::RootCertStore>,
    pub(crate) http2: bool,
    pub(crate) connect_timeout: Duration,
    pub(crate) idle_timeout: Duration,
    pub(crate) clients: OnceLock<Result<Arc<Clients>, InvalidValue>>,
}

#[derive(Clone)]
pub(crate) struct Base {
    pub(crate) scheme: Scheme,
    pub(crate) authority: Authority,
    /// Without a slash at the end.
    pub(crate) path: String,
}

impl ServiceConfig {
    /// A service for the agents that are granted it. Without a [`url`](Self::url) it serves only
    /// forward-auth.
    pub fn new(name: ServiceName) -> Self {
        Self {
            name,
            scopes: ScopeSet::default(),
            rules: RouteRules::default(),
            base: None,
            headers: HeaderMap::new(),
            authorities: None,
            http2: false,
            connect_timeout: Duration::from_secs(5),
            idle_timeout: Duration::from_secs(300),
            clients: OnceLock::new(),
        }
    }

    /// The service's name.
    pub fn name(&self) -> &ServiceName {
        &self.name
    }

    /// Forwards to this `http` or `https` URL, below its path.
    pub fn url(self, url: &str) -> Result<Self, InvalidValue> {
        let parse = |uri: Uri| {
            let scheme = uri
                .scheme()
                .filter(|it| **it == Scheme::HTTP || **it == Scheme::HTTPS)?
                .clone();
            let is_whole = |it: &&Authority| {
                !it.host().is_empty() && (it.as_str() == it.host() || it.port_u16().is_some())
            };
            let authority = uri
                .authority()
                .filter(is_whole)
                .filter(|it| !it.as_str().contains('@'))?
                .clone();
            let path = RoutePath::parse(uri.path().trim_end_matches('/'))
                .ok()?
                .as_str()
                .to_owned();
            (!url.contains(['?', '#'])).then_some(Base {
                scheme,
                authority,
                path,
            })
        };
        let rule = "write http://HOST[:PORT][/PATH] or https://…, with no password or query; \
         credentials go in headers";
        let base = url
            .trim()
            .parse()
            .ok()
            .and_then(parse)
            .ok_or_else(|| InvalidValue::unquoted("upstream URL", rule))?;
        Ok(Self {
            base: Some(base),
            ..self
        })
    }

    /// Sets a header on every forwarded request, in place of any that the caller sent.
    pub fn header(mut self, name: &str, value: &str) -> Result<Self, InvalidValue> {
        let is_ours = |name: &HeaderName| {
            is_hop_by_hop(name.as_str())
                || name == "content-length"
                || is_identity_header(&canonical_name(name))
        };
        let parsed = name.parse().ok().filter(|name| !is_ours(name));
        let parsed: HeaderName = parsed.ok_or_else(|| {
            InvalidValue::new(
                "header",
                name,
                "it is no header name, or one that the gateway sets",
            )
        })?;
        let mut value = HeaderValue::from_bytes(value.as_bytes())
            .map_err(|_| InvalidValue::new("header", name, "its value must be one line"))?;
        value.set_sensitive(true);
        self.headers
            .try_insert(parsed, value)
            .map_err(|_| InvalidValue::new("header", name, "there are too many"))?;
        Ok(self)
    }

    /// Also admits callers who are not agents, if they hold all of these scopes.
    pub fn scopes(self, scopes: ScopeSet) -> Self {
        Self { scopes, ..self }
    }

    /// Adds a rule, on the path below the service.
    pub fn rule(mut self, rule: RouteRule) -> Self {
        self.rules.push(rule);
        self
    }

    /// Trusts only these certificate authorities, in PEM, instead of the system's.
    pub fn ca_pem(self, pem: impl AsRef<[u8]>) -> Result<Self, InvalidValue> {
        Ok(Self {
            authorities: Some(tls::authorities(pem.as_ref())?),
            ..self
        })
    }

    /// Whether to speak only HTTP/2 to it. Otherwise that is negotiated over TLS, and used for
    /// gRPC.
    pub fn http2(self, http2: bool) -> Self {
        Self { http2, ..self }
    }

    /// How long a connection may take to open. Default: 5 s.
    pub fn connect_timeout(self, connect_timeout: Duration) -> Self {
        Self {
            connect_timeout,
            ..self
        }
    }

    /// How long a request, a response or a WebSocket may carry nothing. Default: 5 min. There is no
    /// limit on their whole length.
    pub fn idle_timeout(self, idle_timeout: Duration) -> Self {
        Self {
            idle_timeout: idle_timeout.min(Duration::from_secs(30 * 86_400)),
            ..self
        }
    }
}

impl fmt::Debug for ServiceConfig {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ServiceConfig")
            .field("name", &self.name)
            .field("rules", &self.rules)
            .finish_non_exhaustive()
    }
}
