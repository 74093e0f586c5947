//! Bodies that pass through frame by frame, so that the slower side sets the pace.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use axum::BoxError;
use bytes::Bytes;
use http::{HeaderMap, HeaderName};
use http_body::{Body, Frame, SizeHint};
use hyper::body::Incoming;
use parking_lot::Mutex;
use tokio::time::Instant;
use wardkey_core::{Code, Principal};

use super::cost::{self, PendingCost};
use super::headers;
use super::upstream::Upstream;

type FramePoll = Poll<Option<Result<Frame<Bytes>, BoxError>>>;

/// When an exchange last carried something, in either direction.
#[derive(Clone)]
pub(super) struct Activity(Arc<Mutex<Instant>>);

impl Activity {
    pub(super) fn new() -> Self {
        Self(Arc::new(Mutex::new(Instant::now())))
    }

    pub(super) fn touch(&self) {
        *self.0.lock() = Instant::now();
    }

    pub(super) async fn idle_for(self, time: Duration) {
        let end = || *self.0.lock() + time;
        while end() > Instant::now() {
            tokio::time::sleep_until(end()).await;
        }
    }
}

/// The caller's body, on its way to the upstream.
pub(super) struct Upload {
    body: axum::body::Body,
    activity: Option<Activity>,
    configured: Arc<HeaderMap>,
    cost_header: Option<HeaderName>,
}

impl Upload {
    /// Also returns the upload's activity, unless the body is empty.
    pub(super) fn new(body: axum::body::Body, upstream: &Upstream) -> (Self, Option<Activity>) {
        let activity = (!body.is_end_stream()).then(Activity::new);
        (
            Self {
                body,
                activity: activity.clone(),
                configured: Arc::clone(&upstream.headers),
                cost_header: upstream.cost_header.clone(),
            },
            activity,
        )
    }
}

impl Body for Upload {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> FramePoll {
        let mut frame = std::task::ready!(Pin::new(&mut self.body).poll_frame(cx)?);
        if let Some(activity) = &self.activity {
            activity.touch();
        }
        if let Some(trailers) = frame.as_mut().and_then(Frame::trailers_mut) {
            headers::remove_hop_by_hop(trailers, |name| {
                headers::is_withheld(name, &self.configured)
            });
            if let Some(header) = &self.cost_header {
                cost::remove(trailers, header);
            }
        }
        Poll::Ready(frame.map(Ok))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

/// The upstream's body, until it ends, goes idle, or the caller's access does.
pub(super) struct Download {
    /// `None` once the body has been cut off.
    body: Option<Incoming>,
    who: Principal,
    activity: Option<Activity>,
    idle_timeout: Duration,
    cut_off: CutOff,
    cost: Option<PendingCost>,
    /// Started only for a body that does not come in one piece.
    watch: Option<Pin<Box<dyn Future<Output = Code> + Send>>>,
}

/// How the client is told that the body was cut off.
#[derive(Clone, Copy)]
enum CutOff {
    /// An event stream has no end that could be mistaken.
    Quiet,
    Grpc,
    /// A broken connection, so that half a download does not look whole.
    Abort,
}

impl Download {
    pub(super) fn new(
        body: Incoming,
        headers: &HeaderMap,
        who: Principal,
        activity: Option<Activity>,
        idle_timeout: Duration,
    ) -> Self {
        let cut_off = if headers::has_type(headers, "text/event-stream") {
            CutOff::Quiet
        } else if headers::is_grpc(headers) {
            CutOff::Grpc
        } else {
            CutOff::Abort
        };
        Self {
            body: Some(body),
            who,
            activity,
            idle_timeout,
            cut_off,
            cost: None,
            watch: None,
        }
    }

    /// Looks for the request's cost in the trailers too.
    pub(super) fn settling(self, cost: Option<PendingCost>) -> Self {
        Self { cost, ..self }
    }

    fn poll_watch(&mut self, cx: &mut Context<'_>) -> Poll<Code> {
        let watch = self.watch.get_or_insert_with(|| {
            let activity = self.activity.get_or_insert_with(Activity::new).clone();
            activity.touch();
            let ended = self.who.ended();
            let idle = activity.idle_for(self.idle_timeout);
            Box::pin(async move {
                tokio::select! {
                    rejection = ended => rejection.code(),
                    () = idle => Code::Unavailable,
                }
            })
        });
        watch.as_mut().poll(cx)
    }
}

impl Body for Download {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> FramePoll {
        let Some(body) = &mut self.body else {
            return Poll::Ready(None);
        };
        let mut polled = Pin::new(&mut *body).poll_frame(cx).map_err(BoxError::from);
        let is_last = matches!(polled, Poll::Ready(None)) || body.is_end_stream();
        if let (Some(cost), Poll::Ready(Some(Ok(frame)))) = (&mut self.cost, &mut polled)
            && let Some(trailers) = frame.trailers_mut()
        {
            cost.settle_from(trailers);
        }
        if polled.is_ready()
            && let Some(activity) = &self.activity
        {
            activity.touch();
        }
        if is_last && self.watch.is_none() {
            return polled;
        }
        let Poll::Ready(code) = self.poll_watch(cx) else {
            return polled;
        };
        self.body = None;
        Poll::Ready(match self.cut_off {
            CutOff::Quiet => None,
            CutOff::Abort => Some(Err(format!("the response was cut off: {code}").into())),
            CutOff::Grpc => {
                let status = (
                    HeaderName::from_static("grpc-status"),
                    code.grpc_status().into(),
                );
                Some(Ok(Frame::trailers(HeaderMap::from_iter([status]))))
            }
        })
    }

    fn is_end_stream(&self) -> bool {
        self.body.as_ref().is_none_or(Incoming::is_end_stream)
    }

    fn size_hint(&self) -> SizeHint {
        self.body
            .as_ref()
            .map_or(SizeHint::with_exact(0), Incoming::size_hint)
    }
}
