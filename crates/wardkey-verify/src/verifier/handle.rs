use std::fmt;
use std::sync::Arc;

use wardkey_core::internal::PrincipalExt;
use wardkey_core::store::{Change, KeySource, StoreError};
use wardkey_core::{Clock, Principal, Rejection};

use super::admitter::{Progress, Request};
use super::builder::VerifierBuilder;
use super::parts::Parts;
use crate::admission::{Admission, Candidate};
use crate::attempt::{Attempt, RequestOptions};
use crate::cache::LeaseState;
use crate::caller::Caller;
use crate::cause::Cause;
use crate::request_details::RequestDetails;
use crate::time::Nanos;
use crate::verdict::Verdict;

/// Decides whether a request's credential is admitted. Clones share one cache, one lease and one
/// set of limits.
///
/// The [crate's documentation](crate) shows how to write a key source.
///
/// ```
/// use wardkey_core::Code;
/// use wardkey_verify::{Attempt, Verifier};
///
/// # use std::sync::Arc;
/// # use wardkey_core::store::{KeySource, StoreError};
/// # use wardkey_core::{Digest, KeyPrefix, KeyRecord, Secret, async_trait};
/// # struct OneKey(KeyRecord);
/// # #[async_trait]
/// # impl KeySource for OneKey {
/// #     async fn find(&self, digest: &Digest) -> Result<Option<KeyRecord>, StoreError> {
/// #         Ok((self.0.digest == *digest).then(|| self.0.clone()))
/// #     }
/// # }
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let secret = Secret::generate(&KeyPrefix::KEY)?;
/// # let mut record = KeyRecord::new(secret.digest(), "key_1".parse()?, "ada".parse()?);
/// # record.rate_limits.push("1/min".parse()?);
/// # let source = Arc::new(OneKey(record));
/// // `source` has one key, which belongs to Ada and allows one request a minute.
/// let verifier = Verifier::builder(source).build()?;
///
/// let admission = verifier.verify(Attempt::new(secret.expose())).await?;
/// assert_eq!(admission.principal().owner(), "ada");
///
/// let rejection = verifier.verify(Attempt::new(secret.expose())).await.unwrap_err();
/// assert_eq!(rejection.code(), Code::RateLimited);
///
/// verifier.shutdown().await;
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct Verifier {
    pub(super) parts: Arc<Parts>,
}

impl Verifier {
    /// Starts building a verifier that finds keys in `source`.
    pub fn builder(source: Arc<dyn KeySource>) -> VerifierBuilder {
        VerifierBuilder::new(source)
    }

    /// Decides on a request: checks its credential, charges its limits and counts the outcome.
    ///
    /// This is [`identify`](Self::identify) followed by [`admit`](Self::admit).
    ///
    /// # Errors
    ///
    /// The verdict is a [`Rejection`] if either of those steps refuses the request.
    #[inline]
    pub fn verify(&self, attempt: Attempt<'_>) -> Verdict<Admission> {
        let now = self.parts.time.monotonic();
        match self.parts.identifier.identify_cached(&attempt, now) {
            Some(Ok(caller)) => {
                self.admit_at(caller, attempt.options(), || attempt.find_details(), now)
            }
            Some(Err(rejection)) => Verdict::known(Err(rejection)),
            None => self.verify_uncached(&attempt),
        }
    }

    /// Checks a request's credential, and charges nothing. Use it to look at the caller's rights
    /// before the request costs them anything, and then call [`admit`](Self::admit) or
    /// [`refuse`](Self::refuse).
    ///
    /// # Errors
    ///
    /// The verdict is a [`Rejection`] with the code `invalid_key`, `key_expired`, `invalid_token`,
    /// `ip_not_allowed`, `too_many_failures` or `unavailable`.
    pub fn identify(&self, attempt: Attempt<'_>) -> Verdict<Candidate> {
        let now = self.parts.time.monotonic();
        match self.parts.identifier.identify_cached(&attempt, now) {
            Some(decision) => {
                Verdict::known(decision.map(|caller| {
                    Candidate::new(caller, attempt.options(), attempt.find_details())
                }))
            }
            None => self.identify_uncached(&attempt),
        }
    }

    /// Charges an identified request to the quota and rate limits of every level, and counts the
    /// outcome.
    ///
    /// # Errors
    ///
    /// The verdict is a [`Rejection`] with the code `quota_exceeded`, `rate_limited` or
    /// `unavailable`. Nothing is charged then.
    pub fn admit(&self, candidate: Candidate) -> Verdict<Admission> {
        let (caller, options, details) = candidate.into_parts();
        self.admit_at(caller, options, || details, self.parts.time.monotonic())
    }

    /// Logs and counts a refusal that your own code decided on, and returns it.
    pub fn refuse(&self, candidate: Option<Candidate>, rejection: Rejection) -> Rejection {
        let cause = Cause::of(&rejection, Cause::BY_REQUEST);
        let usage = &self.parts.usage;
        match candidate.map(Candidate::into_parts) {
            Some((caller, _, details)) => usage.refused(Some(&caller), cause, &details),
            None => usage.refused(None, cause, &RequestDetails::default()),
        }
        rejection
    }

    /// Whether this verifier, or a clone of it, admitted `principal`.
    pub fn has_admitted(&self, principal: &Principal) -> bool {
        principal.subject().admitted_by() == Some(self.parts.node)
    }

    /// The OAuth authorization servers whose tokens this verifier takes.
    pub fn issuers(&self) -> impl Iterator<Item = &str> {
        self.parts
            .backends
            .authenticators
            .iter()
            .filter_map(|authenticator| authenticator.issuer())
    }

    /// The clock by which this verifier judges expiry, leases and limits.
    pub fn clock(&self) -> Arc<dyn Clock> {
        self.parts.time.clock()
    }

    /// Makes the cached keys that `change` concerns stale, on this node only. Call it after an edit
    /// to a [`KeySource`] that has no change feed.
    pub fn invalidate(&self, change: Change) {
        self.parts.revocations.apply(change);
    }

    /// Takes a lease and starts the background work, unless the verifier has started already. The
    /// first request also starts it. A verifier that is never used holds no lease, so no change
    /// waits for it.
    pub fn start(&self) {
        self.parts.background.start(|| {
            for authenticator in self.parts.backends.authenticators.iter() {
                authenticator.start();
            }
        });
    }

    /// Catches up with the change log now, and renews the lease if that is due.
    ///
    /// # Errors
    ///
    /// If the change feed fails or times out, or the verifier has shut down.
    pub async fn sync(&self) -> Result<(), StoreError> {
        self.start();
        self.parts.revocations.sync().await
    }

    /// Whether this node holds a lease, or needs none. Without a lease, every request asks the
    /// store.
    pub fn is_ready(&self) -> bool {
        self.parts.revocations.lease_at(self.parts.time.monotonic()) == LeaseState::Held
    }

    /// Writes the usage counted so far and returns unspent quota, without waiting for the interval.
    ///
    /// # Errors
    ///
    /// If the usage sink fails or times out. The usage is then kept for the next try.
    pub async fn flush(&self) -> Result<(), StoreError> {
        self.parts.background.flush().await
    }

    /// Writes the last usage and gives the lease back. Each later request asks the store.
    pub async fn shutdown(&self) {
        self.parts.background.shut_down().await;
    }

    #[inline]
    fn admit_at(
        &self,
        caller: Caller,
        options: RequestOptions,
        details: impl FnOnce() -> RequestDetails,
        now: Nanos,
    ) -> Verdict<Admission> {
        match self.parts.admitter.admit(caller, options, details, now) {
            Progress::Decided(decision) => Verdict::known(decision),
            Progress::NeedsIo(request) => self.finish_admitting(*request),
        }
    }

    fn finish_admitting(&self, request: Request) -> Verdict<Admission> {
        let parts = Arc::clone(&self.parts);
        Verdict::later(async move { parts.admitter.finish(request).await })
    }

    #[cold]
    fn verify_uncached(&self, attempt: &Attempt<'_>) -> Verdict<Admission> {
        match self.identify_uncached(attempt).now() {
            Ok(Ok(candidate)) => self.admit(candidate),
            Ok(Err(rejection)) => Verdict::known(Err(rejection)),
            Err(identifying) => {
                let verifier = self.clone();
                Verdict::later(async move { verifier.admit(identifying.await?).await })
            }
        }
    }

    #[cold]
    fn identify_uncached(&self, attempt: &Attempt<'_>) -> Verdict<Candidate> {
        self.start();
        match self.parts.identifier.classify(attempt) {
            Ok(uncached) => {
                let parts = Arc::clone(&self.parts);
                Verdict::later(async move { parts.identifier.identify_uncached(uncached).await })
            }
            Err(rejection) => Verdict::known(Err(rejection)),
        }
    }
}

impl fmt::Debug for Verifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Verifier")
            .field("ready", &self.is_ready())
            .finish_non_exhaustive()
    }
}
