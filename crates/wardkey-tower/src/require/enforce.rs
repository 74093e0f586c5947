use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use http::request::Parts;
use http::{Request, Response};
use pin_project_lite::pin_project;
use tower_service::Service;
use wardkey_core::internal::{PrincipalExt, RejectionExt, principal_in};
use wardkey_core::{Principal, Rejection, ServicePermit};

use crate::address::find_as_layer_does;
use crate::body::ResponseBody;
use crate::hooks::UsedGrants;
use crate::refusal::{OwnResponse, RejectionFormat};

/// What a `Require*` layer checks.
pub(super) trait Rule: fmt::Debug + Send + Sync {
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
        let checked = self.check(&mut parts);
        let request = Request::from_parts(parts, body);
        let state = match checked {
            Ok(permit) => State::Inner {
                future: self.inner.call(request),
                permit,
            },
            Err(rejection) => {
                let response = RejectionFormat::of(&request, None).render(&rejection, None);
                State::Refused {
                    answer: OwnResponse::new(response),
                }
            }
        };
        RequireFuture { state }
    }
}

impl<S> Require<S> {
    pub(super) fn new(inner: S, rule: Arc<dyn Rule>) -> Self {
        Self { inner, rule }
    }

    fn check(&self, request: &mut Parts) -> Result<Option<ServicePermit>, Rejection> {
        let mut principal = principal_in(&request.extensions, "A `Require*` layer")?.clone();
        let checked = self.rule.check(&principal, request);
        let checked = checked.map_err(|refusal| refusal.keeping_scopes_of(&principal));
        let permit = checked.map_err(|refusal| {
            principal.note_address(find_as_layer_does(&request.headers, &request.extensions));
            principal.reject(refusal)
        })?;
        if let Some(permit) = &permit {
            principal.count_toward(permit);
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
                    let used: &mut UsedGrants = response.extensions_mut().get_or_insert_default();
                    used.add(permit);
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
