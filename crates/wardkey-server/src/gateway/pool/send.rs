//! Sends a request on a pooled connection, and once more on a new one where that is safe.

use axum::BoxError;
use http::Response;
use http::request::Parts;
use wardkey_core::internal::{CallerId, Share, Shares};
use wardkey_core::{InvalidValue, Principal};

use super::connect::{Connector, Protocol};
use super::connections::Connections;
use super::error::{SendError, SendErrorKind};
use super::lease::{Lease, UpstreamBody};
use crate::gateway::upload::Upload;
use crate::gateway::upstream::{BaseUrl, Upstream};

pub(in crate::gateway) struct Pool {
    base: BaseUrl,
    connector: Connector,
    connections: Connections,
    slots: Shares,
}

/// How far a request has come. It is kept up to date, for a caller that stops waiting.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::gateway) enum Progress {
    Unprocessed,
    MaybeProcessed,
}

impl Pool {
    pub(in crate::gateway) fn new(upstream: &Upstream) -> Result<Self, InvalidValue> {
        let no_url = || InvalidValue::unquoted("service", "it has no `url`");
        let base = upstream.base.clone().ok_or_else(no_url)?;
        Ok(Self {
            connector: Connector::new(&base, upstream)?,
            base,
            connections: Connections::new(),
            slots: Shares::new(upstream.max_connections as usize),
        })
    }

    pub(in crate::gateway) fn base(&self) -> &BaseUrl {
        &self.base
    }

    /// The right to have one request in progress, and so at most one connection.
    pub(in crate::gateway) fn take_slot(&self, who: &Principal) -> Option<Share> {
        let mut slot = self.slots.empty_share(who);
        slot.grow(1).then_some(slot)
    }

    /// Call this when a connection may have died in silence, since the idle ones may have too.
    pub(in crate::gateway) fn close_idle(&self) {
        self.connections.close_idle();
    }

    /// Sends a request whose URI is only a path and a query.
    pub(in crate::gateway) async fn send(
        &self,
        who: &Principal,
        protocol: Protocol,
        head: Parts,
        upload: Upload,
        progress: &mut Progress,
    ) -> Result<(Response<UpstreamBody>, Lease), Failure> {
        let caller = CallerId::of(who);
        let pooled = self.connections.take(&caller, protocol);
        // A connection that had worked may have died unnoticed before this request reached it.
        let can_repeat = pooled.is_some() && head.method.is_idempotent();
        let mut lease = match pooled {
            Some(connection) => Lease::new(self.connections.clone(), caller.clone(), connection),
            None => self.connect(&caller, protocol).await?,
        };

        *progress = Progress::MaybeProcessed;
        let first = lease.send(&self.base, head.clone(), upload.reader(), can_repeat);
        let error = match first.await {
            Ok(response) => return Ok((response, lease)),
            Err(error) => error,
        };
        drop(lease);
        match error.kind {
            SendErrorKind::Unprocessed => *progress = Progress::Unprocessed,
            SendErrorKind::ConnectionLost if can_repeat => {}
            _ => return Err(Failure::of(error, &upload)),
        }
        let Some(body) = upload.rewind() else {
            return Err(Failure::of(error, &upload));
        };

        let mut lease = self.connect(&caller, protocol).await?;
        let before = std::mem::replace(progress, Progress::MaybeProcessed);
        match lease.send(&self.base, head, body, false).await {
            Ok(response) => Ok((response, lease)),
            Err(error) => {
                if error.kind == SendErrorKind::Unprocessed {
                    *progress = before;
                }
                Err(Failure::of(error, &upload))
            }
        }
    }

    async fn connect(&self, caller: &CallerId, protocol: Protocol) -> Result<Lease, Failure> {
        let connecting = self.connector.connect(protocol);
        let connection = connecting.await.map_err(Failure::Upstream)?;
        self.connections.add(caller, &connection);
        Ok(Lease::new(
            self.connections.clone(),
            caller.clone(),
            connection,
        ))
    }
}

/// Whose fault it is that a request got no response.
pub(in crate::gateway) enum Failure {
    /// The client broke off its body, or framed it wrongly.
    Client,
    Upstream(BoxError),
}

impl Failure {
    fn of(error: SendError, upload: &Upload) -> Self {
        if upload.has_failed() {
            Self::Client
        } else {
            Self::Upstream(error.cause)
        }
    }
}
