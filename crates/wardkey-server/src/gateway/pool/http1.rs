//! One HTTP/1.1 connection to an upstream.

use std::error::Error;
use std::io;

use http::header::{CONTENT_LENGTH, COOKIE, HOST, TRAILER, TRANSFER_ENCODING};
use http::request::Parts;
use http::{HeaderValue, Method, Request, Response, Version};
use http_body::Body;
use hyper::body::Incoming;
use hyper::client::conn::TrySendError;
use hyper::client::conn::http1::{Builder, SendRequest};
use hyper_util::rt::TokioIo;
use tokio_util::task::AbortOnDropHandle;

use super::error::{SendError, SendErrorKind};
use super::transport::Transport;
use crate::gateway::headers::join_lines;
use crate::gateway::upload::UploadReader;
use crate::gateway::upstream::BaseUrl;

/// Room for a response's headers. It also bounds what is read ahead of a slow client.
const MAX_BUFFER_BYTES: usize = 128 * 1024;

/// Dropping this closes the connection at once.
pub(super) struct Http1Connection {
    sender: SendRequest<UploadReader>,
    _task: AbortOnDropHandle<hyper::Result<()>>,
}

impl Http1Connection {
    pub(super) async fn open(transport: Transport) -> hyper::Result<Self> {
        let (mut sender, connection) = Builder::new()
            .max_buf_size(MAX_BUFFER_BYTES)
            .handshake(TokioIo::new(transport))
            .await?;
        let task = AbortOnDropHandle::new(tokio::spawn(connection.with_upgrades()));
        sender.ready().await?;
        Ok(Self {
            sender,
            _task: task,
        })
    }

    /// Whether the connection is open, and has finished its last request.
    pub(super) fn is_ready(&self) -> bool {
        self.sender.is_ready()
    }

    /// Resolves when the connection has finished its request, or has closed.
    pub(super) async fn finished(&mut self) {
        let _ = self.sender.ready().await;
    }

    pub(super) async fn send(
        &mut self,
        base: &BaseUrl,
        mut head: Parts,
        body: UploadReader,
    ) -> Result<Response<Incoming>, SendError> {
        head.headers
            .entry(HOST)
            .or_insert_with(|| base.host_header().clone());
        if head.version == Version::HTTP_2 {
            // HTTP/2 lets a client split its cookies into fields. HTTP/1 has one line for them.
            join_lines(&mut head.headers, COOKIE, "; ");
        }
        set_framing(&mut head, &body);
        head.version = Version::HTTP_11;
        let response = self
            .sender
            .try_send_request(Request::from_parts(head, body));
        response.await.map_err(classify)
    }
}

/// Left to itself, hyper drops the body of a `GET` that has no length, and the trailers of any
/// request that has one.
fn set_framing(head: &mut Parts, body: &UploadReader) {
    let headers = &mut head.headers;
    if body.is_end_stream() {
        // Some servers answer 411 to these methods without a length.
        if matches!(head.method, Method::POST | Method::PUT | Method::PATCH) {
            headers.entry(CONTENT_LENGTH).or_insert(0.into());
        }
    } else if !headers.contains_key(CONTENT_LENGTH)
        || (head.version == Version::HTTP_2 && headers.contains_key(TRAILER))
    {
        headers.remove(CONTENT_LENGTH);
        headers.insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
    }
}

fn classify(mut failure: TrySendError<Request<UploadReader>>) -> SendError {
    let is_unsent = failure.take_message().is_some();
    let error = failure.into_error();
    let is_io = error.source().is_some_and(|cause| cause.is::<io::Error>());
    let kind = if is_unsent {
        SendErrorKind::Unprocessed
    } else if error.is_incomplete_message() || error.is_canceled() || is_io {
        SendErrorKind::ConnectionLost
    } else {
        SendErrorKind::Other
    };
    kind.because(error)
}
