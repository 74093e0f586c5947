use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use http::{HeaderName, HeaderValue};
use wardkey_ai::{RequireTools, TokenBudget};
use wardkey_core::internal::{Authorities, canonical_name, check_exact_name};
use wardkey_core::{InvalidValue, RouteRule, RouteRules, ScopeSet, ServiceName};

use super::api::Api;
use super::headers::is_hop_by_hop;
use super::host;
use super::identity::is_identity_header;
use super::upstream::{BaseUrl, Upstream};

/// Keeps a deadline from overflowing an `Instant`.
const MAX_IDLE_TIMEOUT: Duration = Duration::from_secs(30 * 86_400);

/// How one service is reached, and what its callers must hold.
///
/// A service's settings come only from the program, never from the API or the database, so nobody
/// who manages keys can point a service's credentials somewhere else.
///
/// ```
/// use wardkey_server::ServiceConfig;
///
/// let billing = ServiceConfig::new("billing".parse()?)
///     .url("https://billing.internal/api")?
///     .header("authorization", "Bearer upstream-token")?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
#[must_use]
#[doc(alias("upstream"))]
pub struct ServiceConfig {
    name: ServiceName,
    hosts: Vec<String>,
    audience: Option<Arc<str>>,
    api: Option<Api>,
    scopes: ScopeSet,
    rules: RouteRules,
    upstream: Upstream,
}

impl ServiceConfig {
    /// A service for the agents that are granted it. Without a [`url`](Self::url) it serves only
    /// forward-auth.
    pub fn new(name: ServiceName) -> Self {
        Self {
            name,
            hosts: Vec::new(),
            audience: None,
            api: None,
            scopes: ScopeSet::default(),
            rules: RouteRules::default(),
            upstream: Upstream::default(),
        }
    }

    /// The service's name.
    pub fn name(&self) -> &ServiceName {
        &self.name
    }

    /// Forwards to this `http` or `https` URL, below its path.
    ///
    /// # Errors
    ///
    /// Fails if the URL has another scheme, no host, a bad port or path, a user or password, a
    /// query or a fragment.
    pub fn url(mut self, url: &str) -> Result<Self, InvalidValue> {
        self.upstream.base = Some(BaseUrl::parse(url).ok_or_else(|| {
            let rule = "write http://HOST[:PORT][/PATH] or https://…, with no password or query; \
                        credentials go in headers";
            InvalidValue::unquoted("upstream URL", rule)
        })?);
        Ok(self)
    }

    /// Also serves the service at the root of this host name, for clients that take no path prefix.
    /// With a port, as in `billing.example.com:8443`, only that port matches.
    ///
    /// Every path on the host is the service's, so serve
    /// [`Routers::gateway_service`](crate::Routers::gateway_service) in front of your own routes.
    ///
    /// # Errors
    ///
    /// Fails if the text is not a host name or an IP address, with or without a port.
    pub fn host(mut self, host: &str) -> Result<Self, InvalidValue> {
        let rule = "write a name such as billing.example.com, with no scheme, path or wildcard";
        self.hosts
            .push(host::parse(host).ok_or_else(|| InvalidValue::new("host", host, rule))?);
        Ok(self)
    }

    /// Sets a header on every forwarded request, in place of any that the caller sent.
    ///
    /// # Errors
    ///
    /// Fails if the name or value is not valid in a header, if there are too many headers, or if
    /// the gateway sets this one: a hop-by-hop header, `Content-Length` or `X-Wardkey-*`.
    pub fn header(mut self, name: &str, value: &str) -> Result<Self, InvalidValue> {
        let parsed = parse_header_name(name)?;
        let mut value = HeaderValue::from_bytes(value.as_bytes())
            .map_err(|_| InvalidValue::new("header", name, "its value must be one line"))?;
        value.set_sensitive(true);
        self.withhold(&parsed);
        self.upstream
            .headers
            .try_insert(parsed, value)
            .map_err(|_| InvalidValue::new("header", name, "there are too many"))?;
        Ok(self)
    }

    /// Keeps a header of the caller's from the service, such as one that would pick another account
    /// for the service's credentials.
    ///
    /// # Errors
    ///
    /// Fails if the name is not valid for a header, has a wildcard, or is one that the gateway sets.
    pub fn remove_header(mut self, name: &str) -> Result<Self, InvalidValue> {
        if name.contains('*') {
            return Err(InvalidValue::new(
                "header",
                name,
                "list each name, with no wildcard",
            ));
        }
        if name.eq_ignore_ascii_case("x-forwarded-for") {
            let rule = "the gateway sets it, unless `identity_headers` is off";
            return Err(InvalidValue::new("header", name, rule));
        }
        self.withhold(&parse_header_name(name)?);
        Ok(self)
    }

    /// Sets whether the service is told who calls, in `X-Wardkey-*` and `X-Forwarded-For`. Turn it
    /// off for a third party. Default: true.
    pub fn identity_headers(mut self, send: bool) -> Self {
        self.upstream.identity_headers = send;
        self
    }

    /// Sets whether the service is told the URL that the client used, in `X-Forwarded-Host`,
    /// `-Proto` and `-Prefix`. It then also gets `X-Forwarded-For`. Default: false.
    pub fn forwarded_headers(mut self, send: bool) -> Self {
        self.upstream.forwarded_headers = send;
        self
    }

    /// Sets whether a `Location` or `Content-Location` below the service's [`url`](Self::url) is
    /// changed to point at the gateway. Default: true.
    pub fn rewrite_location(mut self, rewrite: bool) -> Self {
        self.upstream.rewrite_location = rewrite;
        self
    }

    /// Lets the upstream say what a request has cost, as a whole number of units in this header or
    /// trailer. That replaces the request's fixed cost, and can overdraw a quota. The gateway takes
    /// the header out of both the request and the answer.
    ///
    /// # Errors
    ///
    /// Fails if the name is not valid for a header, or is one that the gateway sets.
    pub fn cost_header(mut self, name: &str) -> Result<Self, InvalidValue> {
        let parsed = parse_header_name(name)?;
        self.withhold(&parsed);
        self.upstream.cost_header = Some(parsed);
        Ok(self)
    }

    /// Also admits callers who are not agents, if they hold all of these scopes.
    pub fn scopes(self, scopes: ScopeSet) -> Self {
        Self { scopes, ..self }
    }

    /// Admits only JWTs that name this audience, whether or not their issuer is configured with it.
    /// Keys are not affected.
    ///
    /// For MCP clients, make it the service's URL on the gateway. It is then also the `resource` in
    /// the service's metadata.
    ///
    /// # Errors
    ///
    /// Fails if no token could match the text, as when it is empty or a list.
    pub fn audience(mut self, audience: &str) -> Result<Self, InvalidValue> {
        check_exact_name(audience).map_err(|rule| InvalidValue::new("audience", audience, rule))?;
        self.audience = Some(audience.into());
        Ok(self)
    }

    /// Makes this an LLM API, whose calls the gateway charges by their tokens. This replaces any
    /// [`tools`](Self::tools). If the budget has a list of models, forward-auth refuses the service.
    pub fn token_budget(mut self, budget: TokenBudget) -> Self {
        self.api = Some(Api::Llm(budget));
        self
    }

    /// Makes this an MCP server, whose tools the gateway checks. This replaces any
    /// [`token_budget`](Self::token_budget). If there is a list of tools, forward-auth refuses the
    /// service.
    pub fn tools(mut self, tools: RequireTools) -> Self {
        self.api = Some(Api::Mcp(tools));
        self
    }

    /// Adds a rule, on the path below the service.
    pub fn rule(mut self, rule: RouteRule) -> Self {
        self.rules.push(rule);
        self
    }

    /// Trusts only these certificate authorities, in PEM, instead of the system's. A service's
    /// self-signed certificate can be its own authority.
    ///
    /// # Errors
    ///
    /// Fails if the PEM has no certificate, or has one that cannot be read.
    pub fn ca_pem(mut self, pem: impl AsRef<[u8]>) -> Result<Self, InvalidValue> {
        self.upstream.authorities = Some(Authorities::from_pem(pem.as_ref())?);
        Ok(self)
    }

    /// Sets whether the gateway speaks only HTTP/2 to the service. Otherwise HTTP/2 is negotiated
    /// over TLS, and used for gRPC.
    pub fn http2(mut self, http2: bool) -> Self {
        self.upstream.http2 = http2;
        self
    }

    /// Sets how many requests and WebSockets to the service can be in progress, and so how many
    /// connections are in use. Default: 4,096. The least is 1.
    ///
    /// A key, with the keys delegated from it, gets at most half of what the others leave. Beyond
    /// that, its requests get 503.
    pub fn max_connections(mut self, count: u32) -> Self {
        self.upstream.max_connections = count.max(1);
        self
    }

    /// Sets how long a connection to the service may take to open. Default: 5 s.
    pub fn connect_timeout(mut self, connect_timeout: Duration) -> Self {
        self.upstream.connect_timeout = connect_timeout;
        self
    }

    /// How long a request, a response or a WebSocket may carry nothing. Default: 5 min. There is no
    /// limit on their whole length.
    pub fn idle_timeout(mut self, idle_timeout: Duration) -> Self {
        self.upstream.idle_timeout = idle_timeout.min(MAX_IDLE_TIMEOUT);
        self
    }

    fn withhold(&mut self, name: &HeaderName) {
        Arc::make_mut(&mut self.upstream.withheld_headers).push(canonical_name(name).into_owned());
    }

    pub(super) fn hosts(&self) -> &[String] {
        &self.hosts
    }

    pub(super) fn required_audience(&self) -> Option<&Arc<str>> {
        self.audience.as_ref()
    }

    pub(super) fn api(&self) -> Option<&Api> {
        self.api.as_ref()
    }

    pub(super) fn required_scopes(&self) -> &ScopeSet {
        &self.scopes
    }

    pub(super) fn rules(&self) -> &RouteRules {
        &self.rules
    }

    pub(super) fn upstream(&self) -> &Upstream {
        &self.upstream
    }
}

fn parse_header_name(name: &str) -> Result<HeaderName, InvalidValue> {
    let is_reserved = |name: &HeaderName| {
        is_hop_by_hop(name.as_str())
            || name == "content-length"
            || is_identity_header(&canonical_name(name))
    };
    let parsed = name.parse().ok().filter(|name| !is_reserved(name));
    let rule = "it is no header name, or one that the gateway sets";
    parsed.ok_or_else(|| InvalidValue::new("header", name, rule))
}

impl fmt::Debug for ServiceConfig {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ServiceConfig")
            .field("name", &self.name)
            .field("rules", &self.rules)
            .finish_non_exhaustive()
    }
}
