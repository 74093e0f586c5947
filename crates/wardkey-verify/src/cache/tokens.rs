//! The tokens whose signatures have been verified, by digest.
//!
//! They are kept apart from the keys, so no number of tokens can push a key out. A token that was
//! refused is never kept.

use std::sync::Arc;
use std::time::Duration;

use wardkey_core::internal::AuthenticatedExt;
use wardkey_core::{Authenticated, Digest, Timestamp};

use super::lru::Lru;
use crate::time::Nanos;

/// The bound on the entries' estimated sizes. It has room for about 50,000 usual tokens.
const MAX_BYTES: u64 = 64 * 1024 * 1024;
/// An entry's share of the table and its fixed fields.
const ENTRY_BYTES: usize = 512;
/// What each scope, method or audience costs besides its text.
const ITEM_BYTES: usize = 32;
/// Lets expired tokens go, which nobody presents again.
const KEEP_UNUSED: Duration = Duration::from_secs(600);

pub(crate) struct TokenCache(Lru<Digest, Arc<Authenticated>>);

impl TokenCache {
    pub(crate) fn new() -> Self {
        Self::with_capacity(MAX_BYTES)
    }

    fn with_capacity(bytes: u64) -> Self {
        Self(Lru::new(bytes, KEEP_UNUSED))
    }

    /// The token's user, unless it has expired or its signing key has been withdrawn.
    pub(crate) fn get(
        &self,
        digest: &Digest,
        now: Nanos,
        wall: Timestamp,
    ) -> Option<Arc<Authenticated>> {
        let user = self.0.get(digest, now)?;
        let is_current = user.expires_at? > wall && !user.token()?.signing_key.is_withdrawn();
        is_current.then_some(user)
    }

    pub(crate) fn insert(&self, token: &str, user: Arc<Authenticated>) {
        let items = user.identity.scopes().iter().len()
            + user.identity.methods().len()
            + user.token().map_or(0, |token| token.audiences.all.len());
        // All the text that is kept came from the token.
        let bytes = ENTRY_BYTES + token.len() + items * ITEM_BYTES;
        let bytes = u32::try_from(bytes).unwrap_or(u32::MAX);
        self.0.insert(Digest::of(token), user, bytes);
    }
}

#[cfg(test)]
mod tests {
    use wardkey_core::Identity;

    use super::*;

    #[test]
    fn a_flood_of_tokens_stays_within_the_bound() {
        let cache = TokenCache::with_capacity(100_000);
        let user = Authenticated::new(Identity::user("ada".parse().expect("an id")), None);
        for number in 0..5000 {
            cache.insert(&format!("{number:0488}"), Arc::new(user.clone()));
        }
        assert_eq!(cache.0.tidy(), 100);
    }
}
