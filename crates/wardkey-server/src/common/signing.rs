use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{OriginalUri, Request};
use hmac::{Hmac, KeyInit, Mac};
use http::StatusCode;
use http::request::Parts;
use sha2::{Digest as _, Sha256};
use wardkey_core::{InvalidValue, Timestamp};
use wardkey_verify::Verifier;
use wardkey_verify::internal::VerifierExt;

use crate::common::extract::{MAX_BODY, read_body};
use crate::common::problem::Problem;
use crate::common::replay::ReplayCache;

const MAX_SKEW: Duration = Duration::from_secs(300);
const MIN_SECRET_BYTES: usize = 16;
const MAX_HEADER_BYTES: usize = 128;

/// The clients that may call the verification routes, each with a shared secret.
///
/// A signed request has four headers. `X-Wardkey-Client` is the client's name,
/// `X-Wardkey-Timestamp` the Unix time in seconds, and `X-Wardkey-Request-Id` a value that the
/// client never repeats. `X-Wardkey-Signature` is the HMAC-SHA256, in hex, of these lines joined by
/// `\n`: the method, the path with its query, the timestamp, the request id, and the SHA-256 of the
/// body in lower-case hex.
///
/// ```
/// use wardkey_core::InvalidValue;
/// use wardkey_server::{Routers, Signing};
///
/// fn signed(routers: Routers, secret: &[u8]) -> Result<Routers, InvalidValue> {
///     Ok(routers.signing(Signing::default().client("billing", secret)?))
/// }
/// ```
#[derive(Clone, Default)]
#[must_use]
#[doc(alias("hmac"))]
pub struct Signing {
    clients: HashMap<String, Hmac<Sha256>>,
    replays: Arc<ReplayCache>,
    all_routes: bool,
}

/// What a request says of its signature, before any of that is checked.
pub(crate) struct SignedRequest<'a> {
    pub(crate) client: &'a str,
    pub(crate) request_id: &'a str,
    pub(crate) at: Timestamp,
    pub(crate) message: String,
    pub(crate) signature: &'a str,
}

/// Why a signed request is refused.
pub(crate) enum SignatureError {
    UnknownClient,
    Stale,
    Mismatch,
    Replayed,
    Unavailable,
}

impl Signing {
    /// Adds a client, with the secret that it signs requests with.
    ///
    /// # Errors
    ///
    /// Fails if the secret has fewer than 16 bytes, or the name is not 1 to 128 printable ASCII
    /// characters with no space at either end.
    pub fn client(
        mut self,
        name: impl Into<String>,
        secret: impl AsRef<[u8]>,
    ) -> Result<Self, InvalidValue> {
        let name = name.into();
        let secret = secret.as_ref();
        let fits_header = (1..=MAX_HEADER_BYTES).contains(&name.len())
            && name.trim() == name
            && name
                .bytes()
                .all(|byte| byte.is_ascii_graphic() || byte == b' ');
        if !fits_header {
            let rule = "its name travels in a header, so use 1 to 128 printable ASCII characters";
            return Err(InvalidValue::new("signing client", &name, rule));
        }
        let key = Hmac::new_from_slice(secret)
            .ok()
            .filter(|_| secret.len() >= MIN_SECRET_BYTES);
        let rule = "its secret must have at least 16 bytes";
        let key = key.ok_or_else(|| InvalidValue::new("signing client", &name, rule))?;
        self.clients.insert(name, key);
        Ok(self)
    }

    /// Sets whether `/v1/whoami` and forward-auth need a signature too, so that nobody but these
    /// clients can try a key there. Default: false.
    pub fn all_routes(self, all_routes: bool) -> Self {
        Self { all_routes, ..self }
    }

    /// Checks a request to one of the routes that only [`all_routes`](Self::all_routes) covers.
    /// Those routes ignore the body, so the request is handed back without it.
    pub(crate) async fn check_if_all_routes(
        &self,
        verifier: &Verifier,
        request: Request,
    ) -> Result<Request, Problem> {
        if !self.all_routes {
            return Ok(request);
        }
        let (parts, body) = request.into_parts();
        self.check(verifier, &parts, &read_body(body, MAX_BODY).await?)
            .await?;
        Ok(Request::from_parts(parts, Body::empty()))
    }

    pub(crate) async fn check(
        &self,
        verifier: &Verifier,
        request: &Parts,
        body: &[u8],
    ) -> Result<(), Problem> {
        let timestamp = header(request, "x-wardkey-timestamp")?;
        let seconds: i64 = timestamp
            .parse()
            .map_err(|_| refusal("the timestamp is not Unix seconds"))?;
        let request_id = header(request, "x-wardkey-request-id")?;
        let method = &request.method;
        let target = target(request);
        let body = hex::encode(Sha256::digest(body));
        let signed = SignedRequest {
            client: header(request, "x-wardkey-client")?,
            request_id,
            at: Timestamp::from_millis(seconds.saturating_mul(1000)),
            message: format!("{method}\n{target}\n{timestamp}\n{request_id}\n{body}"),
            signature: header(request, "x-wardkey-signature")?,
        };
        self.check_signed(verifier, signed)
            .await
            .map_err(|error| match error {
                SignatureError::UnknownClient | SignatureError::Mismatch => {
                    refusal("the signature does not match")
                }
                SignatureError::Stale => {
                    refusal("the timestamp is more than five minutes from the server's time")
                }
                SignatureError::Replayed => refusal("the request id has been used before"),
                SignatureError::Unavailable => wardkey_core::Code::Unavailable.into(),
            })
    }

    pub(crate) async fn check_signed(
        &self,
        verifier: &Verifier,
        signed: SignedRequest<'_>,
    ) -> Result<(), SignatureError> {
        let key = self
            .clients
            .get(signed.client)
            .ok_or(SignatureError::UnknownClient)?;
        let now = verifier.clock().now();
        if now.since(signed.at).max(signed.at.since(now)) > MAX_SKEW {
            return Err(SignatureError::Stale);
        }
        let signature = hex::decode(signed.signature).unwrap_or_default();
        key.clone()
            .chain_update(&signed.message)
            .verify_slice(&signature)
            .map_err(|_| SignatureError::Mismatch)?;

        // Only now, so that nobody but a client can fill the memory of ids. An id is kept for as
        // long as its timestamp could pass.
        let id = wardkey_core::Digest::of(format!("{}\n{}", signed.client, signed.request_id));
        let keep = MAX_SKEW * 2 + Duration::from_secs(1);
        let is_first = self
            .replays
            .is_first(&id, now, keep)
            .map_err(|_| SignatureError::Unavailable)?
            && verifier
                .is_first_anywhere(&id, keep)
                .await
                .map_err(|_| SignatureError::Unavailable)?;
        if is_first {
            Ok(())
        } else {
            Err(SignatureError::Replayed)
        }
    }
}

impl fmt::Debug for Signing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Signing")
            .field("clients", &self.clients.keys())
            .finish_non_exhaustive()
    }
}

/// The path and query as the client sent them, before any `nest` shortened them.
pub(crate) fn target(request: &Parts) -> &str {
    let uri = request
        .extensions
        .get()
        .map_or(&request.uri, |OriginalUri(uri)| uri);
    uri.path_and_query().map_or("/", |target| target.as_str())
}

pub(crate) fn header<'a>(request: &'a Parts, name: &str) -> Result<&'a str, Problem> {
    let mut values = request.headers.get_all(name).iter();
    let value = values
        .next()
        .filter(|_| values.next().is_none())
        .and_then(|value| value.to_str().ok());
    let value = value.filter(|value| (1..=MAX_HEADER_BYTES).contains(&value.len()));
    value.ok_or_else(|| {
        refusal(format!(
            "the request must be signed, with one `{name}` header"
        ))
    })
}

fn refusal(detail: impl Into<String>) -> Problem {
    Problem::new(StatusCode::UNAUTHORIZED, "invalid_signature", detail)
}
