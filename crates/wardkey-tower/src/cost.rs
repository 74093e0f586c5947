use std::sync::Arc;
use std::task::{Context, Poll};

use http::{Request, Response};
use tower_layer::Layer;
use tower_service::Service;
use wardkey_core::{Code, Principal, RouteRules};
use wardkey_verify::internal::raise_cost;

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

/// The service that [`QuotaCost`] makes.
#[derive(Clone, Debug)]
pub struct Cost<S> {
    inner: S,
    price: Price,
}

#[derive(Clone, Debug)]
enum Price {
    Fixed(u32),
    ByRules(Arc<RouteRules>),
}

impl QuotaCost {
    /// Makes each request cost `units` of quota, and at least one.
    pub fn new(units: u32) -> Self {
        Self(units)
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
        let Some(principal) = request.extensions().get::<Principal>().cloned() else {
            let rejection = Code::MissingCredentials.into();
            return AuthFuture::answered(
                RejectionFormat::of(&request, None).render(&rejection, None),
            );
        };
        let (parts, body) = request.into_parts();
        let cost = match &self.price {
            Price::Fixed(units) => *units,
            Price::ByRules(rules) => needs_of(rules, &parts).map_or(0, |needs| needs.cost),
        };
        let verdict = raise_cost(principal, cost);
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
