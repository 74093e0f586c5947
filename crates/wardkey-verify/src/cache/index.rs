//! The cached keys, by digest.
//!
//! A lock-free map holds the keys, so that a hit takes no lock. moka only decides which of them
//! stay. A key that a change has made stale stays too, so it is still known to be
//! real and its reload does not queue behind unknown ones.

use std::sync::Arc;
use std::time::Duration;

use foldhash::fast::RandomState;
use moka::notification::RemovalCause;
use moka::policy::EvictionPolicy;
use wardkey_core::Digest;

use super::key::CachedKey;
use crate::epoch::Epoch;
use crate::meter::Meter;
use crate::time::Nanos;

#[derive(Debug)]
pub(super) struct KeyIndex {
    slots: Arc<papaya::HashMap<Tag, Slot, RandomState>>,
    /// The tags in `slots`. It may hold one that `slots` has lost, and never the other way round.
    eviction: moka::sync::Cache<Tag, (), RandomState>,
}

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
    /// An index of at most `capacity` keys, which drops those that are not used for `idle`.
    pub(super) fn new(capacity: u64, idle: Duration) -> Self {
        let slots = Arc::new(papaya::HashMap::default());
        let evict_from = Arc::clone(&slots);
        let eviction = moka::sync::Cache::builder()
            .max_capacity(capacity)
            .eviction_policy(EvictionPolicy::lru())
            .time_to_idle(idle)
            .eviction_listener(move |tag: Arc<Tag>, (), cause| {
                if cause != RemovalCause::Replaced {
                    evict_from.pin().remove(&*tag);
                }
            })
            .build_with_hasher(RandomState::default());
        Self { slots, eviction }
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
        let slots = self.slots.pin();
        let Slot { key, meter } = slots.get(&tag(digest))?;
        let as_of = key.current_as_of();
        let is_fresh = as_of >= meter.changed_in().max(floor)
            && key.stored_digest() == digest
            && now < key.freshness().deadline()
            && key
                .ancestors()
                .iter()
                .all(|above| as_of >= above.changed_in());
        if !is_fresh {
            return None;
        }
        key.freshness().note_hit();
        Some(Arc::clone(key))
    }

    /// Whether a key with this digest is here, fresh or stale.
    pub(super) fn contains(&self, digest: &Digest) -> bool {
        self.slots
            .pin()
            .get(&tag(digest))
            .is_some_and(|slot| slot.key.stored_digest() == digest)
    }

    /// Lets the key with this digest be used until `deadline`, unless a change makes it stale.
    pub(super) fn extend(&self, digest: &Digest, deadline: Nanos) {
        if let Some(Slot { key, .. }) = self.slots.pin().get(&tag(digest))
            && key.stored_digest() == digest
        {
            key.freshness().extend_to(deadline);
        }
    }

    pub(super) fn insert(&self, key: &Arc<CachedKey>) {
        let tag = tag(key.stored_digest());
        let slot = Slot {
            key: Arc::clone(key),
            meter: Arc::clone(key.own_meter()),
        };
        self.slots.pin().insert(tag, slot);
        self.eviction.insert(tag, ());
    }

    pub(super) fn remove(&self, digest: &Digest) {
        if self.contains(digest) {
            self.eviction.invalidate(&tag(digest));
        }
    }

    /// Tells moka which keys were used, and lets it evict. Returns how many keys are left.
    pub(super) async fn tidy(&self) -> usize {
        for (tag, Slot { key, .. }) in &self.slots.pin_owned() {
            if key.freshness().take_hit() {
                self.eviction.get(tag);
            }
            tokio::task::coop::consume_budget().await;
        }
        self.eviction.run_pending_tasks();
        self.slots.len()
    }
}
