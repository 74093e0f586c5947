//! Passes a response's body through a reader, chunk by chunk.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http::Response;
use http::header::{CONTENT_LENGTH, ETAG};
use http_body::{Body, Frame, SizeHint};

use super::{BoxBody, BoxError, boxed};

pub(crate) trait Transform: Send + Unpin + 'static {
    /// Whether the client may get other bytes than the upstream sent.
    fn may_change(&self) -> bool;

    /// Reads a chunk, and returns what the client gets now.
    fn feed(&mut self, chunk: Bytes) -> Result<Bytes, BoxError>;

    /// Called if the body ends cleanly. Returns whatever had been held back.
    fn finish(&mut self) -> Result<Bytes, BoxError>;
}

pub(crate) fn transformed(
    mut response: Response<BoxBody>,
    transform: impl Transform,
) -> Response<BoxBody> {
    if transform.may_change() {
        response.headers_mut().remove(CONTENT_LENGTH);
        response.headers_mut().remove(ETAG);
    }
    response.map(|body| {
        boxed(Transformed {
            body,
            transform: Some(transform),
            trailers: None,
        })
    })
}

struct Transformed<T> {
    body: BoxBody,
    /// `None` once the body has ended.
    transform: Option<T>,
    trailers: Option<Frame<Bytes>>,
}

impl<T: Transform> Body for Transformed<T> {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let this = self.get_mut();
        while let Some(transform) = &mut this.transform {
            let frame = ready!(Pin::new(&mut this.body).poll_frame(cx)?);
            let (mut output, has_ended) = match frame.map(Frame::into_data) {
                Some(Ok(chunk)) => (transform.feed(chunk)?, this.body.is_end_stream()),
                Some(Err(trailers)) => {
                    this.trailers = Some(trailers);
                    (Bytes::new(), true)
                }
                None => (Bytes::new(), true),
            };
            // hyper does not poll again after the last byte of a body with a length.
            if has_ended {
                let rest = transform.finish()?;
                if !rest.is_empty() {
                    output = [output, rest].concat().into();
                }
                this.transform = None;
            }
            if !output.is_empty() {
                return Poll::Ready(Some(Ok(Frame::data(output))));
            }
        }
        Poll::Ready(this.trailers.take().map(Ok))
    }

    fn is_end_stream(&self) -> bool {
        self.transform.is_none() && self.trailers.is_none()
    }

    fn size_hint(&self) -> SizeHint {
        match &self.transform {
            Some(transform) if transform.may_change() => SizeHint::default(),
            _ => self.body.size_hint(),
        }
    }
}
