use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use http::{Request, Response};
use pin_project_lite::pin_project;
use tower_service::Service;
use wardkey_core::Code;
use wardkey_verify::{Admission, Verdict};

use crate::body::ResponseBody;
use crate::response::{OwnResponse, RejectionFormat, ResponseHooks};

pin_project! {
    /// The response future of [`Auth`](crate::Auth).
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
        // Boxed, so that a hit does not pay for moving a whole request.
        Waiting { waiting: Box<Waiting<S, B>> },
    }
}

pub(crate) struct Waiting<S, B> {
    pub(crate) verdict: Verdict<Admission>,
    pub(crate) call: Option<(S, Request<B>)>,
    pub(crate) config: Option<std::sync::Arc<crate::layer::Config>>,
}

impl<S: Service<Request<B>>, B> AuthFuture<S, B> {
    #[inline]
    pub(crate) fn inner(future: S::Future, hooks: ResponseHooks) -> Self {
        Self {
            state: State::Inner { future },
            hooks,
        }
    }

    pub(crate) fn answered(response: Response<bytes::Bytes>) -> Self {
        Self {
            state: State::Answered {
                answer: OwnResponse::new(response),
            },
            hooks: ResponseHooks::default(),
        }
    }

    pub(crate) fn waiting(waiting: Waiting<S, B>, hooks: ResponseHooks) -> Self {
        Self {
            state: State::Waiting {
                waiting: Box::new(waiting),
            },
            hooks,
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
                    return future.poll(cx).map_ok(|response| this.hooks.pass(response));
                }
                StateProjection::Answered { answer } => return Poll::Ready(Ok(answer.take())),
                StateProjection::Waiting { waiting } => {
                    match (
                        ready!(Pin::new(&mut waiting.verdict).poll(cx)),
                        waiting.call.take(),
                    ) {
                        (Ok(admission), Some((mut inner, mut request))) => {
                            this.hooks.admit(admission, &mut request);
                            State::Inner {
                                future: inner.call(request),
                            }
                        }
                        (verdict, call) => {
                            let format = call.map(|(_, request)| {
                                RejectionFormat::of(&request, waiting.config.as_deref())
                            });
                            let rejection =
                                verdict.err().unwrap_or_else(|| Code::Unavailable.into());
                            State::Answered {
                                answer: OwnResponse::new(
                                    this.hooks.refuse(&rejection, &format.unwrap_or_default()),
                                ),
                            }
                        }
                    }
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
