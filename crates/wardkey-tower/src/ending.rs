//! How a client is told that its stream was cut off.

use std::any::{Any, type_name};
use std::error::Error;
use std::io;

use bytes::{Buf, Bytes};
use http::HeaderMap;
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE};
use http_body::Frame;
use wardkey_core::Rejection;

use crate::grpc::{self, Protocol};

#[derive(Clone, Copy)]
pub(crate) enum Ending {
    GrpcStatus,
    /// An event named `error`. In the middle of another event, the body fails instead.
    ErrorEvent {
        is_between_events: bool,
    },
    /// The body fails, which breaks the connection or resets the stream.
    Failure,
}

impl Ending {
    pub(crate) fn of_response(headers: &HeaderMap) -> Self {
        let content_type = headers.get(CONTENT_TYPE);
        let takes_event = content_type
            .is_some_and(|text| text.as_bytes().starts_with(b"text/event-stream"))
            && !headers.contains_key(CONTENT_ENCODING)
            && !headers.contains_key(CONTENT_LENGTH);
        match grpc::protocol(headers) {
            Protocol::Grpc => Self::GrpcStatus,
            Protocol::PlainHttp if takes_event => Self::ErrorEvent {
                is_between_events: true,
            },
            Protocol::PlainHttp => Self::Failure,
        }
    }

    /// Call this with each piece of the body that is sent.
    pub(crate) fn note_sent(&mut self, data: &impl Buf) {
        if let Self::ErrorEvent { is_between_events } = self
            && data.has_remaining()
        {
            let bytes = data.chunk();
            *is_between_events = bytes.len() == data.remaining()
                && (bytes.ends_with(b"\n\n") || bytes.ends_with(b"\r\n\r\n"));
        }
    }

    #[cold]
    pub(crate) fn last_frame<D: From<Bytes>, E: 'static>(
        self,
        rejection: Rejection,
    ) -> Option<Result<Frame<D>, E>> {
        match self {
            Self::GrpcStatus => Some(Ok(Frame::trailers(grpc::trailers(&rejection)))),
            Self::ErrorEvent {
                is_between_events: true,
            } => {
                // The shape that LLM APIs give an error in a stream, so that their SDKs raise it.
                let error = serde_json::json!({ "code": rejection.code().as_str(), "message": rejection.to_string() });
                let event = format!("event: error\ndata: {{\"error\":{error}}}\n\n");
                Some(Ok(Frame::data(Bytes::from(event).into())))
            }
            Self::ErrorEvent { .. } | Self::Failure => cut_off_error(rejection).map(Err),
        }
    }
}

/// The rejection as a body's error, if `E` is a type that can hold one.
///
/// The body keeps the inner body's error type, and no trait makes a value of any such type.
fn cut_off_error<E: 'static>(rejection: Rejection) -> Option<E> {
    let mut error: Option<E> = None;
    let slot: &mut dyn Any = &mut error;
    #[cfg(feature = "axum")]
    if let Some(slot) = slot.downcast_mut::<Option<axum::Error>>() {
        *slot = Some(axum::Error::new(rejection));
        return error;
    }
    if let Some(slot) = slot.downcast_mut::<Option<Box<dyn Error + Send + Sync>>>() {
        *slot = Some(rejection.into());
    } else if let Some(slot) = slot.downcast_mut::<Option<io::Error>>() {
        *slot = Some(io::Error::other(rejection));
    } else {
        tracing::warn!(
            error_type = type_name::<E>(),
            "a stream was ended, and its client cannot tell that from its real end. Give the body \
             the error type `BoxError`"
        );
    }
    error
}
