use std::any::{Any, type_name};
use std::error::Error;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::{fmt, io};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use pin_project_lite::pin_project;
use wardkey_core::{Ended, Rejection};

use crate::grpc::{self, Protocol};

/// A body that is known to be this small is no stream, and is sent whole.
const LARGEST_WHOLE_BODY: u64 = 64 * 1024;

pin_project! {
    /// The inner service's body, or a refusal's.
    pub struct ResponseBody<B> {
        #[pin]
        kind: Kind<B>,
        watch: Option<Box<Watch>>,
    }
}

pin_project! {
    #[project = KindProjection]
    enum Kind<B> {
        Inner { #[pin] body: B },
        Refusal { rest: Bytes },
    }
}

struct Watch {
    /// The mutex is never locked. It keeps the body `Sync`.
    ended: std::sync::Mutex<Ended>,
    protocol: Protocol,
}

impl<B> ResponseBody<B> {
    pub(crate) fn end_when(&mut self, ended: Ended, protocol: Protocol) {
        self.watch = Some(Box::new(Watch {
            ended: ended.into(),
            protocol,
        }));
    }

    #[inline]
    pub(crate) fn inner(body: B) -> Self {
        Self {
            kind: Kind::Inner { body },
            watch: None,
        }
    }

    pub(crate) fn refusal(rest: Bytes) -> Self {
        Self {
            kind: Kind::Refusal { rest },
            watch: None,
        }
    }
}

/// An empty body, which layers such as CORS need for responses of their own.
impl<B> Default for ResponseBody<B> {
    fn default() -> Self {
        Self::refusal(Bytes::new())
    }
}

impl<B> Body for ResponseBody<B>
where
    B: Body,
    B::Data: From<Bytes>,
    B::Error: 'static,
{
    type Data = B::Data;
    type Error = B::Error;

    #[inline]
    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<B::Data>, B::Error>>> {
        if self.watch.is_some()
            && self
                .size_hint()
                .exact()
                .is_some_and(|size| size <= LARGEST_WHOLE_BODY)
        {
            *self.as_mut().project().watch = None;
        }
        let mut this = self.project();
        if let Some(watch) = this.watch
            && let Ok(ended) = watch.ended.get_mut()
            && let Poll::Ready(rejection) = Pin::new(ended).poll(cx)
        {
            let last = match watch.protocol {
                Protocol::Grpc => Some(Ok(Frame::trailers(grpc::trailers(&rejection)))),
                Protocol::PlainHttp => cut_off_error(rejection).map(Err),
            };
            *this.watch = None;
            this.kind.set(Kind::Refusal { rest: Bytes::new() });
            return Poll::Ready(last);
        }
        match this.kind.project() {
            KindProjection::Inner { body } => body.poll_frame(cx),
            KindProjection::Refusal { rest } if rest.is_empty() => Poll::Ready(None),
            KindProjection::Refusal { rest } => {
                Poll::Ready(Some(Ok(Frame::data(std::mem::take(rest).into()))))
            }
        }
    }

    #[inline]
    fn is_end_stream(&self) -> bool {
        match &self.kind {
            Kind::Inner { body } => body.is_end_stream(),
            Kind::Refusal { rest } => rest.is_empty(),
        }
    }

    #[inline]
    fn size_hint(&self) -> SizeHint {
        match &self.kind {
            Kind::Inner { body } => body.size_hint(),
            Kind::Refusal { rest } => SizeHint::with_exact(rest.len() as u64),
        }
    }
}

/// The rejection as a body's error, if `E` is a type that can hold one.
///
/// The body keeps the inner body's error type, and no trait makes a value of any such type.
#[cold]
fn cut_off_error<E: 'static>(rejection: Rejection) -> Option<E> {
    let mut error: Option<E> = None;
    let slot: &mut dyn Any = &mut error;
    #[cfg(feature = "axum")]
    if let Some(slot) = slot.downcast_mut::<Option<axum::Error>>() {
        *slot = Some(axum::Error::new(rejection));
        return error;
    }
    if let Some(slot) = slot.downcast_mut::<Option<Box<dyn Error + Send + Sync>>>() {
        *slot = Some(rejection.into());
    } else if let Some(slot) = slot.downcast_mut::<Option<io::Error>>() {
        *slot = Some(io::Error::other(rejection));
    } else {
        tracing::warn!(
            error_type = type_name::<E>(),
            "a stream was ended, and its client cannot tell that from its real end. Give the body \
             the error type `BoxError`"
        );
    }
    error
}

impl<B> fmt::Debug for ResponseBody<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResponseBody").finish_non_exhaustive()
    }
}
