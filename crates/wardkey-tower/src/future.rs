use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use http::{Request, Response};
use pin_project_lite::pin_project;
use tower_service::Service;
use wardkey_core::{Code, Rejection};
use wardkey_verify::{Admission, Verdict};

use crate::body::ResponseBody;
use crate::response::Finish;

pin_project! {
    /// The response future of [`Auth`](crate::Auth).
    pub struct AuthFuture<S, B>
    where
        S: Service<Request<B>>,
    {
        #[pin]
        state: State<S, B, S::Future>,
        finish: Finish,
    }
}

pin_project! {
    #[project = StateProjection]
    enum State<S, B, F> {
        Inner { #[pin] future: F },
        Refused { rejection: Rejection },
        // Boxed, so that a hit does not pay for moving a whole request.
        Waiting { waiting: Box<Waiting<S, B>> },
    }
}

pub(crate) struct Waiting<S, B> {
    pub(crate) verdict: Verdict<Admission>,
    pub(crate) call: Option<(S, Request<B>)>,
}

impl<S: Service<Request<B>>, B> AuthFuture<S, B> {
    #[inline]
    pub(crate) fn inner(future: S::Future, finish: Finish) -> Self {
        Self { state: State::Inner { future }, finish }
    }

    pub(crate) fn refused(rejection: Rejection, finish: Finish) -> Self {
        Self { state: State::Refused { rejection }, finish }
    }

    pub(crate) fn waiting(waiting: Waiting<S, B>, finish: Finish) -> Self {
        Self { state: State::Waiting { waiting: Box::new(waiting) }, finish }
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
                    return future.poll(cx).map_ok(|response| this.finish.pass(response));
                }
                StateProjection::Refused { rejection } => {
                    return Poll::Ready(Ok(this.finish.refuse(rejection)));
                }
                StateProjection::Waiting { waiting } => {
                    match (ready!(Pin::new(&mut waiting.verdict).poll(cx)), waiting.call.take()) {
                        (Ok(admission), Some((mut inner, mut request))) => {
                            this.finish.admit(admission, &mut request);
                            State::Inner { future: inner.call(request) }
                        }
                        (Ok(_), None) => State::Refused { rejection: Code::Unavailable.into() },
                        (Err(rejection), _) => State::Refused { rejection },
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
