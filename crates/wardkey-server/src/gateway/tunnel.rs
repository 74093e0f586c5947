//! WebSockets. No other upgrade is passed on, since requests inside it would meet no rule.

use http::header::{CONNECTION, SEC_WEBSOCKET_KEY, SEC_WEBSOCKET_PROTOCOL, UPGRADE};
use http::{HeaderMap, HeaderValue, Method, Request, StatusCode};
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use tokio::io::{self, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::{Semaphore, SemaphorePermit};

use super::activity::Activity;
use super::exchange::Exchange;
use super::headers::has_token;
use crate::common::problem::Problem;

/// An upgraded connection has left the listener's count, so it has one of its own.
static OPEN_TUNNELS: Semaphore = Semaphore::const_new(20_000);

pub(super) struct Upgrade {
    client: OnUpgrade,
    /// The subprotocols for which the gateway has to answer, since the upstream never sees them.
    offered: Option<HeaderValue>,
    _permit: SemaphorePermit<'static>,
}

impl Upgrade {
    /// Call this while the request still has its credential.
    pub(super) fn from_request<B>(request: &mut Request<B>) -> Result<Option<Self>, Problem> {
        let is_handshake = has_token(request.headers(), UPGRADE, "websocket")
            && request.method() == Method::GET
            && request.headers().contains_key(SEC_WEBSOCKET_KEY);
        let Some(client) = is_handshake
            .then(|| request.extensions_mut().remove())
            .flatten()
        else {
            return Ok(None);
        };
        let full = |_| {
            Problem::new(
                StatusCode::SERVICE_UNAVAILABLE,
                "unavailable",
                "too many WebSockets are open",
            )
        };
        Ok(Some(Self {
            client,
            offered: request.headers().get(SEC_WEBSOCKET_PROTOCOL).cloned(),
            _permit: OPEN_TUNNELS.try_acquire().map_err(full)?,
        }))
    }

    /// Makes `headers` ask the upstream for the upgrade.
    pub(super) fn ask(&mut self, headers: &mut HeaderMap) {
        set_websocket(headers);
        if headers.contains_key(SEC_WEBSOCKET_PROTOCOL) {
            self.offered = None;
        }
    }

    /// Makes `headers` confirm the upgrade to the client.
    ///
    /// A browser that has offered a subprotocol fails unless one is picked. If its key was its only
    /// offer, the upstream had none to pick from.
    pub(super) fn confirm(&mut self, headers: &mut HeaderMap) {
        set_websocket(headers);
        if let Some(offer) = self
            .offered
            .take()
            .filter(|offer| !offer.as_bytes().contains(&b','))
        {
            headers.insert(SEC_WEBSOCKET_PROTOCOL, offer);
        }
    }

    /// Copies both ways until both sides close, nothing passes for too long, or access ends.
    pub(super) fn join(self, upstream: OnUpgrade, mut exchange: Exchange) {
        let activity = exchange.activity().clone();
        let relay = async move {
            let Self {
                client, _permit, ..
            } = self;
            let (client, upstream) =
                tokio::try_join!(client, upstream).map_err(io::Error::other)?;
            let (from_client, to_client) = io::split(TokioIo::new(client));
            let (from_upstream, to_upstream) = io::split(TokioIo::new(upstream));
            tokio::try_join!(
                copy(from_client, to_upstream, &activity),
                copy(from_upstream, to_client, &activity)
            )
        };
        tokio::spawn(async move {
            tokio::select! {
                _ = relay => {}
                _ = exchange.interrupted() => {}
            }
        });
    }
}

fn set_websocket(headers: &mut HeaderMap) {
    headers.insert(CONNECTION, HeaderValue::from_static("upgrade"));
    headers.insert(UPGRADE, HeaderValue::from_static("websocket"));
}

async fn copy(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    activity: &Activity,
) -> io::Result<()> {
    let mut buffer = vec![0; 8192];
    while let count @ 1.. = from.read(&mut buffer).await? {
        activity.touch();
        to.write_all(&buffer[..count]).await?;
        to.flush().await?;
    }
    to.shutdown().await
}
