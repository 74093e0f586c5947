use std::sync::Arc;

use bytes::Bytes;
use http::Response;
use tower_layer::Layer;
use wardkey_core::{Network, Rejection};
use wardkey_verify::Verifier;
use wardkey_verify::internal::Billing;

use crate::address::ClientAddress;
use crate::config::Config;
use crate::credential::Credentials;
use crate::service::Auth;

/// Authenticates every request, and puts its [`Principal`](wardkey_core::Principal) in the
/// extensions.
///
/// A request that has passed a Layer of the same verifier is neither checked nor charged again.
///
/// ```
/// use wardkey_tower::AuthLayer;
///
/// # fn layer(verifier: wardkey_verify::Verifier) -> AuthLayer {
/// AuthLayer::new(verifier).rate_limit_headers().end_streams()
/// # }
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct AuthLayer {
    // Built once and shared, since axum calls `layer` for each route.
    config: Arc<Config>,
}

impl AuthLayer {
    /// A Layer with the default settings. Making it starts the verifier.
    pub fn new(verifier: Verifier) -> Self {
        verifier.start();
        Self {
            config: Arc::new(Config::new(verifier)),
        }
    }

    /// Lets a request with no credential through, without a principal. One with a bad credential
    /// is still refused.
    pub fn optional(self) -> Self {
        self.with(|config| config.optional = true)
    }

    /// Lets a CORS preflight through, without a principal: an `OPTIONS` request with `Origin`,
    /// `Access-Control-Request-Method` and no credential. Use it when the CORS layer is inside
    /// this one.
    pub fn allow_preflight(self) -> Self {
        self.with(|config| config.allow_preflight = true)
    }

    /// Leaves the credential in the request, where inner services and upstreams can see it.
    pub fn keep_credential(self) -> Self {
        self.with(|config| config.keep_credential = true)
    }

    /// Adds `X-RateLimit-*` to successful responses. Refusals for a rate limit always have them.
    pub fn rate_limit_headers(self) -> Self {
        self.with(|config| config.rate_limit_headers = true)
    }

    /// Ends a response's body when the caller's [access ends](wardkey_core::Principal::ended). A
    /// gRPC stream gets the refusal's status, and an event stream a last event named `error`. Any
    /// other body fails, so that its client can tell, as does an event stream in the middle of an
    /// event. A body of a known length up to 64 KiB is always sent whole.
    ///
    /// Only a body whose error type is `axum::Error`, `BoxError` or `io::Error` can be made to
    /// fail. Any other just stops, with a warning in the log, so map its error to `BoxError`.
    pub fn end_streams(self) -> Self {
        self.with(|config| config.end_streams = true)
    }

    /// Sets the scheme and host that clients use, such as `https://api.example.com`, for RFC 9728
    /// metadata. Default: the request's `Host`, with `https` unless that is loopback.
    pub fn public_url(self, url: &str) -> Self {
        self.with(|config| {
            if let Some(resource) = &mut config.resource {
                resource.set_origin(url);
            }
        })
    }

    /// Sets where credentials are looked for. Default: `Agent-Key`, `X-API-Key`, then
    /// `Authorization: Bearer`.
    pub fn credentials(self, credentials: Credentials) -> Self {
        self.with(|config| config.credentials = credentials)
    }

    /// Sets how the client's address is found. This replaces any earlier
    /// [`trusted_proxies`](Self::trusted_proxies).
    pub fn client_address(self, address: ClientAddress) -> Self {
        self.with(|config| config.address = Arc::new(address))
    }

    /// Believes the forwarding headers of peers in these networks.
    pub fn trusted_proxies(self, networks: impl IntoIterator<Item = Network>) -> Self {
        let address = ClientAddress::clone(&self.config.address).trusted_proxies(networks);
        self.client_address(address)
    }

    /// Replaces the problem document, also for refusals by `Require*` layers and extractors
    /// further in. [`Rejection::headers`] that the response lacks are added.
    pub fn render_with(
        self,
        render: impl Fn(&Rejection) -> Response<Bytes> + Send + Sync + 'static,
    ) -> Self {
        self.with(|config| config.renderer = Some(Arc::new(render)))
    }

    pub(crate) fn config(&self) -> &Config {
        &self.config
    }

    fn with(mut self, change: impl FnOnce(&mut Config)) -> Self {
        change(Arc::make_mut(&mut self.config));
        self
    }
}

/// Makes `layer` charge each request as `billing` says.
pub fn with_billing(layer: AuthLayer, billing: Billing) -> AuthLayer {
    layer.with(|config| config.billing = billing)
}

/// Makes `layer` take only the scheme from its public URL, and the host from each request.
pub fn on_any_host(layer: AuthLayer) -> AuthLayer {
    layer.with(|config| {
        if let Some(resource) = &mut config.resource {
            resource.forget_host();
        }
    })
}

impl<S> Layer<S> for AuthLayer {
    type Service = Auth<S>;

    fn layer(&self, inner: S) -> Auth<S> {
        Auth::new(inner, Arc::clone(&self.config))
    }
}
