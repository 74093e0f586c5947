use std::fmt;

use crate::{Identity, Rejection, Timestamp, async_trait};

/// Verifies one more kind of credential, behind the same Layer and into the same
/// [`Principal`](crate::Principal) as keys.
///
/// The first authenticator that recognises a credential decides on it, and nothing else is tried.
/// The verifier then refuses it if its owner is suspended.
#[async_trait]
pub trait Authenticator: Send + Sync + 'static {
    /// Whether the credential has this kind's shape. It must be quick, and do no I/O.
    fn recognises(&self, credential: &Presented<'_>) -> bool;

    /// Who presented it. Refuse with `unavailable` whenever that cannot be known.
    async fn authenticate(&self, credential: &Presented<'_>) -> Result<Authenticated, Rejection>;

    /// The OAuth authorization server whose tokens it takes, to name in RFC 9728 metadata.
    fn issuer(&self) -> Option<&str> {
        None
    }

    /// Called once, inside the tokio runtime, when the verifier starts.
    fn start(&self) {}
}

/// A credential that is not a cached key. Its `Debug` hides the text.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Presented<'a> {
    /// The credential: at most 16 KiB.
    pub text: &'a str,
    /// Whether it came where tokens do, such as in `Authorization: Bearer`.
    pub is_bearer: bool,
    /// The time on the verifier's clock.
    pub now: Timestamp,
}

impl<'a> Presented<'a> {
    /// A credential from its parts.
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

/// What an [`Authenticator`] found.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Authenticated {
    /// The caller.
    pub identity: Identity,
    /// When the credential ends, and any stream that it opened.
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
