mod activity;
mod certificate;
mod connection;
mod socket;

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::Request;
use axum::response::Response;
use tokio::net::{TcpListener, ToSocketAddrs};
use tokio::sync::{Semaphore, watch};
use tokio::task::AbortHandle;
use tokio::time::timeout;
use tower::Service;

use self::activity::Timeouts;
pub use self::certificate::TlsCertificate;
use self::connection::Connection;

const MAX_CONNECTIONS: u32 = 20_000;
const DEFAULT_HEADER_TIMEOUT: Duration = Duration::from_secs(15);
/// Above the minute for which balancers commonly keep a connection, so that they close it first.
const DEFAULT_IDLE_TIMEOUT: Duration = Duration::from_secs(75);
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
    header_timeout: Option<Duration>,
    idle_timeout: Option<Duration>,
    tls: Option<TlsCertificate>,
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
            header_timeout: None,
            idle_timeout: None,
            tls: None,
        })
    }

    /// Sets how long a client may take to send a request's headers. Default: 15 s.
    pub fn header_timeout(self, header_timeout: Duration) -> Self {
        Self {
            header_timeout: Some(header_timeout),
            ..self
        }
    }

    /// Sets how long a connection stays open between requests. A request or response that is
    /// streaming is never cut short.
    ///
    /// Default: the [`header_timeout`](Self::header_timeout) if that is set, and otherwise 75 s.
    pub fn idle_timeout(self, idle_timeout: Duration) -> Self {
        Self {
            idle_timeout: Some(idle_timeout),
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
        Ok(self.certificate(TlsCertificate::new(chain, key)?))
    }

    /// Serves HTTPS, with a certificate that can be renewed while the server runs.
    pub fn certificate(self, certificate: TlsCertificate) -> Self {
        Self {
            tls: Some(certificate),
            ..self
        }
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

    /// Serves until `shutdown` resolves, then gives requests in progress ten seconds to finish,
    /// and ends those that have not.
    pub async fn serve<S>(self, service: S, shutdown: impl Future<Output = ()>)
    where
        S: Service<Request, Response = Response, Error = Infallible> + Clone + Send + 'static,
        S::Future: Send,
    {
        let permits = Arc::new(Semaphore::new(MAX_CONNECTIONS as usize));
        let stop = watch::Sender::new(());
        let idle_timeout = self.idle_timeout.or(self.header_timeout);
        let timeouts = Timeouts {
            headers: self.header_timeout.unwrap_or(DEFAULT_HEADER_TIMEOUT),
            idle: idle_timeout.unwrap_or(DEFAULT_IDLE_TIMEOUT),
        };
        let mut tasks: Vec<AbortHandle> = Vec::new();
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
                let connection = Connection {
                    peer,
                    local_address: stream.local_addr().ok(),
                    timeouts,
                    tls: self.tls.as_ref().map(TlsCertificate::acceptor),
                    stop: stop.subscribe(),
                };
                let service = service.clone();
                let task = tokio::spawn(async move {
                    let _permit = permit;
                    connection.serve(stream, service).await;
                });
                if tasks.len() == tasks.capacity() {
                    tasks.retain(|task| !task.is_finished());
                    tasks.reserve(tasks.len());
                }
                tasks.push(task.abort_handle());
            }
        };
        tokio::select! {
            () = accept => {}
            () = shutdown => {}
        }
        drop((self.socket, stop));
        let all_closed = || timeout(DRAIN_TIMEOUT, permits.acquire_many(MAX_CONNECTIONS));
        if all_closed().await.is_err() {
            // Ending them here settles their costs before the last usage is written.
            tasks.iter().for_each(AbortHandle::abort);
            let _ = all_closed().await;
        }
    }
}
