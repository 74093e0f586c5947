//! A service's connection pools.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use axum::BoxError;
use http::Uri;

use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder, MaybeHttpsStream};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::net::TcpStream;
use tower::Service;
use wardkey_core::InvalidValue;

use super::body::Upload;
use super::upstream::{BaseUrl, Upstream};
use crate::common::tls;

const MAX_IDLE: usize = 512;
/// Below the five seconds after which Node.js, Apache and uvicorn close a connection, so that a
/// request does not race them.
const KEEP_IDLE: Duration = Duration::from_secs(4);

#[derive(Clone, Copy)]
pub(super) enum Protocol {
    /// HTTP/2 if TLS negotiates it, and otherwise HTTP/1.1.
    Negotiated,
    Http1,
    Http2,
}

/// One pool for each protocol, since a pool's connections all speak the same one.
pub(super) struct Clients {
    negotiated: Client<Connector, Upload>,
    http1: Client<Connector, Upload>,
    http2: Client<Connector, Upload>,
}

impl Clients {
    pub(super) fn new(upstream: &Upstream) -> Result<Self, InvalidValue> {
        let authorities = match &upstream.authorities {
            Some(authorities) => authorities.clone(),
            None if upstream.base.as_ref().is_some_and(BaseUrl::is_https) => {
                tls::system_authorities()
            }
            None => rustls::RootCertStore::empty(),
        };
        let tls = tls::client(authorities)?;
        let client = |protocol| new_client(protocol, tls.clone(), upstream.connect_timeout);
        Ok(Self {
            negotiated: client(Protocol::Negotiated),
            http1: client(Protocol::Http1),
            http2: client(Protocol::Http2),
        })
    }

    pub(super) fn get(&self, protocol: Protocol) -> &Client<Connector, Upload> {
        match protocol {
            Protocol::Negotiated => &self.negotiated,
            Protocol::Http1 => &self.http1,
            Protocol::Http2 => &self.http2,
        }
    }
}

fn new_client(
    protocol: Protocol,
    tls: rustls::ClientConfig,
    connect_timeout: Duration,
) -> Client<Connector, Upload> {
    let mut tcp = HttpConnector::new();
    tcp.enforce_http(false);
    tcp.set_nodelay(true);
    let builder = HttpsConnectorBuilder::new()
        .with_tls_config(tls)
        .https_or_http();
    let inner = match protocol {
        Protocol::Negotiated => builder.enable_all_versions().wrap_connector(tcp),
        Protocol::Http1 => builder.enable_http1().wrap_connector(tcp),
        Protocol::Http2 => builder.enable_http2().wrap_connector(tcp),
    };
    Client::builder(TokioExecutor::new())
        .timer(TokioTimer::new())
        .pool_timer(TokioTimer::new())
        .pool_idle_timeout(KEEP_IDLE)
        .pool_max_idle_per_host(MAX_IDLE)
        .http2_only(matches!(protocol, Protocol::Http2))
        .build(Connector {
            inner,
            timeout: connect_timeout,
        })
}

/// Bounds the name lookup, the connection and the TLS handshake together.
#[derive(Clone)]
pub(super) struct Connector {
    inner: HttpsConnector<HttpConnector>,
    timeout: Duration,
}

impl Service<Uri> for Connector {
    type Response = MaybeHttpsStream<TokioIo<TcpStream>>;
    type Error = BoxError;
    type Future = Pin<Box<dyn Future<Output = Result<Self::Response, BoxError>> + Send>>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, uri: Uri) -> Self::Future {
        let connect = tokio::time::timeout(self.timeout, self.inner.call(uri));
        Box::pin(async move { connect.await.map_err(std::io::Error::from)? })
    }
}
