//! Opens connections to a service.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use axum::BoxError;
use http::Uri;
use hyper_util::client::legacy::connect::HttpConnector;
use rustls::pki_types::ServerName;
use tokio_rustls::TlsConnector;
use tower::ServiceExt;
use wardkey_core::InvalidValue;
use wardkey_core::internal::client_config;

use super::http1::Http1Connection;
use super::http2::Http2Connection;
use super::transport::Transport;
use crate::gateway::upstream::{BaseUrl, Upstream};

/// After this much silence, and then at this interval, the system checks that the other host is
/// still there.
const TCP_KEEPALIVE: Duration = Duration::from_secs(15);
const TCP_KEEPALIVE_RETRIES: u32 = 3;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::gateway) enum Protocol {
    /// Whichever version the TLS handshake settles on.
    Negotiated,
    Http1,
    Http2,
}

impl Protocol {
    fn alpn(self) -> Vec<Vec<u8>> {
        match self {
            Self::Negotiated => vec![b"h2".into(), b"http/1.1".into()],
            Self::Http1 => vec![b"http/1.1".into()],
            Self::Http2 => vec![b"h2".into()],
        }
    }
}

pub(super) enum Connection {
    Http1(Http1Connection),
    Http2(Arc<Http2Connection>),
}

pub(super) struct Connector {
    origin: Uri,
    tcp: HttpConnector,
    tls: Option<(TlsConnector, ServerName<'static>)>,
    connect_timeout: Duration,
    idle_timeout: Duration,
}

impl Connector {
    pub(super) fn new(base: &BaseUrl, upstream: &Upstream) -> Result<Self, InvalidValue> {
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        tcp.set_keepalive(Some(TCP_KEEPALIVE));
        tcp.set_keepalive_interval(Some(TCP_KEEPALIVE));
        tcp.set_keepalive_retries(Some(TCP_KEEPALIVE_RETRIES));
        let mut tls = None;
        if base.is_https() {
            let host = base.host().trim_matches(['[', ']']).to_owned();
            let name = ServerName::try_from(host)
                .map_err(|error| InvalidValue::unquoted("upstream URL", error))?;
            let config = client_config(upstream.authorities.as_ref())?;
            tls = Some((Arc::new(config).into(), name));
        }
        Ok(Self {
            origin: base.origin().clone(),
            tcp,
            tls,
            connect_timeout: upstream.connect_timeout,
            idle_timeout: upstream.idle_timeout,
        })
    }

    /// One timeout bounds the name lookup, the connection and the handshakes together.
    pub(super) async fn connect(&self, protocol: Protocol) -> Result<Connection, BoxError> {
        // Boxed, so that a request on an open connection does not carry this large future.
        let connecting = Box::pin(self.open(protocol));
        let connected = tokio::time::timeout(self.connect_timeout, connecting).await;
        connected.map_err(io::Error::from)?
    }

    async fn open(&self, protocol: Protocol) -> Result<Connection, BoxError> {
        let stream = self.tcp.clone().oneshot(self.origin.clone()).await?;
        let stream = stream.into_inner();
        let mut is_http2 = protocol == Protocol::Http2;
        let transport = match &self.tls {
            None => Transport::new(stream),
            Some((tls, name)) => {
                let tls = tls.with_alpn(protocol.alpn());
                let stream = tls.connect(name.clone(), stream).await?;
                is_http2 |= stream.get_ref().1.alpn_protocol() == Some(b"h2");
                Transport::new(stream)
            }
        };
        Ok(if is_http2 {
            let connection = Http2Connection::open(transport, self.idle_timeout).await?;
            Connection::Http2(Arc::new(connection))
        } else {
            Connection::Http1(Http1Connection::open(transport).await?)
        })
    }
}
