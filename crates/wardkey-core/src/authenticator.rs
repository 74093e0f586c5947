use std::fmt;

use crate::token::{AudienceRule, TokenIssuer, VerifiedToken};
use crate::{Identity, Rejection, Timestamp, async_trait};

/// Verifies one more kind of credential, behind the same Layer and into the same
/// [`Principal`](crate::Principal) as keys.
///
/// The first authenticator that recognises a credential decides on it, and nothing else is tried.
/// Among several `Jwt` authenticators, the token's `iss` chooses.
/// The verifier then refuses the credential if its owner is suspended.
///
/// ```
/// use wardkey_core::{
///     Authenticated, Authenticator, Code, Identity, Presented, Rejection, async_trait,
/// };
///
/// struct Sessions;
///
/// #[async_trait]
/// impl Authenticator for Sessions {
///     fn recognises(&self, credential: &Presented<'_>) -> bool {
///         credential.text.starts_with("session_")
///     }
///
///     async fn authenticate(
///         &self,
///         credential: &Presented<'_>,
///     ) -> Result<Authenticated, Rejection> {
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

    /// Starts the authenticator's background work, if it has any. The verifier calls this once,
    /// inside the tokio runtime, when it starts.
    fn start(&self) {}

    /// Identifies Wardkey's own `Jwt` to the verifier, which then remembers its tokens. Keep the
    /// default.
    fn as_token_issuer(&self) -> Option<&dyn TokenIssuer> {
        None
    }
}

/// A credential that an [`Authenticator`] is asked about. Its `Debug` hides the text.
///
/// ```
/// use wardkey_core::{Presented, Timestamp};
///
/// fn is_session(credential: &Presented<'_>) -> bool {
///     credential.is_bearer && credential.text.starts_with("session_")
/// }
///
/// let credential = Presented::new("session_4f9a", true, Timestamp::MIN);
/// assert!(is_session(&credential));
/// assert!(!format!("{credential:?}").contains("4f9a"));
/// ```
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Presented<'a> {
    /// The credential's text, of at most 16 KiB.
    pub text: &'a str,
    /// Whether the credential came where tokens do, such as in `Authorization: Bearer`.
    pub is_bearer: bool,
    /// The time on the verifier's clock.
    pub now: Timestamp,
    audience: &'a AudienceRule,
}

impl<'a> Presented<'a> {
    /// A presented credential, for testing an authenticator.
    pub fn new(text: &'a str, is_bearer: bool, now: Timestamp) -> Self {
        Self {
            text,
            is_bearer,
            now,
            audience: &AudienceRule::Issuers,
        }
    }
}

/// The audience that the request asks of a token.
pub trait PresentedExt<'a> {
    /// Replaces the rule, which by default asks for one of the issuer's audiences.
    #[must_use]
    fn with_audience_rule(self, rule: &'a AudienceRule) -> Self;

    /// The rule that the token must pass.
    fn audience_rule(&self) -> &'a AudienceRule;
}

impl<'a> PresentedExt<'a> for Presented<'a> {
    fn with_audience_rule(self, audience: &'a AudienceRule) -> Self {
        Self { audience, ..self }
    }

    fn audience_rule(&self) -> &'a AudienceRule {
        self.audience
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
///
/// ```
/// use wardkey_core::{Authenticated, Identity, ScopeSet, Timestamp};
///
/// // What an authenticator returns for a session that it has looked up.
/// let scopes = ScopeSet::from(vec!["reports:read".parse()?]);
/// let session_end: Timestamp = "2030-01-01 12:00".parse()?;
/// let found = Authenticated::new(Identity::user("ada".parse()?).with_scopes(scopes), session_end);
///
/// assert!(found.identity.has_scope("reports:read"));
/// # Ok::<(), wardkey_core::InvalidValue>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Authenticated {
    /// Who the caller is, and what they hold.
    pub identity: Identity,
    /// When the credential ends. Any stream that it opened ends then too.
    pub expires_at: Option<Timestamp>,
    token: Option<VerifiedToken>,
}

impl Authenticated {
    /// A caller whose credential lasts until `expires_at`, or for ever.
    pub fn new(identity: Identity, expires_at: impl Into<Option<Timestamp>>) -> Self {
        Self {
            identity,
            expires_at: expires_at.into(),
            token: None,
        }
    }
}

/// Compares the public fields.
impl PartialEq for Authenticated {
    fn eq(&self, other: &Self) -> bool {
        self.identity == other.identity && self.expires_at == other.expires_at
    }
}

/// The token behind an [`Authenticated`], if the credential was a JWT.
pub trait AuthenticatedExt {
    /// Records what has to be checked again for as long as the token is used.
    #[must_use]
    fn with_token(self, token: VerifiedToken) -> Self;

    /// What was recorded.
    fn token(&self) -> Option<&VerifiedToken>;
}

impl AuthenticatedExt for Authenticated {
    fn with_token(mut self, token: VerifiedToken) -> Self {
        self.token = Some(token);
        self
    }

    fn token(&self) -> Option<&VerifiedToken> {
        self.token.as_ref()
    }
}
