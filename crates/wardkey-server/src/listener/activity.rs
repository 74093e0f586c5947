//! What a client's connection is waiting for, and since when.
//!
//! hyper has one timeout for an idle HTTP/1 connection and for slow headers, and none for an idle
//! HTTP/2 connection or for the bytes that decide the version. So the listener keeps its own time.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use http::Version;
use http_body::{Body, Frame, SizeHint};
use parking_lot::Mutex;
use tokio::time::Instant;

#[derive(Clone, Copy)]
pub(super) struct Timeouts {
    pub(super) headers: Duration,
    pub(super) idle: Duration,
}

/// What a connection with no request in progress waits for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Awaiting {
    Headers,
    NextRequest,
}

#[derive(Clone)]
pub(super) struct Activity(Arc<Mutex<State>>);

struct State {
    /// How many requests and responses have not yet ended.
    in_progress: usize,
    /// The version of the latest request.
    version: Option<Version>,
    awaiting: Awaiting,
    since: Instant,
}

impl Activity {
    pub(super) fn new() -> Self {
        Self(Arc::new(Mutex::new(State {
            in_progress: 0,
            version: None,
            awaiting: Awaiting::Headers,
            since: Instant::now(),
        })))
    }

    /// The version of the latest request, if there has been one.
    pub(super) fn version(&self) -> Option<Version> {
        self.0.lock().version
    }

    /// Keeps the connection from timing out until the result is dropped.
    pub(super) fn begin(&self, version: Version) -> InProgress {
        let mut state = self.0.lock();
        state.in_progress += 1;
        state.version = Some(version);
        InProgress(self.clone())
    }

    /// On an idle HTTP/1 connection, any byte starts a request's headers. HTTP/2 also sends pings
    /// and settings.
    pub(super) fn note_read(&self) {
        let mut state = self.0.lock();
        if state.in_progress == 0
            && state.awaiting == Awaiting::NextRequest
            && state.version != Some(Version::HTTP_2)
        {
            state.awaiting = Awaiting::Headers;
            state.since = Instant::now();
        }
    }

    /// Resolves when the connection has waited too long.
    pub(super) async fn timed_out(&self, timeouts: Timeouts) -> Awaiting {
        // No wait that begins during a sleep of this length can run out before the sleep ends.
        let longest_sleep = timeouts.headers.min(timeouts.idle);
        loop {
            match self.time_left(timeouts) {
                Some((awaiting, Duration::ZERO)) => return awaiting,
                Some((_, left)) => tokio::time::sleep(left.min(longest_sleep)).await,
                None => tokio::time::sleep(longest_sleep).await,
            }
        }
    }

    fn time_left(&self, timeouts: Timeouts) -> Option<(Awaiting, Duration)> {
        let state = self.0.lock();
        let timeout = match state.awaiting {
            Awaiting::Headers => timeouts.headers,
            Awaiting::NextRequest => timeouts.idle,
        };
        let left = timeout.saturating_sub(state.since.elapsed());
        (state.in_progress == 0).then_some((state.awaiting, left))
    }
}

/// A request or response that has not yet ended.
pub(super) struct InProgress(Activity);

impl InProgress {
    /// Makes the message last for as long as its body does.
    pub(super) fn until_end_of<B>(self, body: B) -> TrackedBody<B> {
        TrackedBody {
            body,
            _in_progress: self,
        }
    }
}

impl Drop for InProgress {
    fn drop(&mut self) {
        let mut state = self.0.0.lock();
        state.in_progress -= 1;
        state.awaiting = Awaiting::NextRequest;
        state.since = Instant::now();
    }
}

pub(super) struct TrackedBody<B> {
    body: B,
    _in_progress: InProgress,
}

impl<B: Body + Unpin> Body for TrackedBody<B> {
    type Data = B::Data;
    type Error = B::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<B::Data>, B::Error>>> {
        Pin::new(&mut self.body).poll_frame(cx)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
