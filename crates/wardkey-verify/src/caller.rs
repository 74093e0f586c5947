//! The two kinds of caller: one with a stored key, and one whom an authenticator vouches for.

use std::sync::Arc;

use wardkey_core::internal::{BoxFuture, Subject};
use wardkey_core::{Authenticated, Code, Identity, NodeId, Rejection, ServiceName, Timestamp};

use crate::after_admission::{Access, AdmittedCredential, VerifierLink};
use crate::cache::CachedKey;

#[derive(Debug)]
pub(crate) enum Caller {
    Key(Arc<CachedKey>),
    Token(Arc<TokenHolder>),
}

impl Caller {
    pub(crate) fn identity(&self) -> &Identity {
        match self {
            Self::Key(key) => key.identity(),
            Self::Token(holder) => holder.identity(),
        }
    }

    pub(crate) fn key(&self) -> Option<&CachedKey> {
        match self {
            Self::Key(key) => Some(key),
            Self::Token(_) => None,
        }
    }

    /// When the caller's credential stops working, if it does.
    pub(crate) fn ends_at(&self) -> Option<Timestamp> {
        match self {
            Self::Key(key) => key.ends_at(),
            Self::Token(holder) => holder.authenticated.expires_at,
        }
    }
}

/// The caller of one request whom an authenticator accepted, such as the holder of a JWT or of the
/// static key. Such a caller has no limits and is never cached; only their owner is.
#[derive(Debug)]
pub(crate) struct TokenHolder {
    authenticated: Authenticated,
    link: VerifierLink,
}

impl TokenHolder {
    pub(crate) fn new(authenticated: Authenticated, link: VerifierLink) -> Self {
        Self {
            authenticated,
            link,
        }
    }
}

impl Subject for TokenHolder {
    fn identity(&self) -> &Identity {
        &self.authenticated.identity
    }

    fn admitted_by(&self) -> Option<NodeId> {
        Some(self.link.node())
    }

    fn record_refusal(&self, code: Code, _cost: u32) {
        if let Ok(verifier) = self.link.verifier() {
            verifier.log_refusal(code, self.identity());
        }
    }

    fn until_ended(self: Arc<Self>, services: Vec<ServiceName>) -> BoxFuture<Rejection> {
        Box::pin(async move {
            let verifier = match self.link.verifier() {
                Ok(verifier) => verifier,
                Err(code) => return code.into(),
            };
            let credential = AdmittedCredential::Token {
                expires_at: self.authenticated.expires_at,
            };
            verifier
                .until_ended(Access {
                    caller: self,
                    credential,
                    services,
                })
                .await
        })
    }
}
