//! The first half of a decision: who presented the credential, and may they use it from there?
//! Nothing is charged.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use wardkey_core::internal::{AudienceRule, AuthenticatedExt, PresentedExt};
use wardkey_core::{
    Authenticated, Authenticator, Code, Digest, KeyFormat, Presented, PrincipalKind, Rejection,
    Standing,
};

use super::authenticators::Authenticators;
use super::formats::{Shape, shape_of};
use crate::address::FailureThrottle;
use crate::admission::Candidate;
use crate::attempt::{Attempt, RequestOptions};
use crate::cache::{CachedKey, CachedOwner, KeyCache, KeyLookup, Lane, TokenCache};
use crate::caller::{Caller, TokenHolder};
use crate::cause::Cause;
use crate::link::VerifierLink;
use crate::request_details::RequestDetails;
use crate::revocations::Revocations;
use crate::telemetry::Telemetry;
use crate::time::{Nanos, Time};
use crate::usage::UsageRecorder;

/// Anything longer is no key, and is not hashed.
const MAX_KEY_LEN: usize = 1024;
const MAX_TOKEN_LEN: usize = 16 * 1024;
/// Bounds an authenticator that has no timeout of its own.
const AUTHENTICATOR_TIMEOUT: Duration = Duration::from_secs(30);
const MALFORMED: Cause = Cause::new(Code::InvalidKey, "malformed");

pub(super) struct Identifier {
    accepted: Accepted,
    cache: Arc<KeyCache>,
    /// `None` if no issuer's tokens are accepted.
    tokens: Option<Arc<TokenCache>>,
    revocations: Arc<Revocations>,
    usage: Arc<UsageRecorder>,
    link: VerifierLink,
    telemetry: Arc<Telemetry>,
    time: Time,
}

/// Which credentials a verifier takes besides Wardkey's own keys, and how many bad ones.
pub(super) struct Accepted {
    pub(super) authenticators: Authenticators,
    pub(super) key_formats: Vec<KeyFormat>,
    pub(super) throttle: Option<FailureThrottle>,
}

/// A credential that the cache does not vouch for, copied out of its request to be checked later.
pub(super) struct Uncached {
    credential: UncachedCredential,
    options: RequestOptions,
    details: RequestDetails,
}

enum UncachedCredential {
    Key(Vec<u8>),
    Token {
        text: String,
        authenticator: Arc<dyn Authenticator>,
        audience: AudienceRule,
    },
}

impl Identifier {
    pub(super) fn new(
        accepted: Accepted,
        cache: Arc<KeyCache>,
        revocations: Arc<Revocations>,
        usage: Arc<UsageRecorder>,
        link: VerifierLink,
        telemetry: Arc<Telemetry>,
        time: Time,
    ) -> Self {
        let has_issuer = accepted.authenticators.issuers().next().is_some();
        Self {
            tokens: has_issuer.then(|| Arc::new(TokenCache::new())),
            accepted,
            cache,
            revocations,
            usage,
            link,
            telemetry,
            time,
        }
    }

    pub(super) fn tokens(&self) -> Option<&Arc<TokenCache>> {
        self.tokens.as_ref()
    }

    /// Decides on a key or token that the caches vouch for, with no I/O. Returns `None` for all else.
    #[inline]
    pub(super) fn identify_cached(
        &self,
        attempt: &Attempt<'_>,
        now: Nanos,
    ) -> Option<Result<Caller, Rejection>> {
        let longest = if self.tokens.is_some() {
            MAX_TOKEN_LEN
        } else {
            MAX_KEY_LEN
        };
        if attempt.credential().len() > longest {
            return None;
        }
        // The key's checksum need not be checked: only a key that passed it can be in the cache.
        let digest = Digest::of(attempt.credential());
        let Some(key) = self.cache.get(&digest, self.revocations.lease_at(now), now) else {
            return self.identify_remembered(&digest, attempt, now);
        };
        self.telemetry.cache_hit();
        self.cache.reload_if_due(&key, now);
        Some(self.check_key(key, attempt.options(), || attempt.find_details()))
    }

    /// Decides on a token whose signature has been verified before, and whose owner is cached.
    #[inline(never)]
    fn identify_remembered(
        &self,
        digest: &Digest,
        attempt: &Attempt<'_>,
        now: Nanos,
    ) -> Option<Result<Caller, Rejection>> {
        let options = attempt.options();
        if !options.is_bearer || options.agents_only {
            return None;
        }
        let user = self.remembered(digest, || attempt.find_audience())?;
        let lease = self.revocations.lease_at(now);
        let owner = self.cache.get_owner(user.identity.owner(), lease, now)?;
        Some(self.check_owner(user, owner, || attempt.find_details()))
    }

    /// The user of a remembered token that is still valid for this audience. Any other token is
    /// left to its authenticator, which logs what is wrong with it.
    fn remembered(
        &self,
        digest: &Digest,
        audience: impl FnOnce() -> AudienceRule,
    ) -> Option<Arc<Authenticated>> {
        let user = self.tokens.as_ref()?.get(digest, self.time.wall())?;
        audience().allows(&user.token()?.audiences).then_some(user)
    }

    /// Finds out who can check a credential: the first authenticator that recognises it, or else
    /// the store. A credential that fits neither is refused here, with no I/O.
    pub(super) fn classify(&self, attempt: &Attempt<'_>) -> Result<Uncached, Rejection> {
        let text = attempt.credential();
        let details = attempt.find_details();
        let credential = if let Some(token) = self.as_token(attempt) {
            token
        } else if text.len() <= MAX_KEY_LEN && self.shape_of(text) != Shape::NotAKey {
            UncachedCredential::Key(text.to_vec())
        } else {
            return Err(self.refuse(None, MALFORMED, &details));
        };
        Ok(Uncached {
            credential,
            options: attempt.options(),
            details,
        })
    }

    pub(super) async fn identify_uncached(
        &self,
        uncached: Uncached,
    ) -> Result<Candidate, Rejection> {
        let Uncached {
            credential,
            options,
            details,
        } = uncached;
        let caller = match credential {
            UncachedCredential::Key(text) => {
                let digest = Digest::of(&text);
                match self.load_key(text, digest, details.address).await {
                    Ok(key) => self.check_key(key, options, || details.clone())?,
                    Err(cause) => return Err(self.refuse_unloaded(digest, cause, &details)),
                }
            }
            UncachedCredential::Token {
                text,
                authenticator,
                audience,
            } => {
                let presented = Presented::new(&text, options.is_bearer, self.time.wall())
                    .with_audience_rule(&audience);
                let authenticated = self
                    .find_user(&*authenticator, &presented, &details)
                    .await?;
                self.check_token_holder(authenticated, &details).await?
            }
        };
        Ok(Candidate::new(caller, options, details))
    }

    /// Identifies a key by its digest alone. A key that cannot be loaded is no failed guess, so it
    /// is not counted.
    pub(super) async fn identify_digest(
        &self,
        digest: Digest,
        details: &RequestDetails,
    ) -> Result<Caller, Rejection> {
        let lease = self.revocations.lease_once_started().await;
        let key = self
            .cache
            .key(digest, KeyLookup::ByDigest, Lane::Known, lease)
            .await;
        let key = key.map_err(|cause| cause.code)?;
        self.check_key(key, RequestOptions::default(), || details.clone())
    }

    /// Accepts a caller whom an authenticator vouches for, unless their owner is suspended or their
    /// token has expired.
    pub(super) async fn check_token_holder(
        &self,
        authenticated: Arc<Authenticated>,
        details: &RequestDetails,
    ) -> Result<Caller, Rejection> {
        let lease = self.revocations.lease_once_started().await;
        let owner = self
            .cache
            .owner(authenticated.identity.owner(), lease)
            .await;
        let owner = owner.map_err(|cause| self.refuse(None, cause, details))?;
        self.check_owner(authenticated, owner, || details.clone())
    }

    fn check_owner(
        &self,
        authenticated: Arc<Authenticated>,
        owner: Arc<CachedOwner>,
        details: impl Fn() -> RequestDetails,
    ) -> Result<Caller, Rejection> {
        let has_expired = authenticated
            .expires_at
            .is_some_and(|end| end <= self.time.wall());
        let is_suspended = owner.is_suspended();
        let caller = Caller::Token(Arc::new(TokenHolder {
            authenticated,
            owner,
            link: self.link.clone(),
        }));
        let cause = if is_suspended {
            Cause::new(Code::InvalidKey, Standing::OwnerSuspended.as_str())
        } else if has_expired {
            Cause::new(Code::InvalidToken, "expired")
        } else {
            return Ok(caller);
        };
        Err(self.refuse(Some(&caller), cause, &details()))
    }

    #[inline]
    fn check_key(
        &self,
        key: Arc<CachedKey>,
        options: RequestOptions,
        details: impl Fn() -> RequestDetails,
    ) -> Result<Caller, Rejection> {
        let checked = if options.agents_only && key.identity().kind() != PrincipalKind::Agent {
            Err(Cause::new(Code::InvalidKey, "not_an_agent_key"))
        } else {
            key.check_usable(&self.time)
                .and_then(|()| key.check_address(|| details().address))
        };
        match checked {
            Ok(()) => Ok(Caller::Key(key)),
            Err(cause) => Err(self.refuse(Some(&Caller::Key(key)), cause, &details())),
        }
    }

    async fn load_key(
        &self,
        text: Vec<u8>,
        digest: Digest,
        address: Option<IpAddr>,
    ) -> Result<Arc<CachedKey>, Cause> {
        // The first attempt at a lease also reads the imported formats.
        let lease = self.revocations.lease_once_started().await;
        let lookup = match self.shape_of(&text) {
            Shape::Key => KeyLookup::ByDigest,
            Shape::KeyWithOldHash => {
                String::from_utf8(text).map_or(KeyLookup::ByDigest, KeyLookup::AlsoByOldHash)
            }
            Shape::NotAKey => return Err(MALFORMED),
            Shape::Undecided => return Err(Cause::new(Code::Unavailable, "formats_unknown")),
        };
        self.telemetry.cache_miss();
        let lane = if self.cache.has_seen(&digest) {
            Lane::Known
        } else if let Some(throttle) = &self.accepted.throttle
            && throttle.is_blocked(address, self.time.monotonic())
        {
            Lane::Throttled
        } else {
            Lane::Unknown(address)
        };
        self.cache.key(digest, lookup, lane, lease).await
    }

    fn shape_of(&self, text: &[u8]) -> Shape {
        shape_of(text, &self.accepted.key_formats, &self.revocations)
    }

    fn as_token(&self, attempt: &Attempt<'_>) -> Option<UncachedCredential> {
        let authenticators = &self.accepted.authenticators;
        let options = attempt.options();
        if authenticators.is_empty()
            || options.agents_only
            || attempt.credential().len() > MAX_TOKEN_LEN
        {
            return None;
        }
        let text = str::from_utf8(attempt.credential()).ok()?;
        let presented = Presented::new(text, options.is_bearer, self.time.wall());
        Some(UncachedCredential::Token {
            authenticator: Arc::clone(authenticators.choose(&presented)?),
            text: text.to_owned(),
            audience: attempt.find_audience(),
        })
    }

    /// Asks the authenticator, unless it is an issuer that has verified this token before.
    async fn find_user(
        &self,
        authenticator: &dyn Authenticator,
        presented: &Presented<'_>,
        details: &RequestDetails,
    ) -> Result<Arc<Authenticated>, Rejection> {
        let Some((issuer, tokens)) = authenticator.as_token_issuer().zip(self.tokens.as_ref())
        else {
            return self
                .authenticate(authenticator, presented, details)
                .await
                .map(Arc::new);
        };
        let audience = || presented.audience_rule().clone();
        if let Some(user) = self.remembered(&Digest::of(presented.text), audience) {
            return Ok(user);
        }
        let user = self.authenticate(authenticator, presented, details).await?;
        let user = self
            .accepted
            .authenticators
            .keep_apart(issuer.settings(), user);
        let user = user.map_err(|cause| self.refuse(None, cause, details))?;
        Ok(tokens.insert(presented.text, user))
    }

    async fn authenticate(
        &self,
        authenticator: &dyn Authenticator,
        presented: &Presented<'_>,
        details: &RequestDetails,
    ) -> Result<Authenticated, Rejection> {
        let answer =
            tokio::time::timeout(AUTHENTICATOR_TIMEOUT, authenticator.authenticate(presented));
        let rejection = match answer.await {
            Ok(Ok(authenticated)) => return Ok(authenticated),
            Ok(Err(rejection)) => rejection,
            Err(_) => Code::Unavailable.into(),
        };
        let counted = self.refuse(None, Cause::new(rejection.code(), "authenticator"), details);
        // The authenticator's own rejection may say more, so only the throttle's replaces it.
        if counted.code() == rejection.code() {
            Err(rejection)
        } else {
            Err(counted)
        }
    }

    /// Counts the refusal of a key that the store did not give.
    fn refuse_unloaded(&self, digest: Digest, cause: Cause, details: &RequestDetails) -> Rejection {
        let rejection = self.refuse(None, cause, details);
        if cause.code == Code::InvalidKey && cause != MALFORMED {
            self.usage
                .note_unknown_secret(digest, rejection.code(), details);
        }
        rejection
    }

    /// Counts a refusal. A bad credential also counts against its address, and once that is blocked
    /// the answer is `too_many_failures`.
    #[cold]
    fn refuse(
        &self,
        caller: Option<&Caller>,
        mut cause: Cause,
        details: &RequestDetails,
    ) -> Rejection {
        let mut rejection = Rejection::from(cause.code);
        if let Some(throttle) = &self.accepted.throttle
            && matches!(
                cause.code,
                Code::InvalidKey | Code::KeyExpired | Code::InvalidToken
            )
            && let Some(wait) = throttle.count_failure(details.address, self.time.monotonic())
        {
            cause.code = Code::TooManyFailures;
            rejection = Rejection::from(cause.code).with_retry_after(wait);
        }
        self.usage.refused(caller, cause, details);
        rejection
    }
}
