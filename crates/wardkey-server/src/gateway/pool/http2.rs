//! One HTTP/2 connection to an upstream.
//!
//! This uses the h2 crate itself. hyper's client can neither ping on demand nor reset a stream
//! whose upload is stuck.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use bytes::Bytes;
use h2::client::{Builder, ResponseFuture, SendRequest};
use h2::{Ping, PingPong, Reason, RecvStream, SendStream};
use http::request::Parts;
use http::{Request, Response, Version};
use http_body::Body;
use http_body_util::BodyExt;
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, timeout};
use tokio_util::task::AbortOnDropHandle;

use super::error::{SendError, SendErrorKind};
use super::transport::Transport;
use crate::gateway::upload::UploadReader;
use crate::gateway::upstream::BaseUrl;

const MAX_STREAMS: u32 = 100;
/// What is read ahead of a slow client. The connection's window has this much for every stream, so
/// streams that are stalled take nothing from the others.
const STREAM_WINDOW: u32 = 256 * 1024;
const MAX_HEADER_BYTES: u32 = 128 * 1024;

/// How long a request waits for its response before the connection is pinged.
const PING_AFTER: Duration = Duration::from_secs(1);
/// A connection whose ping is this late takes no more requests.
const PING_LATE: Duration = Duration::from_secs(3);
/// How much longer the requests on such a connection may wait, in case the upstream is only busy.
const PING_LOST: Duration = Duration::from_secs(20);
/// gRPC servers close a connection that pings more often than this with no response in between.
const UNANSWERED_PING_INTERVAL: Duration = Duration::from_secs(300);
/// How long a connection that is no longer needed may take to close.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(5);

/// The task that sends a request's body. Dropping it before the end resets the stream.
pub(super) type UploadTask = AbortOnDropHandle<Option<()>>;

pub(super) struct Http2Connection {
    sender: SendRequest<Bytes>,
    is_retired: AtomicBool,
    has_answered_since_ping: Arc<AtomicBool>,
    ping_requests: mpsc::Sender<()>,
    ping_after: Duration,
    is_silent: watch::Receiver<bool>,
}

impl Http2Connection {
    /// A silent connection is found within half of `idle_timeout`, which leaves time for a retry.
    pub(super) async fn open(
        transport: Transport,
        idle_timeout: Duration,
    ) -> Result<Self, h2::Error> {
        let (sender, mut connection) = Builder::new()
            // Until the upstream says how many it allows.
            .initial_max_send_streams(1)
            .initial_window_size(STREAM_WINDOW)
            .initial_connection_window_size(MAX_STREAMS * STREAM_WINDOW)
            .max_header_list_size(MAX_HEADER_BYTES)
            .enable_push(false)
            .handshake(transport)
            .await?;
        let (ping_requests, requests) = mpsc::channel(1);
        let (report_silence, is_silent) = watch::channel(false);
        let has_answered_since_ping = Arc::<AtomicBool>::default();
        let pinger = Pinger {
            pings: connection.ping_pong().ok_or(Reason::INTERNAL_ERROR)?,
            requests,
            has_answered: Arc::clone(&has_answered_since_ping),
            late_after: PING_LATE.min(idle_timeout / 4),
            report_silence,
        };
        tokio::spawn(async move {
            tokio::select! {
                _ = connection => {}
                () = pinger.run() => {}
            }
        });
        Ok(Self {
            sender,
            is_retired: AtomicBool::new(false),
            has_answered_since_ping,
            ping_requests,
            ping_after: PING_AFTER.min(idle_timeout / 4),
            is_silent,
        })
    }

    /// Whether a new request would start at once, beside `streams` others.
    pub(super) fn has_room(&self, streams: usize) -> bool {
        let limit = self.sender.current_max_send_streams();
        // This fails once the connection has closed, or the upstream has said that it will.
        let readiness = || {
            let mut no_task = Context::from_waker(Waker::noop());
            self.sender.clone().poll_ready(&mut no_task)
        };
        streams < limit.min(MAX_STREAMS as usize)
            && !self.is_retired.load(Ordering::Relaxed)
            && !*self.is_silent.borrow()
            && matches!(readiness(), Poll::Ready(Ok(())))
    }

    /// Makes the connection take no more requests. It closes when its last one ends.
    pub(super) fn retire(&self) {
        self.is_retired.store(true, Ordering::Relaxed);
    }

    pub(super) fn start(
        &self,
        base: &BaseUrl,
        mut head: Parts,
        body: UploadReader,
    ) -> Result<(ResponseFuture, Option<UploadTask>), SendError> {
        let unprocessed = SendErrorKind::Unprocessed;
        head.uri = base
            .absolute(head.uri)
            .map_err(|error| unprocessed.because(error))?;
        head.version = Version::HTTP_2;
        let is_empty = body.is_end_stream();
        let (response, stream) = self
            .sender
            .clone()
            .send_request(Request::from_parts(head, ()), is_empty)
            .map_err(|error| unprocessed.because(error))?;
        let upload = (!is_empty).then(|| tokio::spawn(send_body(body, stream)));
        Ok((response, upload.map(AbortOnDropHandle::new)))
    }

    /// Waits for a response. A request that `can_repeat` gives up as soon as the connection seems
    /// dead, and any other waits until that is certain.
    pub(super) async fn response(
        &self,
        response: ResponseFuture,
        can_repeat: bool,
    ) -> Result<Response<RecvStream>, SendError> {
        let falls_silent = async {
            tokio::time::sleep(self.ping_after).await;
            let _ = self.ping_requests.try_send(());
            let mut is_silent = self.is_silent.clone();
            is_silent.wait_for(|is_silent| *is_silent).await.is_ok() && can_repeat
        };
        let response = tokio::select! {
            biased;
            response = response => response.map_err(classify)?,
            true = falls_silent => {
                return Err(SendErrorKind::ConnectionLost.because("a ping was not answered"));
            }
        };
        self.has_answered_since_ping.store(true, Ordering::Relaxed);
        Ok(response)
    }
}

fn classify(error: h2::Error) -> SendError {
    // h2 fails with the upstream's GOAWAY only those streams that it says were not processed.
    let is_unprocessed = match error.reason() {
        Some(Reason::REFUSED_STREAM) => error.is_remote(),
        Some(Reason::NO_ERROR) => error.is_remote() && error.is_go_away(),
        _ => false,
    };
    let kind = if is_unprocessed {
        SendErrorKind::Unprocessed
    } else if error.is_io() || error.is_go_away() {
        SendErrorKind::ConnectionLost
    } else {
        SendErrorKind::Other
    };
    kind.because(error)
}

/// Sends the body as the upstream makes room for it. Returns `None` if the stream ends first.
async fn send_body(mut body: UploadReader, mut stream: SendStream<Bytes>) -> Option<()> {
    loop {
        let frame = tokio::select! {
            biased;
            _ = poll_fn(|cx| stream.poll_reset(cx)) => return None,
            frame = body.frame() => frame,
        };
        let frame = match frame {
            Some(Ok(frame)) => frame,
            Some(Err(_)) => {
                stream.send_reset(Reason::CANCEL);
                return None;
            }
            None => return stream.send_data(Bytes::new(), true).ok(),
        };
        let mut data = match frame.into_data() {
            Ok(data) => data,
            Err(frame) => return stream.send_trailers(frame.into_trailers().ok()?).ok(),
        };
        while !data.is_empty() {
            stream.reserve_capacity(data.len());
            while stream.capacity() == 0 {
                poll_fn(|cx| stream.poll_capacity(cx)).await?.ok()?;
            }
            let piece = data.split_to(stream.capacity().min(data.len()));
            let is_last = data.is_empty() && body.is_end_stream();
            stream.send_data(piece, is_last).ok()?;
            if is_last {
                return Some(());
            }
        }
    }
}

/// Pings a connection when one of its requests has waited for a while.
struct Pinger {
    pings: PingPong,
    /// Closes when the connection is no longer needed.
    requests: mpsc::Receiver<()>,
    has_answered: Arc<AtomicBool>,
    late_after: Duration,
    report_silence: watch::Sender<bool>,
}

impl Pinger {
    /// Returns when the connection should be closed.
    async fn run(mut self) {
        let mut last_ping = Instant::now();
        while self.requests.recv().await.is_some() {
            let has_answered = self.has_answered.swap(false, Ordering::Relaxed);
            if !has_answered && last_ping.elapsed() < UNANSWERED_PING_INTERVAL {
                continue;
            }
            last_ping = Instant::now();
            let mut pong = std::pin::pin!(self.pings.ping(Ping::opaque()));
            if timeout(self.late_after, &mut pong).await.is_err() {
                self.report_silence.send_replace(true);
                if timeout(PING_LOST, pong).await.is_err() {
                    return;
                }
            }
        }
        tokio::time::sleep(CLOSE_TIMEOUT).await;
    }
}
