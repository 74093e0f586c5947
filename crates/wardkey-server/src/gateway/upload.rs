//! The caller's body, on its way to the upstream.

use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::BoxError;
use bytes::Bytes;
use http::HeaderMap;
use http::header::EXPECT;
use http_body::{Body, Frame, SizeHint};
use http_body_util::BodyExt;
use parking_lot::Mutex;

use super::activity::Activity;
use super::withheld::Withheld;

/// How much of a body is kept, until the upstream answers, to send it again. An HTTP/2 server
/// that refuses a stream has at most its first window, which is seldom larger.
const MAX_KEPT_BYTES: usize = 1024 * 1024;
/// Keeps a body of tiny frames from using far more memory than its length.
const MAX_KEPT_FRAMES: usize = 1024;
const MAX_DRAIN_TIME: Duration = Duration::from_secs(30);

/// A request's body. If it is dropped early, the rest is read and thrown away.
///
/// Many clients write their whole request before they read. If the connection or the stream closed
/// under them, they would report that in place of the refusal.
pub(super) struct ClientBody {
    body: axum::body::Body,
    /// The client sends nothing until it gets `100 Continue`, which the first poll causes.
    awaits_continue: bool,
    has_ended: bool,
}

impl ClientBody {
    pub(super) fn new(body: axum::body::Body, headers: &HeaderMap) -> Self {
        let has_ended = body.is_end_stream();
        Self {
            body,
            awaits_continue: !has_ended && headers.contains_key(EXPECT),
            has_ended,
        }
    }
}

impl Body for ClientBody {
    type Data = Bytes;
    type Error = BoxError;

    fn is_end_stream(&self) -> bool {
        self.has_ended
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        if self.has_ended {
            return Poll::Ready(None);
        }
        self.awaits_continue = false;
        let frame = ready!(Pin::new(&mut self.body).poll_frame(cx));
        let is_data = matches!(&frame, Some(Ok(frame)) if frame.is_data());
        self.has_ended = !is_data || self.body.is_end_stream();
        Poll::Ready(frame.map(|frame| frame.map_err(axum::Error::into_inner)))
    }
}

impl Drop for ClientBody {
    fn drop(&mut self) {
        if self.has_ended || self.awaits_continue {
            return;
        }
        let mut body = std::mem::take(&mut self.body);
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn(async move {
                let drain = async { while let Some(Ok(_)) = body.frame().await {} };
                tokio::time::timeout(MAX_DRAIN_TIME, drain).await
            });
        }
    }
}

/// A body that can be sent a second time, if little of it was sent the first time.
pub(super) struct Upload(Option<Arc<Mutex<Shared>>>);

struct Shared {
    body: ClientBody,
    activity: Activity,
    /// What is taken out of the trailers.
    withheld: Withheld,
    /// All that has been read, or `None` once that can no longer be sent again.
    kept: Option<VecDeque<Frame<Bytes>>>,
    kept_bytes: usize,
    /// Only the reader of this attempt may read.
    attempt: Attempt,
    has_failed: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Attempt {
    First,
    Second,
}

impl Upload {
    pub(super) fn new(body: ClientBody, withheld: Withheld) -> Self {
        Self((!body.is_end_stream()).then(|| {
            Arc::new(Mutex::new(Shared {
                body,
                activity: Activity::new(),
                withheld,
                kept: Some(VecDeque::new()),
                kept_bytes: 0,
                attempt: Attempt::First,
                has_failed: false,
            }))
        }))
    }

    /// When the body last moved, unless it is empty.
    pub(super) fn activity(&self) -> Option<Activity> {
        Some(self.0.as_ref()?.lock().activity.clone())
    }

    /// Whether the client broke off the body, or framed it wrongly.
    pub(super) fn has_failed(&self) -> bool {
        self.0
            .as_ref()
            .is_some_and(|shared| shared.lock().has_failed)
    }

    pub(super) fn reader(&self) -> UploadReader {
        UploadReader {
            shared: self.0.clone(),
            attempt: Attempt::First,
            repeated: VecDeque::new(),
        }
    }

    /// A reader that starts from the beginning, if that is possible. The first reader then fails.
    pub(super) fn rewind(&self) -> Option<UploadReader> {
        let mut reader = self.reader();
        if let Some(shared) = &self.0 {
            let mut shared = shared.lock();
            reader.repeated = shared.kept.take()?;
            reader.attempt = Attempt::Second;
            shared.attempt = Attempt::Second;
        }
        Some(reader)
    }
}

/// No further attempt can follow, so what was kept for one is freed.
impl Drop for Upload {
    fn drop(&mut self) {
        if let Some(shared) = &self.0 {
            shared.lock().kept = None;
        }
    }
}

impl Shared {
    fn keep(&mut self, frame: &Frame<Bytes>) {
        let Some(kept) = &mut self.kept else { return };
        self.kept_bytes += frame.data_ref().map_or(0, Bytes::len);
        if self.kept_bytes > MAX_KEPT_BYTES || kept.len() == MAX_KEPT_FRAMES {
            self.kept = None;
            return;
        }
        kept.extend(frame.data_ref().cloned().map(Frame::data));
        kept.extend(frame.trailers_ref().cloned().map(Frame::trailers));
    }
}

/// The body of one attempt. The request's headers say how it is framed.
pub(super) struct UploadReader {
    /// `None` for an empty body.
    shared: Option<Arc<Mutex<Shared>>>,
    attempt: Attempt,
    repeated: VecDeque<Frame<Bytes>>,
}

impl Body for UploadReader {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        if let Some(frame) = self.repeated.pop_front() {
            return Poll::Ready(Some(Ok(frame)));
        }
        let Some(shared) = &self.shared else {
            return Poll::Ready(None);
        };
        let mut shared = shared.lock();
        if shared.attempt != self.attempt {
            return Poll::Ready(Some(Err("the request is being sent again".into())));
        }
        let mut frame = ready!(Pin::new(&mut shared.body).poll_frame(cx));
        shared.activity.touch();
        match &mut frame {
            Some(Ok(frame)) => {
                if let Some(trailers) = frame.trailers_mut() {
                    shared.withheld.remove_from(trailers);
                }
                shared.keep(frame);
            }
            Some(Err(_)) => {
                shared.has_failed = true;
                shared.kept = None;
            }
            None => {}
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        let has_ended = |shared: &Arc<Mutex<Shared>>| {
            let shared = shared.lock();
            shared.attempt == self.attempt && shared.body.has_ended
        };
        self.repeated.is_empty() && self.shared.as_ref().is_none_or(has_ended)
    }
}
