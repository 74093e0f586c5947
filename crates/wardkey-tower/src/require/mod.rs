//! Layers that enforce what the principal must hold. Each refuses a request that has none.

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
use wardkey_core::{Code, Principal, Rejection, ServicePermit};

pub use self::scope::RequireScope;
pub use self::service::RequireService;
use crate::body::ResponseBody;

/// What a `Require*` layer checks.
trait Rule: fmt::Debug + Send + Sync {
    /// Passing may yield a permit for the request's extensions.
    fn check(
        &self,
        who: &Principal,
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
        let state = match self.check(&mut parts) {
            Ok(()) => State::Inner { future: self.inner.call(Request::from_parts(parts, body)) },
            Err(rejection) => State::Refused { rejection },
        };
        RequireFuture { state }
    }
}

impl<S> Require<S> {
    fn check(&self, request: &mut Parts) -> Result<(), Rejection> {
        let Some(who) = request.extensions.get::<Principal>().cloned() else {
            tracing::debug!(
                target: "wardkey::decision",
                code = Code::MissingCredentials.as_str(),
                cause = "no_principal",
                "refused; if a credential was sent, put the Wardkey layer outside this one"
            );
            return Err(Code::MissingCredentials.into());
        };
        let checked = self.rule.check(&who, request);
        if let Some(permit) =
            checked.inspect_err(|refusal| who.subject().refused(refusal.code()))?
        {
            request.extensions.insert(permit);
        }
        Ok(())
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
        Inner { #[pin] future: F },
        Refused { rejection: Rejection },
    }
}

impl<F, B, E> Future for RequireFuture<F>
where
    F: Future<Output = Result<Response<B>, E>>,
{
    type Output = Result<Response<ResponseBody<B>>, E>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        match self.project().state.project() {
            StateProjection::Inner { future } => {
                future.poll(cx).map_ok(|response| response.map(ResponseBody::inner))
            }
            StateProjection::Refused { rejection } => {
                Poll::Ready(Ok(rejection.to_response().map(ResponseBody::refusal)))
            }
        }
    }
}

impl<F> fmt::Debug for RequireFuture<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RequireFuture").finish_non_exhaustive()
    }
}
