//! A service's connection pools.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use axum::BoxError;
use http::Uri;
use http::uri::Scheme;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder, MaybeHttpsStream};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::net::TcpStream;
use tower::Service;
use wardkey_core::InvalidValue;

use super::body::Upload;
use super::config::ServiceConfig;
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

pub(crate) struct Clients([Client<Connector, Upload>; 3]);

impl Clients {
    pub(super) fn new(config: &ServiceConfig) -> Result<Self, InvalidValue> {
        let is_tls = config
            .base
            .as_ref()
            .is_some_and(|base| base.scheme == Scheme::HTTPS);
        let usual = || {
            if is_tls {
                tls::system_authorities()
            } else {
                rustls::RootCertStore::empty()
            }
        };
        let tls = tls::client(config.authorities.clone().unwrap_or_else(usual))?;
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        Ok(Self(
            [Protocol::Negotiated, Protocol::Http1, Protocol::Http2].map(|protocol| {
                let builder = HttpsConnectorBuilder::new()
                    .with_tls_config(tls.clone())
                    .https_or_http();
                let inner = match protocol {
                    Protocol::Negotiated => {
                        builder.enable_all_versions().wrap_connector(tcp.clone())
                    }
                    Protocol::Http1 => builder.enable_http1().wrap_connector(tcp.clone()),
                    Protocol::Http2 => builder.enable_http2().wrap_connector(tcp.clone()),
                };
                Client::builder(TokioExecutor::new())
                    .timer(TokioTimer::new())
                    .pool_timer(TokioTimer::new())
                    .pool_idle_timeout(KEEP_IDLE)
                    .pool_max_idle_per_host(MAX_IDLE)
                    .http2_only(matches!(protocol, Protocol::Http2))
                    .build(Connector {
                        inner,
                        patience: config.connect_timeout,
                    })
            }),
        ))
    }

    pub(super) fn get(&self, protocol: Protocol) -> &Client<Connector, Upload> {
        &self.0[protocol as usize]
    }
}

/// Bounds the name lookup, the connection and the TLS handshake together.
#[derive(Clone)]
pub(super) struct Connector {
    inner: HttpsConnector<HttpConnector>,
    patience: Duration,
}

impl Service<Uri> for Connector {
    type Response = MaybeHttpsStream<TokioIo<TcpStream>>;
    type Error = BoxError;
    type Future = Pin<Box<dyn Future<Output = Result<Self::Response, BoxError>> + Send>>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, uri: Uri) -> Self::Future {
        let connect = tokio::time::timeout(self.patience, self.inner.call(uri));
        Box::pin(async move { connect.await.map_err(std::io::Error::from)? })
    }
}
