//! Layers that enforce what the principal must hold. Each refuses a request that has none.

mod kind;
mod routes;
mod scope;
mod service;

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use http::request::Parts;
use http::{Request, Response};
use pin_project_lite::pin_project;
use tower_service::Service;
use wardkey_core::internal::PrincipalExt;
use wardkey_core::{Code, Principal, Rejection, ServicePermit};

pub use self::kind::RequireKind;
pub(crate) use self::routes::needs_of;
pub use self::routes::{RequireRoutes, route_needs};
pub use self::scope::RequireScope;
pub use self::service::RequireService;
use crate::body::ResponseBody;
use crate::response::{OwnResponse, RejectionFormat, ResponseHooks};

/// The grants that a request used. It goes out with the response, to the Layer that ends streams.
#[derive(Clone, Default)]
pub(crate) struct UsedGrants(pub(crate) Vec<ServicePermit>);

/// What a `Require*` layer checks.
trait Rule: fmt::Debug + Send + Sync {
    /// Passing may yield a permit for the request's extensions.
    fn check(
        &self,
        principal: &Principal,
        request: &mut Parts,
    ) -> Result<Option<ServicePermit>, Rejection>;
}

/// The service that the `Require*` layers make.
#[derive(Clone, Debug)]
pub struct Require<S> {
    inner: S,
    rule: Arc<dyn Rule>,
}

impl<S, ReqBody, ResBody> Service<Request<ReqBody>> for Require<S>
where
    S: Service<Request<ReqBody>, Response = Response<ResBody>>,
{
    type Response = Response<ResponseBody<ResBody>>;
    type Error = S::Error;
    type Future = RequireFuture<S::Future>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, request: Request<ReqBody>) -> Self::Future {
        let (mut parts, body) = request.into_parts();
        let (checked, request) = (self.check(&mut parts), Request::from_parts(parts, body));
        let state = match checked {
            Ok(permit) => State::Inner {
                future: self.inner.call(request),
                permit,
            },
            Err(rejection) => State::Refused {
                answer: OwnResponse::new(
                    ResponseHooks::default()
                        .refuse(&rejection, &RejectionFormat::of(&request, None)),
                ),
            },
        };
        RequireFuture { state }
    }
}

impl<S> Require<S> {
    fn check(&self, request: &mut Parts) -> Result<Option<ServicePermit>, Rejection> {
        let Some(mut principal) = request.extensions.get::<Principal>().cloned() else {
            tracing::debug!(
                target: "wardkey::decision",
                code = Code::MissingCredentials.as_str(),
                cause = "no_principal",
                "refused; if a credential was sent, put the Wardkey layer outside this one"
            );
            return Err(Code::MissingCredentials.into());
        };
        let checked = self.rule.check(&principal, request);
        let permit = checked.inspect_err(|refusal| principal.record_refusal(refusal.code()))?;
        if let Some(permit) = &permit {
            principal.uses(permit);
            request.extensions.insert(principal);
            request.extensions.insert(permit.clone());
        }
        Ok(permit)
    }
}

pin_project! {
    /// The response future of [`Require`].
    pub struct RequireFuture<F> {
        #[pin]
        state: State<F>,
    }
}

pin_project! {
    #[project = StateProjection]
    enum State<F> {
        Inner { #[pin] future: F, permit: Option<ServicePermit> },
        Refused { answer: OwnResponse },
    }
}

impl<F, B, E> Future for RequireFuture<F>
where
    F: Future<Output = Result<Response<B>, E>>,
{
    type Output = Result<Response<ResponseBody<B>>, E>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        match self.project().state.project() {
            StateProjection::Inner { future, permit } => future.poll(cx).map_ok(|mut response| {
                if let Some(permit) = permit.take() {
                    response
                        .extensions_mut()
                        .get_or_insert_default::<UsedGrants>()
                        .0
                        .push(permit);
                }
                response.map(ResponseBody::inner)
            }),
            StateProjection::Refused { answer } => Poll::Ready(Ok(answer.take())),
        }
    }
}

impl<F> fmt::Debug for RequireFuture<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RequireFuture").finish_non_exhaustive()
    }
}
