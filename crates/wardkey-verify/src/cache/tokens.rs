//! The tokens whose signatures have been verified, by digest.
//!
//! They are kept apart from the keys, so no number of tokens can push a key out. A token that was
//! refused is never kept.

use std::collections::HashSet;
use std::sync::Arc;

use parking_lot::Mutex;
use wardkey_core::internal::{AuthenticatedExt, VerifiedToken};
use wardkey_core::{Authenticated, Digest, ScopeSet, Timestamp};

use super::lru::Lru;

/// The bound on the entries' estimated sizes. It has room for about 50,000 usual tokens.
const MAX_BYTES: u64 = 64 * 1024 * 1024;
/// An entry's share of the table and its fixed fields.
const ENTRY_BYTES: usize = 512;
/// What each scope, method or audience costs besides its text.
const ITEM_BYTES: usize = 32;

/// With more sets of scopes than this, sharing starts afresh.
const MAX_SHARED_SCOPE_SETS: usize = 256;

pub(crate) struct TokenCache {
    users: Lru<Digest, Entry>,
    /// Most tokens have one of a few sets of scopes. A shared set stays in the processor's cache.
    scope_sets: Mutex<HashSet<ScopeSet>>,
}

struct Entry {
    user: Arc<Authenticated>,
    bytes: u64,
}

impl TokenCache {
    pub(crate) fn new() -> Self {
        Self::with_capacity(MAX_BYTES)
    }

    fn with_capacity(bytes: u64) -> Self {
        Self {
            users: Lru::weighted(bytes, |entry| entry.bytes),
            scope_sets: Mutex::default(),
        }
    }

    /// The token's user, unless it has expired or its signing key has been withdrawn.
    pub(crate) fn get(&self, digest: &Digest, wall: Timestamp) -> Option<Arc<Authenticated>> {
        self.users.get(digest, |Entry { user, .. }| {
            is_current(user, wall).then(|| Arc::clone(user))
        })
    }

    pub(crate) fn insert(&self, token: &str, mut user: Authenticated) -> Arc<Authenticated> {
        let items = user.identity.scopes().iter().len()
            + user.identity.methods().len()
            + user.token().map_or(0, |token| token.audiences.all.len());
        // All the text that is kept came from the token.
        let bytes = (ENTRY_BYTES + token.len() + items * ITEM_BYTES) as u64;
        let scopes = self.share(user.identity.scopes());
        user.identity = user.identity.with_scopes(scopes);
        let user = Arc::new(user);
        let entry = Entry {
            user: Arc::clone(&user),
            bytes,
        };
        self.users.insert(Digest::of(token), entry);
        user
    }

    /// Drops the tokens that are no longer accepted.
    pub(crate) async fn tidy(&self, wall: Timestamp) {
        let keep = |entry: &Entry| is_current(&entry.user, wall);
        self.users.retain(keep).await;
    }

    fn share(&self, scopes: &ScopeSet) -> ScopeSet {
        let mut sets = self.scope_sets.lock();
        if let Some(shared) = sets.get(scopes) {
            return shared.clone();
        }
        if sets.len() >= MAX_SHARED_SCOPE_SETS {
            sets.clear();
        }
        sets.insert(scopes.clone());
        scopes.clone()
    }
}

fn is_current(user: &Authenticated, wall: Timestamp) -> bool {
    let has_key = |token: &VerifiedToken| !token.signing_key.is_withdrawn();
    user.expires_at.is_some_and(|end| end > wall) && user.token().is_some_and(has_key)
}

#[cfg(test)]
mod tests {
    use wardkey_core::Identity;

    use super::*;

    #[tokio::test]
    async fn a_flood_of_tokens_stays_within_the_bound() {
        let cache = TokenCache::with_capacity(100_000);
        let user = Authenticated::new(Identity::user("ada".parse().expect("an id")), None);
        for number in 0..5000 {
            cache.insert(&format!("{number:0488}"), user.clone());
        }
        assert_eq!(cache.users.retain(|_| true).await, 100);
    }
}
