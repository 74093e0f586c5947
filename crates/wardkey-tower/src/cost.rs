use std::sync::Arc;
use std::task::{Context, Poll};

use http::{Request, Response};
use tower_layer::Layer;
use tower_service::Service;
use wardkey_core::internal::{PrincipalExt, RouteLimits, principal_in};
use wardkey_core::{RateLimit, RouteRules};
use wardkey_verify::internal::charge_more;

use crate::address::find_as_layer_does;
use crate::body::ResponseBody;
use crate::future::AuthFuture;
use crate::hooks::ResponseHooks;
use crate::needs::needs_of;
use crate::refusal::RejectionFormat;

/// Makes a route cost several units of its caller's quota, in place of one. A caller who has fewer
/// left is refused, and spends none.
///
/// ```
/// use tower::ServiceBuilder;
/// use wardkey_tower::QuotaCost;
///
/// let export = ServiceBuilder::new().layer(QuotaCost::new(10));
/// ```
#[derive(Clone, Copy, Debug)]
pub struct QuotaCost(u32);

/// Limits the rate of one route, for each owner. All an owner's keys, agents and tokens share the
/// count, and so do routes that have the same name.
///
/// A request that this refuses costs nothing at the caller's other limits.
///
/// ```
/// use tower::ServiceBuilder;
/// use wardkey_core::RateLimit;
/// use wardkey_tower::RouteLimit;
///
/// let search = ServiceBuilder::new().layer(RouteLimit::new("search", RateLimit::per_minute(5)));
/// ```
#[derive(Clone, Debug)]
pub struct RouteLimit(Arc<RouteLimits>);

/// The service that [`QuotaCost`] and [`RouteLimit`] make.
#[derive(Clone, Debug)]
pub struct Cost<S> {
    inner: S,
    price: Price,
}

#[derive(Clone, Debug)]
enum Price {
    Fixed(u32),
    Limited(Arc<RouteLimits>),
    ByRules(Arc<RouteRules>),
}

impl QuotaCost {
    /// Makes each request cost `units` of quota, and at least one.
    pub fn new(units: u32) -> Self {
        Self(units)
    }
}

impl RouteLimit {
    /// Allows each owner `limit` on the routes that have this name.
    pub fn new(name: impl Into<String>, limit: RateLimit) -> Self {
        Self(Arc::new(RouteLimits {
            name: name.into(),
            limits: vec![limit],
        }))
    }
}

impl<S> Layer<S> for RouteLimit {
    type Service = Cost<S>;

    fn layer(&self, inner: S) -> Cost<S> {
        Cost {
            inner,
            price: Price::Limited(Arc::clone(&self.0)),
        }
    }
}

impl<S> Cost<S> {
    pub(crate) fn by_rules(inner: S, rules: Arc<RouteRules>) -> Self {
        Self {
            inner,
            price: Price::ByRules(rules),
        }
    }
}

impl<S> Layer<S> for QuotaCost {
    type Service = Cost<S>;

    fn layer(&self, inner: S) -> Cost<S> {
        Cost {
            inner,
            price: Price::Fixed(self.0),
        }
    }
}

impl<S, ReqBody, ResBody> Service<Request<ReqBody>> for Cost<S>
where
    S: Service<Request<ReqBody>, Response = Response<ResBody>> + Clone,
{
    type Response = Response<ResponseBody<ResBody>>;
    type Error = S::Error;
    type Future = AuthFuture<S, ReqBody>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, request: Request<ReqBody>) -> Self::Future {
        let principal = match principal_in(request.extensions(), "`QuotaCost` or `RouteLimit`") {
            Ok(principal) => principal.clone(),
            Err(rejection) => {
                let format = RejectionFormat::of(&request, None);
                return AuthFuture::answered(format.render(&rejection, None));
            }
        };
        let (parts, body) = request.into_parts();
        let (cost, routes) = match &self.price {
            Price::Fixed(units) => (*units, Vec::new()),
            Price::Limited(route) => (0, vec![RouteLimits::clone(route)]),
            Price::ByRules(rules) => {
                // The `Require` outside this service has refused a path that cannot be read.
                let needs = needs_of(rules, &parts).unwrap_or_default();
                (needs.cost, RouteLimits::of_rules("", &needs))
            }
        };
        principal.note_address(find_as_layer_does(&parts.headers, &parts.extensions));
        let verdict = charge_more(principal, cost, routes);
        let request = Request::from_parts(parts, body);
        AuthFuture::waiting(
            verdict,
            &mut self.inner,
            request,
            None,
            ResponseHooks::default(),
        )
    }
}
