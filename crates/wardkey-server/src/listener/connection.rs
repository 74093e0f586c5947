//! Serves one client's connection, in either version of HTTP.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{ConnectInfo, Request};
use axum::response::Response;
use http_body::Body as _;
use hyper::body::Incoming;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::conn::auto;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tower::{Service, ServiceExt};

use super::activity::{Activity, Awaiting, Timeouts};
use super::socket::Socket;
use crate::common::endpoint::Endpoint;
use crate::common::hang_up::{self, HangUpExecutor};

/// Room for a request's line and headers. It also bounds what is buffered of a response.
const MAX_BUFFER_BYTES: u32 = 128 * 1024;
const MAX_STREAMS: u32 = 200;
const STREAM_WINDOW: u32 = 1024 * 1024;
/// How long a client may take to read the end of its last response, once its connection is idle.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(60);

pub(super) struct Connection {
    pub(super) peer: SocketAddr,
    pub(super) local_address: Option<SocketAddr>,
    pub(super) timeouts: Timeouts,
    pub(super) tls: Option<TlsAcceptor>,
    /// The sender is dropped at shutdown.
    pub(super) stop: watch::Receiver<()>,
}

impl Connection {
    pub(super) async fn serve<S>(self, stream: TcpStream, service: S)
    where
        S: Service<Request, Response = Response, Error = Infallible> + Clone + Send + 'static,
        S::Future: Send,
    {
        let activity = Activity::new();
        let socket = Socket::new(stream, activity.clone());
        let Some(tls) = &self.tls else {
            return self.serve_http(socket, activity, service).await;
        };
        if let Ok(Ok(stream)) = timeout(self.timeouts.headers, tls.accept(socket)).await {
            Box::pin(self.serve_http(stream, activity, service)).await;
        }
    }

    async fn serve_http<S>(
        mut self,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        activity: Activity,
        service: S,
    ) where
        S: Service<Request, Response = Response, Error = Infallible> + Clone + Send + 'static,
        S::Future: Send,
    {
        let peer = self.peer;
        let endpoint = Endpoint {
            address: self.local_address,
            is_tls: self.tls.is_some(),
        };
        let tracked = activity.clone();
        let service = hyper::service::service_fn(move |mut request: Request<Incoming>| {
            request.extensions_mut().insert(ConnectInfo(peer));
            request.extensions_mut().insert(endpoint);
            let version = request.version();
            let responding = tracked.begin(version);
            // An upload can go on after its response has ended.
            let request = request.map(|body| match body.is_end_stream() {
                true => Body::empty(),
                false => Body::new(tracked.begin(version).until_end_of(body)),
            });
            let response = service.clone().oneshot(request);
            async move {
                let response = response.await?;
                Ok::<_, Infallible>(response.map(|body| responding.until_end_of(body)))
            }
        });
        let builder = self.builder();
        let mut connection =
            std::pin::pin!(builder.serve_connection_with_upgrades(TokioIo::new(stream), service));

        hang_up::scope(async {
            let is_graceful = tokio::select! {
                biased;
                _ = connection.as_mut() => false,
                awaiting = activity.timed_out(self.timeouts) => awaiting == Awaiting::NextRequest,
                _ = self.stop.changed() => activity.version().is_some(),
            };
            if is_graceful {
                connection.as_mut().graceful_shutdown();
                self.timeouts.idle = self.timeouts.idle.saturating_add(FLUSH_TIMEOUT);
                tokio::select! {
                    _ = connection => {}
                    _ = activity.timed_out(self.timeouts) => {}
                }
            }
        })
        .await;
    }

    fn builder(&self) -> auto::Builder<HangUpExecutor> {
        let mut builder = auto::Builder::new(HangUpExecutor);
        builder
            .http1()
            .header_read_timeout(None)
            .max_buf_size(MAX_BUFFER_BYTES as usize);
        // A balancer puts many callers on one connection. With a window for every stream, uploads
        // that wait cannot hold up the others.
        builder
            .http2()
            .timer(TokioTimer::new())
            .keep_alive_interval(self.timeouts.headers * 2)
            .max_concurrent_streams(MAX_STREAMS)
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(MAX_STREAMS * STREAM_WINDOW)
            .max_send_buf_size(MAX_BUFFER_BYTES as usize)
            .max_header_list_size(MAX_BUFFER_BYTES);
        builder
    }
}
