use std::fmt;
use std::sync::Arc;

use http::request::Parts;
use tower_layer::Layer;
use wardkey_core::internal::PrincipalExt;
use wardkey_core::{Code, Principal, Rejection, ServiceName, ServicePermit};

use super::enforce::{Require, Rule};

/// Refuses callers who have no grant for a service, with 403 `service_not_granted`. Only agents
/// have grants. A request that passes has a [`ServicePermit`] in its extensions.
///
/// ```
/// use wardkey_tower::RequireService;
///
/// let billing = RequireService::named("billing");
/// ```
#[derive(Clone, Debug)]
pub struct RequireService(Arc<dyn Rule>);

struct Granted<F>(F);

impl RequireService {
    /// Requires a grant for one service.
    pub fn named(service: impl Into<String>) -> Self {
        let service = service.into();
        if let Err(error) = service.parse::<ServiceName>() {
            tracing::error!(%error, "RequireService will refuse every request");
        }
        Self::with_lookup(move |who, _| permit(who, &service))
    }

    /// Requires a grant for the service that `find` names. `None` refuses.
    pub fn from_fn(find: impl Fn(&Parts) -> Option<String> + Send + Sync + 'static) -> Self {
        Self::with_lookup(move |who, request| permit(who, &find(request)?))
    }

    /// Requires a grant for the service in an axum path parameter, as the handler will see it.
    /// Add it to the route, or to a router with `route_layer`. After `any(handler)` use `layer`,
    /// since axum panics on `route_layer` there.
    #[cfg(feature = "axum")]
    pub fn from_path_param(param: impl Into<String>) -> Self {
        use std::task::{Context, Poll, Waker};

        use axum::extract::rejection::RawPathParamsRejection;
        use axum::extract::{FromRequestParts, RawPathParams};

        let param = param.into();
        Self::with_lookup(move |who, request| {
            // axum hands the parameters out only through an extractor, which never waits.
            let extract = std::pin::pin!(RawPathParams::from_request_parts(request, &()));
            let params = match extract.poll(&mut Context::from_waker(Waker::noop())) {
                Poll::Ready(Ok(params)) => Some(params),
                // That is the client's doing, and no mistake of the application's.
                Poll::Ready(Err(RawPathParamsRejection::InvalidUtf8InPathParam(_))) => return None,
                _ => None,
            };
            let mut values = params
                .iter()
                .flatten()
                .filter(|(name, _)| *name == param)
                .map(|(_, value)| value);
            let Some(service) = values.next() else {
                tracing::error!(
                    "`RequireService` found no such path parameter. Did you forget `{{{param}}}` \
                     in the route, or add the layer outside the router?"
                );
                return None;
            };
            // Nested routers can repeat a name, and the handler might read either.
            permit(who, service).filter(|_| values.all(|other| other == service))
        })
    }

    fn with_lookup(
        find_permit: impl Fn(&Principal, &mut Parts) -> Option<ServicePermit> + Send + Sync + 'static,
    ) -> Self {
        Self(Arc::new(Granted(find_permit)))
    }
}

fn permit(who: &Principal, service: &str) -> Option<ServicePermit> {
    let permit = who.services().permit(service);
    if permit.is_none() {
        who.bill().note_ungranted(service);
    }
    permit
}

impl<S> Layer<S> for RequireService {
    type Service = Require<S>;

    fn layer(&self, inner: S) -> Require<S> {
        Require::new(inner, Arc::clone(&self.0))
    }
}

impl<F: Fn(&Principal, &mut Parts) -> Option<ServicePermit> + Send + Sync> Rule for Granted<F> {
    fn check(
        &self,
        principal: &Principal,
        request: &mut Parts,
    ) -> Result<Option<ServicePermit>, Rejection> {
        (self.0)(principal, request)
            .map(Some)
            .ok_or_else(|| Code::ServiceNotGranted.into())
    }
}

impl<F> fmt::Debug for Granted<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Granted")
    }
}
