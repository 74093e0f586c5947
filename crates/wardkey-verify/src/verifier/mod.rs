use std::fmt;
use std::net::IpAddr;
use std::sync::{Arc, Once};

use tokio::runtime::Handle;
use tokio::sync::watch;
use wardkey_core::internal::PrincipalExt;
use wardkey_core::store::{Change, KeySource, StoreError};
use wardkey_core::{Authenticator, Clock, Code, Digest, KeyFormat, Principal, Rejection};

use crate::attempt::{Admission, Attempt, Candidate, RequestOptions};
use crate::background::Background;
use crate::builder::VerifierBuilder;
use crate::cache::KeyCache;
use crate::entry::CachedKey;
use crate::lanes::Lane;
use crate::loader::{Loader, Lookup};
use crate::shared::SharedLimiter;
use crate::telemetry::{Cause, Telemetry};
use crate::throttle::FailureThrottle;
use crate::time::{Nanos, Time};
use crate::usage::Blocks;
use crate::verdict::Verdict;

/// Anything longer is no key, and is not hashed.
const MAX_KEY_LEN: usize = 1024;

/// Decides on keys. Clones share one cache, one lease and one set of limits.
#[derive(Clone)]
pub struct Verifier(pub(crate) Arc<Parts>);

pub(crate) struct Parts {
    pub(crate) cache: Arc<KeyCache>,
    pub(crate) time: Time,
    pub(crate) telemetry: Arc<Telemetry>,
    pub(crate) loader: Loader,
    pub(crate) throttle: Option<FailureThrottle>,
    pub(crate) shared: Option<SharedLimiter>,
    /// Counts the refusals that belong to no key.
    pub(crate) keyless: Arc<crate::meter::Meter>,
    pub(crate) authenticators: Vec<Arc<dyn Authenticator>>,
    pub(crate) formats: Vec<KeyFormat>,
    pub(crate) background: Arc<Background>,
    pub(crate) runtime: Handle,
    pub(crate) started: Once,
    pub(crate) stop: watch::Sender<bool>,
}

impl Verifier {
    /// Starts building a verifier that finds keys in `source`.
    pub fn builder(source: Arc<dyn KeySource>) -> VerifierBuilder {
        VerifierBuilder::new(source)
    }

    /// Decides on a request: checks the key, charges its limits and counts the outcome.
    #[inline]
    pub fn verify(&self, attempt: Attempt<'_>) -> Verdict<Admission> {
        let now = self.0.time.monotonic();
        match self.identify_at(attempt, now).now() {
            Ok(Ok(candidate)) => self.0.admit(candidate, now),
            Ok(Err(rejection)) => Verdict::known(Err(rejection)),
            Err(waiting) => {
                let this = self.clone();
                Verdict::later(async move { this.admit(waiting.await?).await })
            }
        }
    }

    /// The first half of [`verify`](Self::verify): checks the key, and charges nothing. Use it to
    /// look at the caller's rights before the request costs them anything.
    pub fn identify(&self, attempt: Attempt<'_>) -> Verdict<Candidate> {
        self.identify_at(attempt, self.0.time.monotonic())
    }

    /// The second half of [`verify`](Self::verify): charges the limits and counts the outcome.
    pub fn admit(&self, candidate: Candidate) -> Verdict<Admission> {
        self.0.admit(candidate, self.0.time.monotonic())
    }

    /// Logs and counts a refusal that the caller of the verifier decided on, and returns it.
    pub fn refuse(&self, candidate: Option<Candidate>, rejection: Rejection) -> Rejection {
        let entry = candidate.as_ref().map(|candidate| &*candidate.entry);
        self.0
            .record(Cause::new(rejection.code(), "request"), entry);
        rejection
    }

    /// Whether this verifier, or a clone of it, admitted `principal`.
    pub fn has_admitted(&self, principal: &Principal) -> bool {
        principal.subject().admitted_by() == Some(self.0.background.flusher.node)
    }

    /// The OAuth authorization servers whose tokens it takes.
    pub fn issuers(&self) -> impl Iterator<Item = &str> {
        self.0
            .authenticators
            .iter()
            .filter_map(|authenticator| authenticator.issuer())
    }

    /// The clock that it judges by.
    pub fn clock(&self) -> Arc<dyn Clock> {
        Arc::clone(&self.0.time.0)
    }

    /// Makes cached keys stale on this node. For a [`KeySource`] that has no change feed.
    pub fn invalidate(&self, change: Change) {
        self.0.cache.apply(&[change]);
    }

    /// Takes a lease and starts the background work, if that has not happened. The first request
    /// does so too. A verifier that is never used holds no lease, so no change waits for it.
    pub fn start(&self) {
        self.0.started.call_once(|| {
            let _inside = self.0.runtime.enter();
            self.0
                .authenticators
                .iter()
                .for_each(|authenticator| authenticator.start());
            let (background, stop) = (Arc::clone(&self.0.background), self.0.stop.subscribe());
            let follow = self
                .0
                .runtime
                .spawn(Arc::clone(&background).follow(stop.clone()));
            let flush = self.0.runtime.spawn(Arc::clone(&background).flush(stop));
            self.0.runtime.spawn(async move {
                let _ = tokio::join!(follow, flush);
                background.stopped.send_replace(true);
            });
        });
    }

    /// Catches up with the change log now, renewing the lease if that is due.
    pub async fn sync(&self) -> Result<(), StoreError> {
        self.start();
        match &self.0.background.follower {
            Some(follower) => follower.sync().await.map(drop),
            None => Ok(()),
        }
    }

    /// Whether the node holds a lease, or needs none.
    pub fn is_ready(&self) -> bool {
        self.0.cache.is_trusted(self.0.time.monotonic())
    }

    /// Writes the usage counted so far and returns unspent quota, without waiting for the interval.
    pub async fn flush(&self) -> Result<(), StoreError> {
        let background = Arc::clone(&self.0.background);
        self.0
            .runtime
            .spawn(async move { background.flusher.flush(Blocks::All).await })
            .await?
    }

    /// Writes the last usage and gives the lease back. Later requests each ask the store.
    pub async fn shutdown(&self) {
        self.0.stop.send_replace(true);
        let mut was_running = true;
        self.0.started.call_once(|| was_running = false);
        let stopped = &self.0.background.stopped;
        if was_running {
            let _ = stopped.subscribe().wait_for(|stopped| *stopped).await;
        } else {
            stopped.send_replace(true);
        }
    }

    #[inline]
    fn identify_at(&self, attempt: Attempt<'_>, now: Nanos) -> Verdict<Candidate> {
        let inner = &self.0;
        if attempt.credential.len() > MAX_KEY_LEN {
            return self.miss(attempt, None);
        }
        // The checksum is left to the miss path: only a key that passed it can be cached.
        let digest = Digest::of(attempt.credential);
        let Some(entry) = inner.cache.get(&digest, now) else {
            return self.miss(attempt, Some(digest));
        };
        inner.telemetry.hits.increment(1);
        if entry.is_due(now) {
            self.refresh(&entry);
        }
        Verdict::known(inner.check(entry, attempt.terms, || attempt.find_address()))
    }

    #[cold]
    fn miss(&self, attempt: Attempt<'_>, digest: Option<Digest>) -> Verdict<Candidate> {
        self.start();
        self.0.miss(attempt, digest)
    }

    #[cold]
    fn refresh(&self, entry: &CachedKey) {
        if entry.freshness.claim_refresh() {
            self.0.load(entry.digest, Lookup::Key, Lane::Known, true);
        }
    }
}

impl Parts {
    #[inline]
    pub(crate) fn check(
        &self,
        entry: Arc<CachedKey>,
        terms: RequestOptions,
        address: impl Fn() -> Option<IpAddr>,
    ) -> Result<Candidate, Rejection> {
        match entry.check(terms.agents_only, &self.time, &address) {
            Ok(()) => Ok(Candidate { entry, terms }),
            Err(cause) => Err(self.fail(cause, Some(&entry), address)),
        }
    }

    /// Refuses a credential, and counts a bad one against its address.
    #[cold]
    pub(crate) fn fail(
        &self,
        mut cause: Cause,
        entry: Option<&CachedKey>,
        address: impl Fn() -> Option<IpAddr>,
    ) -> Rejection {
        let mut rejection = Rejection::from(cause.code);
        if let Some(throttle) = &self.throttle
            && matches!(
                cause.code,
                Code::InvalidKey | Code::KeyExpired | Code::InvalidToken
            )
            && let Some(wait) = throttle.fail(address(), self.time.monotonic())
        {
            cause.code = Code::TooManyFailures;
            rejection = Rejection::from(cause.code).with_retry_after(wait);
        }
        self.record(cause, entry);
        rejection
    }

    pub(crate) fn record(&self, cause: Cause, entry: Option<&CachedKey>) {
        match entry.filter(|entry| entry.is_key()) {
            Some(entry) => entry
                .meters()
                .for_each(|meter| meter.state.lock().count_refused(cause.code)),
            None => self.keyless.state.lock().count_refused(cause.code),
        }
        self.telemetry
            .refused(cause, entry.map(|entry| &entry.identity));
    }
}

impl fmt::Debug for Verifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Verifier")
            .field("ready", &self.is_ready())
            .finish_non_exhaustive()
    }
}
