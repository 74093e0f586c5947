//! The cached keys, by digest.
//!
//! A key that a change has made stale stays here, so it is still known to be real and its reload
//! does not queue behind unknown ones.

use std::sync::Arc;

use foldhash::fast::RandomState;
use wardkey_core::Digest;

use super::key::CachedKey;
use super::lru::Lru;
use crate::epoch::Epoch;
use crate::meter::Meter;
use crate::time::Nanos;

#[derive(Debug)]
pub(super) struct KeyIndex(Lru<Tag, Slot, RandomState>);

/// The first bytes of a digest, which a key is filed under to save room. The whole digest is
/// compared on each read, so two keys with one tag would only evict each other.
type Tag = u64;

#[derive(Debug)]
struct Slot {
    key: Arc<CachedKey>,
    /// The key's own meter again, so that the processor fetches the two from memory at once.
    meter: Arc<Meter>,
}

#[inline]
fn tag(digest: &Digest) -> Tag {
    Tag::from_le_bytes(digest.as_bytes().first_chunk().copied().unwrap_or_default())
}

impl KeyIndex {
    /// An index of at most `capacity` keys.
    pub(super) fn new(capacity: u64) -> Self {
        Self(Lru::new(capacity))
    }

    /// The key with this digest, unless it is too old, or it or a key above it has changed. `floor`
    /// is the epoch of the last change that concerned everything.
    #[inline]
    pub(super) fn get_fresh(
        &self,
        digest: &Digest,
        floor: Epoch,
        now: Nanos,
    ) -> Option<Arc<CachedKey>> {
        self.0.get(&tag(digest), |Slot { key, meter }| {
            let as_of = key.current_as_of();
            let is_fresh = as_of >= meter.changed_in().max(floor)
                && key.stored_digest() == digest
                && now < key.freshness().deadline()
                && key
                    .ancestors()
                    .iter()
                    .all(|above| as_of >= above.changed_in());
            is_fresh.then(|| Arc::clone(key))
        })
    }

    /// The key with this digest, fresh or stale.
    pub(super) fn get(&self, digest: &Digest) -> Option<Arc<CachedKey>> {
        self.0.get(&tag(digest), |Slot { key, .. }| {
            (key.stored_digest() == digest).then(|| Arc::clone(key))
        })
    }

    pub(super) fn insert(&self, key: &Arc<CachedKey>) {
        let slot = Slot {
            key: Arc::clone(key),
            meter: Arc::clone(key.own_meter()),
        };
        self.0.insert(tag(key.stored_digest()), slot);
    }

    pub(super) fn remove(&self, digest: &Digest) {
        if self.get(digest).is_some() {
            self.0.remove(&tag(digest));
        }
    }

    /// Drops the keys whose deadline was before `cutoff`, and lets reloads that have failed be tried
    /// again. Returns how many keys are left.
    pub(super) async fn tidy(&self, cutoff: Nanos) -> usize {
        let keep = |Slot { key, .. }: &Slot| {
            key.freshness().allow_reload();
            key.freshness().deadline() >= cutoff
        };
        self.0.retain(keep).await
    }
}
