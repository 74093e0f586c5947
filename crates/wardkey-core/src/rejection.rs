use std::fmt;
use std::time::Duration;

use bytes::Bytes;
use http::header::{CACHE_CONTROL, CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use http::{HeaderMap, HeaderValue, Response, StatusCode};
use serde::ser::SerializeStruct;
use serde::{Serialize, Serializer};

use crate::{Identity, Level, PrincipalKind, RateStatus, ScopeSet};

/// SDKs are told not to retry a refusal that lasts longer than this.
const LONGEST_AUTOMATIC_WAIT: Duration = Duration::from_secs(60);

/// Why a request was refused. The text of each code is stable.
///
/// ```
/// use wardkey_core::{Code, Rejection};
///
/// fn should_retry(rejection: &Rejection) -> bool {
///     matches!(rejection.code(), Code::RateLimited | Code::Unavailable)
/// }
///
/// assert!(should_retry(&Code::RateLimited.into()));
/// assert_eq!(Code::RateLimited.as_str(), "rate_limited");
/// assert_eq!(Code::RateLimited.status(), 429);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Code {
    /// No credential was given.
    MissingCredentials,
    /// The key is malformed, unknown, revoked, disabled or replaced, or its owner is suspended.
    InvalidKey,
    /// The key's expiry has passed.
    KeyExpired,
    /// The JWT is not valid.
    InvalidToken,
    /// The header that carries the credential is repeated.
    AmbiguousCredentials,
    /// The caller lacks a scope.
    InsufficientScope,
    /// The service is unknown, or not granted to the caller.
    ServiceNotGranted,
    /// The key may not be used from this address.
    IpNotAllowed,
    /// A rate limit is spent.
    RateLimited,
    /// The quota is spent.
    QuotaExceeded,
    /// The client's address has sent too many bad credentials.
    TooManyFailures,
    /// The credential cannot be checked now, as when the store is out of reach.
    Unavailable,
    /// The path could be read in ways that no rule can follow.
    InvalidPath,
}

impl Code {
    /// Every code that a request can be refused with.
    pub const ALL: &'static [Self] = &[
        Self::MissingCredentials,
        Self::InvalidKey,
        Self::KeyExpired,
        Self::InvalidToken,
        Self::AmbiguousCredentials,
        Self::InsufficientScope,
        Self::ServiceNotGranted,
        Self::IpNotAllowed,
        Self::RateLimited,
        Self::QuotaExceeded,
        Self::TooManyFailures,
        Self::Unavailable,
        Self::InvalidPath,
    ];

    /// The `code` of the problem document, such as `invalid_key`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::MissingCredentials => "missing_credentials",
            Self::InvalidKey => "invalid_key",
            Self::KeyExpired => "key_expired",
            Self::InvalidToken => "invalid_token",
            Self::AmbiguousCredentials => "ambiguous_credentials",
            Self::InsufficientScope => "insufficient_scope",
            Self::ServiceNotGranted => "service_not_granted",
            Self::IpNotAllowed => "ip_not_allowed",
            Self::RateLimited => "rate_limited",
            Self::QuotaExceeded => "quota_exceeded",
            Self::TooManyFailures => "too_many_failures",
            Self::Unavailable => "unavailable",
            Self::InvalidPath => "invalid_path",
        }
    }

    /// The HTTP status of a refusal with this code.
    pub fn status(self) -> StatusCode {
        match self {
            Self::MissingCredentials | Self::InvalidKey | Self::KeyExpired | Self::InvalidToken => {
                StatusCode::UNAUTHORIZED
            }
            Self::AmbiguousCredentials | Self::InvalidPath => StatusCode::BAD_REQUEST,
            Self::InsufficientScope | Self::ServiceNotGranted | Self::IpNotAllowed => {
                StatusCode::FORBIDDEN
            }
            Self::RateLimited | Self::QuotaExceeded | Self::TooManyFailures => {
                StatusCode::TOO_MANY_REQUESTS
            }
            Self::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
        }
    }

    /// The gRPC status of a refusal with this code.
    pub fn grpc_status(self) -> u16 {
        match self.status() {
            StatusCode::BAD_REQUEST => 3,
            StatusCode::FORBIDDEN => 7,
            StatusCode::TOO_MANY_REQUESTS => 8,
            StatusCode::UNAUTHORIZED => 16,
            _ => 14,
        }
    }

    /// The sentence that a problem document has as its `detail`.
    fn detail(self) -> &'static str {
        match self {
            Self::MissingCredentials => "The request carries no credential.",
            Self::InvalidKey => "The key is not valid.",
            Self::KeyExpired => "The key has expired.",
            Self::InvalidToken => "The token is not valid.",
            Self::AmbiguousCredentials => "Send the credential only once.",
            Self::InsufficientScope => "The credential lacks a needed scope.",
            Self::ServiceNotGranted => "The caller has no grant for this service.",
            Self::IpNotAllowed => "The key may not be used from this address.",
            Self::RateLimited => "The rate limit is spent.",
            Self::QuotaExceeded => "Too little quota is left.",
            Self::TooManyFailures => "This address has failed too often.",
            Self::Unavailable => "The credential cannot be checked now.",
            Self::InvalidPath => {
                "The path has a dot segment, a backslash, a control character or bad encoding."
            }
        }
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

/// The refusal of a request. It holds only what the client may be told, and serialises as an RFC
/// 9457 problem.
///
/// Every refusal's response carries it in its extensions, for outer layers to read.
///
/// ```
/// use std::time::Duration;
/// use wardkey_core::{Code, Rejection};
///
/// let rejection = Rejection::from(Code::RateLimited).with_retry_after(Duration::from_secs(3));
/// assert_eq!(rejection.to_response().headers()["retry-after"], "3");
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rejection {
    code: Code,
    // Boxed, so that results on the hit path are small.
    details: Option<Box<Details>>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Details {
    retry_after: Option<Duration>,
    rate: Option<RateStatus>,
    level: Option<Level>,
    needed: ScopeSet,
    /// Scopes that an OAuth client should ask for, besides those that are `needed`.
    suggested: ScopeSet,
}

impl Rejection {
    /// A refusal which says that the caller lacks the scopes `needed`.
    pub fn insufficient_scope(needed: ScopeSet) -> Self {
        Self::from(Code::InsufficientScope).with(|details| details.needed = needed)
    }

    /// Tells the client how long to wait, in `Retry-After`.
    pub fn with_retry_after(self, wait: Duration) -> Self {
        self.with(|details| details.retry_after = Some(wait))
    }

    /// Tells the client which rate limit refused, in `X-RateLimit-*`.
    pub fn with_rate(self, rate: RateStatus) -> Self {
        self.with(|details| details.rate = Some(rate))
    }

    /// Tells the client whose limit refused, in the problem's `level`.
    pub fn with_level(self, level: Level) -> Self {
        self.with(|details| details.level = Some(level))
    }

    /// Whose limit refused the request, if a limit did.
    pub fn level(&self) -> Option<Level> {
        self.details.as_ref()?.level
    }

    /// Why the request was refused.
    pub fn code(&self) -> Code {
        self.code
    }

    /// The HTTP status of the refusal.
    pub fn status(&self) -> StatusCode {
        self.code.status()
    }

    /// How long until a retry can succeed, where waiting helps.
    pub fn retry_after(&self) -> Option<Duration> {
        self.details.as_ref()?.retry_after
    }

    /// The rate limit that refused the request, if one did.
    pub fn rate(&self) -> Option<RateStatus> {
        self.details.as_ref()?.rate
    }

    /// The refusal's headers: `WWW-Authenticate`, `Retry-After`, `X-RateLimit-*` and
    /// `X-Should-Retry`, as far as they apply.
    pub fn headers(&self) -> HeaderMap {
        let mut headers = HeaderMap::new();
        headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
        if let Some(challenge) = self.challenge() {
            headers.insert(WWW_AUTHENTICATE, challenge);
        }
        if let Some(wait) = self.retry_after() {
            let seconds = wait
                .as_secs()
                .saturating_add((wait.subsec_nanos() > 0).into());
            headers.insert(RETRY_AFTER, seconds.max(1).into());
        }
        if let Some(rate) = self.rate() {
            rate.write_headers(&mut headers);
        }
        let is_long_wait = self.retry_after() > Some(LONGEST_AUTOMATIC_WAIT);
        if self.code == Code::QuotaExceeded || is_long_wait {
            // The OpenAI and Anthropic SDKs retry every 429 that lacks this, and Anthropic's first
            // sleeps for all of `Retry-After`.
            headers.insert("x-should-retry", HeaderValue::from_static("false"));
        }
        headers
    }

    /// The refusal as an `application/problem+json` response.
    pub fn to_response(&self) -> Response<Bytes> {
        let mut response = Response::new(serde_json::to_vec(self).unwrap_or_default().into());
        *response.status_mut() = self.status();
        *response.headers_mut() = self.headers();
        let problem = HeaderValue::from_static("application/problem+json");
        response.headers_mut().insert(CONTENT_TYPE, problem);
        response.extensions_mut().insert(self.clone());
        response
    }

    fn with(self, change: impl FnOnce(&mut Details)) -> Self {
        let mut details = self.details.unwrap_or_default();
        change(&mut details);
        Self {
            details: (*details != Details::default()).then_some(details),
            ..self
        }
    }

    fn needed(&self) -> Option<&ScopeSet> {
        Some(&self.details.as_ref()?.needed).filter(|needed| !needed.is_empty())
    }

    /// RFC 6750, section 3: no error code when no credential was sent.
    fn challenge(&self) -> Option<HeaderValue> {
        let scopes = self.scopes_to_request();
        let error = match self.code {
            Code::MissingCredentials => "",
            Code::AmbiguousCredentials => r#", error="invalid_request""#,
            Code::InsufficientScope => r#", error="insufficient_scope""#,
            Code::ServiceNotGranted if !scopes.is_empty() => r#", error="insufficient_scope""#,
            _ if self.status() == StatusCode::UNAUTHORIZED => r#", error="invalid_token""#,
            _ => return None,
        };
        let challenge = match scopes.is_empty() {
            true => format!(r#"Bearer realm="api"{error}"#),
            false => format!(r#"Bearer realm="api"{error}, scope="{scopes}""#),
        };
        challenge.try_into().ok()
    }

    fn scopes_to_request(&self) -> ScopeSet {
        let both = self
            .details
            .iter()
            .flat_map(|details| [&details.needed, &details.suggested]);
        both.flat_map(ScopeSet::iter).cloned().collect()
    }
}

/// What a refusal tells an OAuth client to ask its issuer for.
pub trait RejectionExt {
    /// Names these scopes in the challenge, if the refusal has one.
    #[must_use]
    fn suggesting(self, scopes: &ScopeSet) -> Self;

    /// If the challenge names scopes to a user, also names those that they hold. Some clients
    /// replace their scopes with the challenge's.
    #[must_use]
    fn keeping_scopes_of(self, who: &Identity) -> Self;
}

impl RejectionExt for Rejection {
    fn suggesting(self, scopes: &ScopeSet) -> Self {
        self.with(|details| {
            details.suggested = details
                .suggested
                .iter()
                .chain(scopes.iter())
                .cloned()
                .collect();
        })
    }

    fn keeping_scopes_of(self, who: &Identity) -> Self {
        if who.kind() != PrincipalKind::User || self.scopes_to_request().is_empty() {
            return self;
        }
        self.suggesting(who.scopes())
    }
}

impl From<Code> for Rejection {
    fn from(code: Code) -> Self {
        Self {
            code,
            details: None,
        }
    }
}

impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.code.detail())?;
        if let Some(needed) = self.needed() {
            write!(f, " Needed: {needed}")?;
        }
        Ok(())
    }
}

impl std::error::Error for Rejection {}

impl Serialize for Rejection {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let fields = 5 + usize::from(self.level().is_some());
        let mut object = serializer.serialize_struct("Rejection", fields)?;
        object.serialize_field("type", "about:blank")?;
        object.serialize_field("title", &self.status().canonical_reason())?;
        object.serialize_field("status", &self.status().as_u16())?;
        object.serialize_field("code", self.code.as_str())?;
        object.serialize_field("detail", &self.to_string())?;
        if let Some(level) = self.level() {
            object.serialize_field("level", &level)?;
        }
        object.end()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_rounded_up() {
        for (millis, header) in [(0, "1"), (1000, "1"), (1001, "2")] {
            let wait = Duration::from_millis(millis);
            let rejection = Rejection::from(Code::RateLimited).with_retry_after(wait);
            assert_eq!(rejection.headers()[RETRY_AFTER], header);
        }
    }

    #[test]
    fn codes_are_listed_in_the_order_of_their_discriminants() {
        for (position, code) in Code::ALL.iter().enumerate() {
            assert_eq!(*code as usize, position);
        }
    }
}
