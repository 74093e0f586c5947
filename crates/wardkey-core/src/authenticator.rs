use std::fmt;

use crate::{Identity, Rejection, Timestamp, async_trait};

/// Verifies one more kind of credential, behind the same Layer and into the same
/// [`Principal`](crate::Principal) as keys.
///
/// The first authenticator that recognises a credential decides on it, and nothing else is tried.
/// The verifier then refuses it if its owner is suspended.
///
/// ```
/// use wardkey_core::{Authenticated, Authenticator, Code, Identity, Presented, Rejection, async_trait};
///
/// struct Sessions;
///
/// #[async_trait]
/// impl Authenticator for Sessions {
///     fn recognises(&self, credential: &Presented<'_>) -> bool {
///         credential.text.starts_with("session_")
///     }
///
///     async fn authenticate(&self, credential: &Presented<'_>) -> Result<Authenticated, Rejection> {
///         let user = find_session(credential.text).await.ok_or(Code::InvalidToken)?;
///         Ok(Authenticated::new(Identity::user(user), None))
///     }
/// }
/// # async fn find_session(_: &str) -> Option<wardkey_core::OwnerId> { None }
/// ```
#[async_trait]
pub trait Authenticator: Send + Sync + 'static {
    /// Whether the credential has the shape of this authenticator's kind. This must be quick, and
    /// do no I/O.
    fn recognises(&self, credential: &Presented<'_>) -> bool;

    /// Finds out who presented the credential.
    ///
    /// # Errors
    ///
    /// Refuse a bad credential as `invalid_token` or `invalid_key`, and refuse as `unavailable`
    /// whenever the answer cannot be known.
    async fn authenticate(&self, credential: &Presented<'_>) -> Result<Authenticated, Rejection>;

    /// The OAuth authorization server whose tokens this authenticator takes, to name in RFC 9728
    /// metadata.
    fn issuer(&self) -> Option<&str> {
        None
    }

    /// Called once, inside the tokio runtime, when the verifier starts.
    fn start(&self) {}
}

/// A credential that an [`Authenticator`] is asked about. Its `Debug` hides the text.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Presented<'a> {
    /// The credential's text, of at most 16 KiB.
    pub text: &'a str,
    /// Whether the credential came where tokens do, such as in `Authorization: Bearer`.
    pub is_bearer: bool,
    /// The time on the verifier's clock.
    pub now: Timestamp,
}

impl<'a> Presented<'a> {
    /// A presented credential, for testing an authenticator.
    pub fn new(text: &'a str, is_bearer: bool, now: Timestamp) -> Self {
        Self {
            text,
            is_bearer,
            now,
        }
    }
}

impl fmt::Debug for Presented<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Presented")
            .field("is_bearer", &self.is_bearer)
            .finish_non_exhaustive()
    }
}

/// The caller that an [`Authenticator`] has found behind a credential.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Authenticated {
    /// Who the caller is, and what they hold.
    pub identity: Identity,
    /// When the credential ends. Any stream that it opened ends then too.
    pub expires_at: Option<Timestamp>,
}

impl Authenticated {
    /// A caller whose credential lasts until `expires_at`, or for ever.
    pub fn new(identity: Identity, expires_at: impl Into<Option<Timestamp>>) -> Self {
        Self {
            identity,
            expires_at: expires_at.into(),
        }
    }
}
