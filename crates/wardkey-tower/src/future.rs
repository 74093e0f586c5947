use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http::{Request, Response};
use pin_project_lite::pin_project;
use tower_service::Service;
use wardkey_core::{Code, Rejection};
use wardkey_verify::{Admission, Verdict};

use crate::body::ResponseBody;
use crate::config::Config;
use crate::hooks::ResponseHooks;
use crate::refusal::{OwnResponse, RejectionFormat};

pin_project! {
    /// The response future of [`Auth`](crate::Auth) and [`Cost`](crate::Cost).
    pub struct AuthFuture<S, B>
    where
        S: Service<Request<B>>,
    {
        #[pin]
        state: State<S, B, S::Future>,
        hooks: ResponseHooks,
    }
}

pin_project! {
    #[project = StateProjection]
    enum State<S, B, F> {
        Inner { #[pin] future: F },
        Answered { answer: OwnResponse },
        // Boxed, so that a cache hit does not pay for moving a whole request.
        Waiting { waiting: Box<Waiting<S, B>> },
    }
}

/// A request that is held back until its verdict is known.
struct Waiting<S, B> {
    verdict: Verdict<Admission>,
    /// The inner service and the request, until they are taken to make the call.
    call: Option<(S, Request<B>)>,
    /// The settings of the `AuthLayer`, if the request waits in one.
    config: Option<Arc<Config>>,
}

impl<S: Service<Request<B>>, B> AuthFuture<S, B> {
    #[inline]
    pub(crate) fn inner(future: S::Future, hooks: ResponseHooks) -> Self {
        Self {
            state: State::Inner { future },
            hooks,
        }
    }

    pub(crate) fn answered(response: Response<Bytes>) -> Self {
        Self {
            state: State::Answered {
                answer: OwnResponse::new(response),
            },
            hooks: ResponseHooks::default(),
        }
    }

    /// Calls `inner` with `request` once `verdict` admits it.
    pub(crate) fn waiting(
        verdict: Verdict<Admission>,
        inner: &mut S,
        request: Request<B>,
        config: Option<Arc<Config>>,
        hooks: ResponseHooks,
    ) -> Self
    where
        S: Clone,
    {
        // The service that was made ready goes with the request, and its clone stays behind.
        let clone = inner.clone();
        let ready = std::mem::replace(inner, clone);
        let waiting = Box::new(Waiting {
            verdict,
            call: Some((ready, request)),
            config,
        });
        Self {
            state: State::Waiting { waiting },
            hooks,
        }
    }
}

impl<S: Service<Request<B>>, B> Waiting<S, B> {
    fn next_state(
        &mut self,
        decision: Result<Admission, Rejection>,
        hooks: &mut ResponseHooks,
    ) -> State<S, B, S::Future> {
        let refusal = match (decision, self.call.take()) {
            (Ok(admission), Some((mut inner, mut request))) => {
                hooks.admit(admission, &mut request, self.config.as_deref());
                return State::Inner {
                    future: inner.call(request),
                };
            }
            (Err(rejection), Some((_, request))) => match &self.config {
                Some(config) => config.refusal(&rejection, &request),
                None => RejectionFormat::of(&request, None).render(&rejection, None),
            },
            // The future was polled again after the inner service had panicked.
            (_, None) => Rejection::from(Code::Unavailable).to_response(),
        };
        State::Answered {
            answer: OwnResponse::new(refusal),
        }
    }
}

impl<S, ReqBody, ResBody> Future for AuthFuture<S, ReqBody>
where
    S: Service<Request<ReqBody>, Response = Response<ResBody>>,
{
    type Output = Result<Response<ResponseBody<ResBody>>, S::Error>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        loop {
            let next = match this.state.as_mut().project() {
                StateProjection::Inner { future } => {
                    return future
                        .poll(cx)
                        .map_ok(|response| this.hooks.apply(response));
                }
                StateProjection::Answered { answer } => return Poll::Ready(Ok(answer.take())),
                StateProjection::Waiting { waiting } => {
                    let decision = ready!(Pin::new(&mut waiting.verdict).poll(cx));
                    waiting.next_state(decision, this.hooks)
                }
            };
            this.state.set(next);
        }
    }
}

impl<S: Service<Request<B>>, B> fmt::Debug for AuthFuture<S, B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AuthFuture").finish_non_exhaustive()
    }
}
