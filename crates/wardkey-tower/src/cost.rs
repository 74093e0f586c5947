use std::sync::Arc;
use std::task::{Context, Poll};

use http::{Request, Response};
use tower_layer::Layer;
use tower_service::Service;
use wardkey_core::{Code, Principal, RouteRules};
use wardkey_verify::internal::raise_cost;

use crate::body::ResponseBody;
use crate::future::{AuthFuture, Waiting};
use crate::require::needs_of;
use crate::response::{RejectionFormat, ResponseHooks};

/// Makes a route cost several units of its caller's quota, in place of one. A caller who has fewer
/// left is refused, and spends none.
#[derive(Clone, Copy, Debug)]
pub struct QuotaCost(u32);

/// The service that [`QuotaCost`] makes.
#[derive(Clone, Debug)]
pub struct Cost<S> {
    pub(crate) inner: S,
    pub(crate) price: Price,
}

#[derive(Clone, Debug)]
pub(crate) enum Price {
    Fixed(u32),
    ByRules(Arc<RouteRules>),
}

impl QuotaCost {
    /// Each request costs `units`, and at least one.
    pub fn new(units: u32) -> Self {
        Self(units)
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
                ResponseHooks::default().refuse(&rejection, &RejectionFormat::of(&request, None)),
            );
        };
        let (parts, body) = request.into_parts();
        let cost = match &self.price {
            Price::Fixed(units) => *units,
            Price::ByRules(rules) => needs_of(rules, &parts).map_or(0, |needs| needs.cost),
        };
        // The service that was made ready goes with the request; its clone stays here.
        let clone = self.inner.clone();
        let call = Some((
            std::mem::replace(&mut self.inner, clone),
            Request::from_parts(parts, body),
        ));
        AuthFuture::waiting(
            Waiting {
                verdict: raise_cost(principal, cost),
                call,
                config: None,
            },
            ResponseHooks::default(),
        )
    }
}
