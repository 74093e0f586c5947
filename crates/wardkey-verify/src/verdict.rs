use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

use wardkey_core::{Code, Rejection};

type Waiting<T> = Pin<Box<dyn Future<Output = Result<T, Rejection>> + Send>>;

/// A decision that is either known already or must be awaited. A cache hit is known already,
/// and allocates nothing.
///
/// Await it for the `Result`, or call [`now`](Self::now) to stay out of async code on a hit.
#[doc(alias = "decision")]
#[must_use = "a verdict does nothing unless it is awaited or read"]
pub struct Verdict<T>(State<T>);

enum State<T> {
    Known(Result<T, Rejection>),
    Waiting(Waiting<T>),
}

impl<T> Verdict<T> {
    /// Takes the decision if it is known already.
    ///
    /// # Errors
    ///
    /// Gives the verdict back if it must be awaited.
    #[inline]
    pub fn now(self) -> Result<Result<T, Rejection>, Self> {
        match self.0 {
            State::Known(result) => Ok(result),
            State::Waiting(_) => Err(self),
        }
    }

    #[inline]
    pub(crate) fn known(result: Result<T, Rejection>) -> Self {
        Self(State::Known(result))
    }

    pub(crate) fn later(
        future: impl Future<Output = Result<T, Rejection>> + Send + 'static,
    ) -> Self {
        Self(State::Waiting(Box::pin(future)))
    }
}

impl<T: Unpin> Future for Verdict<T> {
    type Output = Result<T, Rejection>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        match &mut self.0 {
            State::Known(result) => {
                Poll::Ready(std::mem::replace(result, Err(Code::Unavailable.into())))
            }
            State::Waiting(future) => future.as_mut().poll(cx),
        }
    }
}

impl<T> fmt::Debug for Verdict<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let known = matches!(self.0, State::Known(_));
        f.debug_struct("Verdict")
            .field("known", &known)
            .finish_non_exhaustive()
    }
}
