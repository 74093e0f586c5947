//! The two kinds of caller: one with a stored key, and one whom an authenticator vouches for.

use std::sync::Arc;

use wardkey_core::internal::{AuthenticatedExt, VerifiedToken};
use wardkey_core::store::Outcome;
use wardkey_core::{Authenticated, Identity, PlanName, ServiceName, Timestamp};

use crate::cache::{CachedKey, CachedOwner, Plans};
use crate::levels::Levels;
use crate::link::VerifierLink;
use crate::meter::{Amount, Meter};

#[derive(Clone, Debug)]
pub(crate) enum Caller {
    Key(Arc<CachedKey>),
    Token(Arc<TokenHolder>),
}

impl Caller {
    #[inline]
    pub(crate) fn identity(&self) -> &Identity {
        match self {
            Self::Key(key) => key.identity(),
            Self::Token(holder) => &holder.authenticated.identity,
        }
    }

    pub(crate) fn key(&self) -> Option<&CachedKey> {
        match self {
            Self::Key(key) => Some(key),
            Self::Token(_) => None,
        }
    }

    pub(crate) fn token(&self) -> Option<&VerifiedToken> {
        match self {
            Self::Key(_) => None,
            Self::Token(holder) => holder.authenticated.token(),
        }
    }

    pub(crate) fn link(&self) -> &VerifierLink {
        match self {
            Self::Key(key) => key.link(),
            Self::Token(holder) => &holder.link,
        }
    }

    /// When the caller's credential stops working, if it does.
    pub(crate) fn ends_at(&self) -> Option<Timestamp> {
        match self {
            Self::Key(key) => key.ends_at(),
            Self::Token(holder) => holder.authenticated.expires_at,
        }
    }

    /// Every level that limits the caller.
    #[inline]
    pub(crate) fn levels(&self, plans: &Plans) -> Levels {
        match self {
            Self::Key(key) => key.levels(plans),
            Self::Token(holder) => {
                let level = holder.owner.level(self.identity().owner(), plans);
                level.into_iter().collect()
            }
        }
    }

    /// The meters that count the caller's requests: those of a key and of each key above it, or
    /// that of a token's owner.
    #[inline]
    pub(crate) fn usage_meters(&self) -> impl Iterator<Item = &Arc<Meter>> {
        let (above, own) = match self {
            Self::Key(key) => (key.ancestors(), key.own_meter()),
            Self::Token(holder) => (&[][..], holder.owner.meter()),
        };
        above.iter().chain([own])
    }

    /// Adds `amount` to the caller's usage.
    pub(crate) fn count(&self, outcome: Outcome, service: Option<&ServiceName>, amount: Amount) {
        for meter in self.usage_meters() {
            meter.lock().count(outcome, service, amount);
        }
    }

    /// The plan that the caller's owner was given.
    pub(crate) fn plan(&self) -> Option<&PlanName> {
        match self {
            Self::Key(key) => key.plan(),
            Self::Token(holder) => holder.owner.plan(),
        }
    }
}

/// The caller of one request whom an authenticator accepted, such as the holder of a JWT or of the
/// static key. Their token and their owner are cached apart.
#[derive(Debug)]
pub(crate) struct TokenHolder {
    pub(crate) authenticated: Arc<Authenticated>,
    pub(crate) owner: Arc<CachedOwner>,
    pub(crate) link: VerifierLink,
}
