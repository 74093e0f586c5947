//! The upstream's body, which passes through frame by frame, so that the slower side sets the pace.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use axum::BoxError;
use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use parking_lot::Mutex;
use tokio_util::task::AbortOnDropHandle;
use wardkey_core::{Code, ServiceName};
use wardkey_tower::internal::grpc_trailers;

use super::cost::PendingCost;
use super::exchange::Exchange;
use super::failure;
use super::pool::UpstreamBody;
use crate::common::hang_up::HangUp;

/// How long a client has to read the end of a stream that was cut, before it is disconnected.
const HANG_UP_AFTER: Duration = Duration::from_secs(1);

type NextFrame = Option<Result<Frame<Bytes>, BoxError>>;

/// How the client is told that the body was cut off.
#[derive(Clone, Copy)]
pub(super) enum CutOff {
    GrpcStatus,
    /// A broken connection or a reset stream, so that half an answer does not look whole.
    Abort,
}

impl CutOff {
    fn last_frame(self, code: Code) -> NextFrame {
        Some(match self {
            Self::GrpcStatus => Ok(Frame::trailers(grpc_trailers(&code.into()))),
            Self::Abort => Err(format!("the response was cut off: {code}").into()),
        })
    }
}

/// Passes the upstream's body on, until it ends, goes idle, or the caller's access ends.
pub(super) fn relay(
    mut body: UpstreamBody,
    mut exchange: Exchange,
    service: &ServiceName,
    cut_off: CutOff,
    cost: Option<PendingCost>,
) -> axum::body::Body {
    // Most bodies arrive with their headers, and are spared the cost of being watched.
    let first = match body.is_end_stream() {
        true => Poll::Ready(None),
        false => body.poll_frame(&mut Context::from_waker(Waker::noop())),
    };
    let whole = match &first {
        Poll::Ready(None) => Some(Bytes::new()),
        Poll::Ready(Some(Ok(frame))) if body.is_end_stream() => frame.data_ref().cloned(),
        _ => None,
    };
    if let Some(whole) = whole {
        exchange.finish();
        return whole.into();
    }

    let interrupted = exchange.interrupted();
    let flow = Arc::new(Mutex::new(Flow::Open(Box::new(Source {
        first: match first {
            Poll::Ready(frame) => frame,
            Poll::Pending => None,
        },
        body,
        exchange,
        reader: Waker::noop().clone(),
    }))));
    let watcher = watch(Arc::clone(&flow), interrupted, HangUp::current());
    axum::body::Body::new(Download {
        flow,
        _watcher: AbortOnDropHandle::new(tokio::spawn(watcher)),
        service: service.clone(),
        cut_off,
        cost,
    })
}

/// Cuts the flow from a task of its own, since a body is not polled while its client is not reading.
async fn watch(
    flow: Arc<Mutex<Flow>>,
    interrupted: impl Future<Output = Code>,
    client: Option<HangUp>,
) {
    let code = interrupted.await;
    {
        let mut flow = flow.lock();
        let Flow::Open(source) = &*flow else { return };
        source.reader.wake_by_ref();
        *flow = Flow::Cut(code);
    }
    if let Some(client) = client {
        tokio::time::sleep(HANG_UP_AFTER).await;
        client.hang_up();
    }
}

enum Flow {
    Open(Box<Source>),
    /// The upstream has been let go, and the client has yet to be told.
    Cut(Code),
    Ended,
}

struct Source {
    /// The frame that was read to see whether the body had come whole.
    first: NextFrame,
    body: UpstreamBody,
    exchange: Exchange,
    reader: Waker,
}

impl Source {
    fn poll_frame(&mut self, cx: &mut Context<'_>) -> Poll<NextFrame> {
        let polled = match self.first.take() {
            Some(frame) => Poll::Ready(Some(frame)),
            None => self.body.poll_frame(cx),
        };
        match polled {
            Poll::Ready(_) => self.exchange.activity().touch(),
            Poll::Pending => self.reader.clone_from(cx.waker()),
        }
        polled
    }
}

struct Download {
    flow: Arc<Mutex<Flow>>,
    _watcher: AbortOnDropHandle<()>,
    service: ServiceName,
    cut_off: CutOff,
    /// The request's cost, if the trailers may yet settle it.
    cost: Option<PendingCost>,
}

impl Body for Download {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<NextFrame> {
        let this = self.get_mut();
        let mut flow = this.flow.lock();
        let mut source = match std::mem::replace(&mut *flow, Flow::Ended) {
            Flow::Open(source) => source,
            Flow::Cut(code) => return Poll::Ready(this.cut_off.last_frame(code)),
            Flow::Ended => return Poll::Ready(None),
        };
        let mut polled = source.poll_frame(cx);
        let has_ended = match &mut polled {
            Poll::Pending => false,
            Poll::Ready(None) => true,
            Poll::Ready(Some(Ok(frame))) => {
                if let (Some(cost), Some(trailers)) = (&mut this.cost, frame.trailers_mut()) {
                    cost.settle_from(trailers);
                }
                frame.is_trailers() || source.body.is_end_stream()
            }
            // The upstream's own error is not passed on: hyper would repeat the reason of a reset,
            // and clients take some reasons for a clean end.
            Poll::Ready(Some(Err(error))) => {
                failure::log_failure(&this.service, &failure::describe(&**error));
                // hyper drops what it has not yet written when a body fails, so it gets a turn first.
                *flow = Flow::Cut(Code::Unavailable);
                cx.waker().wake_by_ref();
                return Poll::Pending;
            }
        };
        if has_ended {
            source.exchange.finish();
        } else {
            *flow = Flow::Open(source);
        }
        polled
    }

    fn is_end_stream(&self) -> bool {
        matches!(*self.flow.lock(), Flow::Ended)
    }

    fn size_hint(&self) -> SizeHint {
        let left = match &*self.flow.lock() {
            Flow::Open(source) => {
                let first = source.first.iter().flatten().filter_map(Frame::data_ref);
                let first_len: usize = first.map(Bytes::len).sum();
                source.body.exact_len().map(|len| len + first_len as u64)
            }
            Flow::Cut(_) => None,
            Flow::Ended => Some(0),
        };
        left.map_or_else(SizeHint::default, SizeHint::with_exact)
    }
}
