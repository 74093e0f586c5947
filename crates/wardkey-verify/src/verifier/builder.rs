use std::fmt;
use std::sync::Arc;

use tokio::runtime::Handle;
use wardkey_core::store::{ChangeFeed, KeySource, SharedLimits, UsageSink};
use wardkey_core::{Authenticator, NodeId};

use super::authenticators::Authenticators;
use super::handle::Verifier;
use super::parts::{Backends, Parts};
use crate::settings::{BuildError, Settings};

/// Puts a [`Verifier`] together from the parts of a store. Get one from [`Verifier::builder`].
///
/// ```
/// use std::sync::Arc;
/// use wardkey_core::store::Store;
/// use wardkey_verify::{BuildError, Verifier};
///
/// fn verifier_over(store: Arc<impl Store>) -> Result<Verifier, BuildError> {
///     Verifier::builder(store.clone()).feed(store.clone()).usage(store).build()
/// }
/// ```
#[must_use]
pub struct VerifierBuilder {
    backends: Backends,
    authenticators: Vec<Arc<dyn Authenticator>>,
    settings: Settings,
}

impl VerifierBuilder {
    pub(super) fn new(source: Arc<dyn KeySource>) -> Self {
        let backends = Backends {
            source,
            feed: None,
            sink: None,
            shared_limits: None,
            authenticators: Authenticators::default(),
        };
        Self {
            backends,
            authenticators: Vec::new(),
            settings: Settings::default(),
        }
    }

    /// Follows a change log, so that a revoke can be confirmed on this node. Without a feed, a
    /// cached key is used for up to `max_staleness` after it has changed.
    pub fn feed(mut self, feed: Arc<dyn ChangeFeed>) -> Self {
        self.backends.feed = Some(feed);
        self
    }

    /// Writes usage to `sink`, and reserves quota there. Without a sink, usage is dropped and a key
    /// that has a quota gets 503.
    pub fn usage(mut self, sink: Arc<dyn UsageSink>) -> Self {
        self.backends.sink = Some(sink);
        self
    }

    /// Shares rate limits with other nodes. Without this, each node allows a key its whole limit.
    pub fn shared_limits(mut self, limits: Arc<dyn SharedLimits>) -> Self {
        self.backends.shared_limits = Some(limits);
        self
    }

    /// Adds a kind of credential, such as JWTs. Authenticators are asked in the order they were
    /// added.
    pub fn authenticator(mut self, authenticator: Arc<dyn Authenticator>) -> Self {
        self.authenticators.push(authenticator);
        self
    }

    /// Replaces all of the verifier's settings.
    pub fn settings(self, settings: Settings) -> Self {
        Self { settings, ..self }
    }

    /// Builds the verifier on the current tokio runtime. Install any `metrics` recorder first.
    ///
    /// # Errors
    ///
    /// - [`BuildError::Setting`] if a setting is out of range, or one issuer's owner prefix starts
    ///   with another's.
    /// - [`BuildError::NoRuntime`] if this is called outside a tokio runtime.
    /// - [`BuildError::NoRandomness`] if the operating system gives no random bytes.
    pub fn build(mut self) -> Result<Verifier, BuildError> {
        self.settings.check()?;
        self.backends.authenticators = Authenticators::new(self.authenticators)?;
        let runtime = Handle::try_current().map_err(|_| BuildError::NoRuntime)?;
        let node = NodeId::generate()?;
        Ok(Verifier {
            parts: Parts::assemble(self.backends, self.settings, node, runtime),
        })
    }
}

impl fmt::Debug for VerifierBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("VerifierBuilder")
            .field("settings", &self.settings)
            .finish_non_exhaustive()
    }
}
