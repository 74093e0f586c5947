//! One request's use of a connection.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use axum::BoxError;
use bytes::Bytes;
use h2::RecvStream;
use http::Response;
use http::request::Parts;
use http_body::{Body, Frame};
use hyper::body::Incoming;
use wardkey_core::internal::CallerId;

use super::connect::Connection;
use super::connections::Connections;
use super::error::{SendError, SendErrorKind};
use super::http2::UploadTask;
use crate::gateway::upload::UploadReader;
use crate::gateway::upstream::BaseUrl;

/// Dropping a lease gives its connection back, or closes a connection that may not be clean.
pub(in crate::gateway) struct Lease {
    pool: Connections,
    caller: CallerId,
    /// `None` only while the lease is being dropped.
    connection: Option<Connection>,
    /// For an HTTP/2 request with a body.
    upload: Option<UploadTask>,
    stage: Stage,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Unanswered,
    Responding,
    ResponseEnded,
}

impl Lease {
    pub(super) fn new(pool: Connections, caller: CallerId, connection: Connection) -> Self {
        Self {
            pool,
            caller,
            connection: Some(connection),
            upload: None,
            stage: Stage::Unanswered,
        }
    }

    /// `can_repeat` says that the request may be sent again if the connection seems dead.
    pub(super) async fn send(
        &mut self,
        base: &BaseUrl,
        head: Parts,
        body: UploadReader,
        can_repeat: bool,
    ) -> Result<Response<UpstreamBody>, SendError> {
        let response = match &mut self.connection {
            Some(Connection::Http1(connection)) => {
                let response = connection.send(base, head, body).await?;
                response.map(UpstreamBody::Http1)
            }
            Some(Connection::Http2(connection)) => {
                let (response, upload) = connection.start(base, head, body)?;
                self.upload = upload;
                let response = Box::pin(connection.response(response, can_repeat)).await?;
                response.map(UpstreamBody::Http2)
            }
            None => return Err(SendErrorKind::Unprocessed.because("the lease has ended")),
        };
        self.stage = Stage::Responding;
        Ok(response)
    }

    pub(in crate::gateway) fn note_response_ended(&mut self) {
        self.stage = Stage::ResponseEnded;
    }

    /// Whether all of the request has been sent. Ask this after the response has ended.
    pub(in crate::gateway) fn is_request_sent(&self) -> bool {
        match &self.connection {
            Some(Connection::Http1(connection)) => connection.is_ready(),
            _ => self.upload.as_ref().is_none_or(UploadTask::is_finished),
        }
    }

    /// Resolves when all of the request has been sent, or no more of it can be.
    pub(in crate::gateway) async fn request_sent(&mut self) {
        if let Some(Connection::Http1(connection)) = &mut self.connection {
            connection.finished().await;
        } else if let Some(upload) = &mut self.upload {
            let _ = upload.await;
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let is_request_sent = self.is_request_sent();
        let Some(connection) = self.connection.take() else {
            return;
        };
        match &connection {
            Connection::Http1(_) if self.stage != Stage::ResponseEnded || !is_request_sent => {
                return;
            }
            Connection::Http1(_) => {}
            // The connection may be dead, or its window may be full of this request's body.
            Connection::Http2(shared) if self.stage == Stage::Unanswered || !is_request_sent => {
                shared.retire();
            }
            Connection::Http2(_) => {}
        }
        self.pool.give_back(&self.caller, connection);
    }
}

/// A response's body, in either version of HTTP.
pub(in crate::gateway) enum UpstreamBody {
    Http1(Incoming),
    Http2(RecvStream),
}

impl UpstreamBody {
    pub(in crate::gateway) fn poll_frame(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let stream = match self {
            Self::Http1(body) => return Pin::new(body).poll_frame(cx).map_err(Into::into),
            Self::Http2(stream) => stream,
        };
        let frame = match ready!(stream.poll_data(cx)?) {
            Some(data) => {
                let _ = stream.flow_control().release_capacity(data.len());
                Some(Frame::data(data))
            }
            None => ready!(stream.poll_trailers(cx)?).map(Frame::trailers),
        };
        Poll::Ready(frame.map(Ok))
    }

    pub(in crate::gateway) fn is_end_stream(&self) -> bool {
        match self {
            Self::Http1(body) => body.is_end_stream(),
            Self::Http2(stream) => stream.is_end_stream(),
        }
    }

    /// How many bytes are left, where HTTP/1's framing says so.
    pub(in crate::gateway) fn exact_len(&self) -> Option<u64> {
        match self {
            Self::Http1(body) => body.size_hint().exact(),
            Self::Http2(_) => None,
        }
    }
}
