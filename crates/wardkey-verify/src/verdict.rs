use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

use wardkey_core::{Code, Rejection};

type Waiting<T> = Pin<Box<dyn Future<Output = Result<T, Rejection>> + Send>>;

/// A verifier's decision on a request, which is either known already or must be awaited. A cache
/// hit is known already, and allocates nothing.
///
/// Await it for the `Result`, or call [`now`](Self::now) to stay out of async code on a hit.
///
/// ```
/// use wardkey_verify::{Attempt, Verifier};
///
/// # use std::sync::Arc;
/// # use wardkey_core::store::{KeySource, StoreError};
/// # use wardkey_core::{Digest, KeyPrefix, KeyRecord, Secret, async_trait};
/// # struct OneKey(KeyRecord);
/// # #[async_trait]
/// # impl KeySource for OneKey {
/// #     async fn find(&self, digest: &Digest) -> Result<Option<KeyRecord>, StoreError> {
/// #         Ok((self.0.digest == *digest).then(|| self.0.clone()))
/// #     }
/// # }
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let secret = Secret::generate(&KeyPrefix::KEY)?;
/// # let mut record = KeyRecord::new(secret.digest(), "key_1".parse()?, "ada".parse()?);
/// # record.rate_limits.push("1/min".parse()?);
/// # let source = Arc::new(OneKey(record));
/// # let verifier = Verifier::builder(source).build()?;
/// let decision = match verifier.verify(Attempt::new(secret.expose())).now() {
///     Ok(decision) => decision,
///     // The verifier has to ask the store.
///     Err(verdict) => verdict.await,
/// };
/// assert_eq!(decision?.principal().owner(), "ada");
/// # Ok(())
/// # }
/// ```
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
    /// The outer error gives the verdict back, because it must be awaited. The inner error is the
    /// refusal of the request.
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
