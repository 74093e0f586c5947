//! WebSockets. No other upgrade is passed on, since requests inside it would meet no rule.

use http::header::{SEC_WEBSOCKET_KEY, UPGRADE};
use http::request::Parts;
use http::{Method, StatusCode};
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
    _permit: SemaphorePermit<'static>,
}

impl Upgrade {
    pub(super) fn from_request(request: &mut Parts) -> Result<Option<Self>, Problem> {
        let is_handshake = has_token(&request.headers, UPGRADE, "websocket")
            && request.method == Method::GET
            && request.headers.contains_key(SEC_WEBSOCKET_KEY);
        let Some(client) = is_handshake.then(|| request.extensions.remove()).flatten() else {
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
            _permit: OPEN_TUNNELS.try_acquire().map_err(full)?,
        }))
    }

    /// Copies both ways until both sides close, nothing passes for too long, or access ends.
    pub(super) fn join(self, upstream: OnUpgrade, mut exchange: Exchange) {
        let activity = exchange.activity().clone();
        let relay = async move {
            let Self { client, _permit } = self;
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
