use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use pin_project_lite::pin_project;
use wardkey_core::Ended;

use crate::ending::Ending;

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
    ending: Ending,
}

impl<B> ResponseBody<B> {
    pub(crate) fn end_when(&mut self, ended: Ended, ending: Ending) {
        self.watch = Some(Box::new(Watch {
            ended: ended.into(),
            ending,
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
            let last = watch.ending.last_frame(rejection);
            *this.watch = None;
            this.kind.set(Kind::Refusal { rest: Bytes::new() });
            return Poll::Ready(last);
        }
        match this.kind.project() {
            KindProjection::Inner { body } => {
                let polled = body.poll_frame(cx);
                if let Some(watch) = this.watch
                    && let Poll::Ready(Some(Ok(frame))) = &polled
                    && let Some(data) = frame.data_ref()
                {
                    watch.ending.note_sent(data);
                }
                polled
            }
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

impl<B> fmt::Debug for ResponseBody<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResponseBody").finish_non_exhaustive()
    }
}
