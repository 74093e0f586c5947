use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use axum::body::Body;
use axum::extract::{ConnectInfo, Request};
use axum::response::Response;
use hyper::body::Incoming;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, ToSocketAddrs};
use tokio::sync::{Semaphore, watch};
use tokio::time::timeout;
use tower::{Service, ServiceExt};

const MAX_CONNECTIONS: u32 = 20_000;
/// Room for a request's line and headers.
const MAX_HEAD_BYTES: usize = 128 * 1024;
/// How long requests in progress may take to finish at shutdown.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(10);

/// An HTTP/1.1 and HTTP/2 server with the timeouts and bounds that `axum::serve` leaves out. It
/// gives each request its `ConnectInfo`.
///
/// ```
/// use wardkey_server::Listener;
///
/// async fn run(app: axum::Router, shutdown: impl Future<Output = ()>) -> std::io::Result<()> {
///     Listener::bind("127.0.0.1:8080").await?.serve(app, shutdown).await;
///     Ok(())
/// }
/// ```
#[derive(Debug)]
#[must_use]
pub struct Listener {
    socket: TcpListener,
    header_timeout: Duration,
    tls: Option<Arc<rustls::ServerConfig>>,
}

impl Listener {
    /// Binds a TCP socket to the address.
    ///
    /// # Errors
    ///
    /// Fails if the address cannot be resolved or bound, as when its port is in use.
    pub async fn bind(address: impl ToSocketAddrs) -> io::Result<Self> {
        Ok(Self {
            socket: TcpListener::bind(address).await?,
            header_timeout: Duration::from_secs(15),
            tls: None,
        })
    }

    /// How long a connection may take to send a request's headers, or sit idle before them.
    /// Default: 15 s. A response that is streaming is never cut short.
    pub fn header_timeout(self, header_timeout: Duration) -> Self {
        Self {
            header_timeout,
            ..self
        }
    }

    /// Serves HTTPS, with a certificate chain and its private key in PEM.
    ///
    /// # Errors
    ///
    /// Fails if the PEM has no certificate or no private key, or if rustls refuses the pair.
    pub fn tls(
        self,
        chain: impl AsRef<[u8]>,
        key: impl AsRef<[u8]>,
    ) -> Result<Self, wardkey_core::InvalidValue> {
        Ok(Self {
            tls: Some(crate::common::tls::server(chain.as_ref(), key.as_ref())?.into()),
            ..self
        })
    }

    /// The URL that the listener serves, such as `http://127.0.0.1:8080`.
    ///
    /// # Errors
    ///
    /// Fails if the operating system cannot give the socket's address.
    pub fn url(&self) -> io::Result<String> {
        Ok(format!(
            "{}://{}",
            if self.tls.is_some() { "https" } else { "http" },
            self.local_addr()?
        ))
    }

    /// The address that the listener is bound to.
    ///
    /// # Errors
    ///
    /// Fails if the operating system cannot give the socket's address.
    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.socket.local_addr()
    }

    /// Serves until `shutdown` resolves, then gives requests in progress ten seconds to finish.
    pub async fn serve<S>(self, service: S, shutdown: impl Future<Output = ()>)
    where
        S: Service<Request, Response = Response, Error = Infallible> + Clone + Send + 'static,
        S::Future: Send,
    {
        let permits = Arc::new(Semaphore::new(MAX_CONNECTIONS as usize));
        let stop = watch::Sender::new(());
        let accept = async {
            while let Ok(permit) = Arc::clone(&permits).acquire_owned().await {
                let (stream, peer) = match self.socket.accept().await {
                    Ok(accepted) => accepted,
                    Err(error) => {
                        // Most likely out of file descriptors, which takes a moment to pass.
                        tracing::warn!(%error, "could not accept a connection");
                        tokio::time::sleep(Duration::from_millis(100)).await;
                        continue;
                    }
                };
                let _ = stream.set_nodelay(true);
                let connection = Connection {
                    peer,
                    header_timeout: self.header_timeout,
                    stop: stop.subscribe(),
                };
                let service = service.clone();
                let tls = self.tls.clone().map(tokio_rustls::TlsAcceptor::from);
                tokio::spawn(async move {
                    match tls {
                        None => connection.serve(stream, service).await,
                        Some(tls) => {
                            if let Ok(Ok(stream)) =
                                timeout(connection.header_timeout, tls.accept(stream)).await
                            {
                                Box::pin(connection.serve(stream, service)).await;
                            }
                        }
                    }
                    drop(permit);
                });
            }
        };
        tokio::select! {
            () = accept => {}
            () = shutdown => {}
        }
        drop((self.socket, stop));
        let _ = timeout(DRAIN_TIMEOUT, permits.acquire_many(MAX_CONNECTIONS)).await;
    }
}

struct Connection {
    peer: SocketAddr,
    header_timeout: Duration,
    /// The sender is dropped at shutdown.
    stop: watch::Receiver<()>,
}

impl Connection {
    async fn serve<S>(
        mut self,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        service: S,
    ) where
        S: Service<Request, Response = Response, Error = Infallible> + Clone + Send + 'static,
        S::Future: Send,
    {
        let requests = Arc::new(AtomicU64::new(0));
        let counter = Arc::clone(&requests);
        let peer = self.peer;
        let service = hyper::service::service_fn(move |mut request: Request<Incoming>| {
            counter.fetch_add(1, Ordering::Relaxed);
            request.extensions_mut().insert(ConnectInfo(peer));
            service.clone().oneshot(request.map(Body::new))
        });
        let mut builder = auto::Builder::new(TokioExecutor::new());
        builder
            .http1()
            .timer(TokioTimer::new())
            .header_read_timeout(self.header_timeout)
            .max_buf_size(MAX_HEAD_BYTES);
        builder
            .http2()
            .timer(TokioTimer::new())
            .keep_alive_interval(self.header_timeout * 2);
        builder.http2().max_header_list_size(MAX_HEAD_BYTES as u32);
        let mut connection =
            std::pin::pin!(builder.serve_connection_with_upgrades(TokioIo::new(stream), service));

        // hyper times neither the bytes that decide the HTTP version nor an idle HTTP/2
        // connection, so one that has started no request for a while is closed here.
        let idle = async {
            let mut seen = 0;
            let mut wait = self.header_timeout;
            loop {
                tokio::time::sleep(wait).await;
                let started = requests.load(Ordering::Relaxed);
                if started == seen {
                    break;
                }
                seen = started;
                wait = self.header_timeout * 2;
            }
        };
        tokio::select! {
            biased;
            _ = connection.as_mut() => return,
            () = idle => {}
            _ = self.stop.changed() => {}
        }
        if requests.load(Ordering::Relaxed) > 0 {
            connection.as_mut().graceful_shutdown();
            let _ = connection.await;
        }
    }
}
