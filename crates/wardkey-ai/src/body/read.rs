//! Reads a request's whole body, within bounds on its size, its pace and the memory of all bodies.

use std::fmt;
use std::pin::pin;
use std::sync::LazyLock;
use std::time::Duration;

use bytes::Bytes;
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, TRAILER, TRANSFER_ENCODING};
use http::request::Parts;
use http::{Request, StatusCode};
use http_body::Body;
use http_body_util::BodyExt;
use wardkey_core::Principal;
use wardkey_core::internal::{Share, Shares};

use super::JSON;

const IDLE_TIMEOUT: Duration = Duration::from_secs(60);

/// The bytes that the process may hold of all requests' bodies.
static MEMORY: LazyLock<Shares> = LazyLock::new(|| Shares::new(1 << 30));

#[derive(Clone, Copy)]
pub(crate) enum ReadError {
    Compressed,
    TooLarge { mebibytes: usize },
    TooSlow,
    Broken,
    NoMemory,
}

impl ReadError {
    pub(crate) fn status(self) -> StatusCode {
        match self {
            Self::Compressed => StatusCode::UNSUPPORTED_MEDIA_TYPE,
            Self::TooLarge { .. } => StatusCode::PAYLOAD_TOO_LARGE,
            Self::TooSlow => StatusCode::REQUEST_TIMEOUT,
            Self::Broken => StatusCode::BAD_REQUEST,
            Self::NoMemory => StatusCode::SERVICE_UNAVAILABLE,
        }
    }
}

impl fmt::Display for ReadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Compressed => f.write_str("The body cannot be compressed."),
            Self::TooLarge { mebibytes } => write!(f, "The body is larger than {mebibytes} MiB."),
            Self::TooSlow => f.write_str("The body stopped arriving."),
            Self::Broken => f.write_str("The body is incomplete or malformed."),
            Self::NoMemory => f.write_str("Too many large requests are in progress."),
        }
    }
}

/// Reads one body, and counts it against its caller's share of memory.
pub(crate) struct BodyReader {
    share: Share,
    mebibytes: usize,
}

impl BodyReader {
    pub(crate) fn new(who: &Principal, mebibytes: usize) -> Self {
        Self {
            share: MEMORY.empty_share(who),
            mebibytes,
        }
    }

    pub(crate) async fn read(
        &mut self,
        head: &Parts,
        body: impl Body<Data = Bytes>,
    ) -> Result<Vec<u8>, ReadError> {
        let mut encodings = head.headers.get_all(CONTENT_ENCODING).iter();
        if encodings.any(|encoding| !encoding.as_bytes().eq_ignore_ascii_case(b"identity")) {
            return Err(ReadError::Compressed);
        }
        let limit = self.mebibytes << 20;
        let too_large = ReadError::TooLarge {
            mebibytes: self.mebibytes,
        };
        if body.size_hint().lower() > limit as u64 {
            return Err(too_large);
        }
        let mut body = pin!(body);
        let mut bytes = Vec::new();
        loop {
            let frame = tokio::time::timeout(IDLE_TIMEOUT, body.frame()).await;
            let Some(frame) = frame.map_err(|_| ReadError::TooSlow)? else {
                return Ok(bytes);
            };
            let data = frame
                .map_err(|_| ReadError::Broken)?
                .into_data()
                .unwrap_or_default();
            if bytes.len() + data.len() > limit {
                return Err(too_large);
            }
            if !self.share.grow(data.len()) {
                return Err(ReadError::NoMemory);
            }
            bytes.extend_from_slice(&data);
        }
    }
}

/// A body, which counts against its caller's share until it has been sent.
struct Counted {
    json: Vec<u8>,
    _reader: BodyReader,
}

impl AsRef<[u8]> for Counted {
    fn as_ref(&self) -> &[u8] {
        &self.json
    }
}

/// Makes a request of a body that has been checked as JSON in UTF-8. It is labelled as that, so
/// that the upstream does not read it as a form or in another character set.
pub(crate) fn replace_body<B: From<Bytes>>(
    mut head: Parts,
    json: Vec<u8>,
    reader: BodyReader,
) -> Request<B> {
    head.headers.insert(CONTENT_TYPE, JSON);
    head.headers.insert(CONTENT_LENGTH, json.len().into());
    head.headers.remove(TRANSFER_ENCODING);
    head.headers.remove(TRAILER);
    let body = Bytes::from_owner(Counted {
        json,
        _reader: reader,
    });
    Request::from_parts(head, body.into())
}
