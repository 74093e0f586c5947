//! The cache of validated hashes, and how changes make its entries stale.
//!
//! moka owns the size bound and idle expiry. Hits read a lock-free index with the entries. A
//! change marks entries instead of removing them, so a stale key is still known to be real and
//! its reload does not queue behind unknown ones.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use foldhash::fast::RandomState;
use moka::notification::RemovalCause;
use moka::policy::EvictionPolicy;
use parking_lot::Mutex;
use wardkey_core::Digest;
use wardkey_core::store::Change;

use crate::builder::Settings;
use crate::entry::CachedKey;
use crate::meter::Meter;
use crate::meters::MeterTable;
use crate::time::{Nanos, nanos};

/// How many applied changes are kept to judge the loads that raced them.
const RECENT_CHANGES: usize = 1024;
const UNKNOWN_CAPACITY: u64 = 10_000;
const UNKNOWN_LIFETIME: Duration = Duration::from_secs(5);

type Index = papaya::HashMap<u64, Slot, RandomState>;

/// It repeats the entry's meter, so that the processor fetches both at once.
#[derive(Debug)]
struct Slot {
    entry: Arc<CachedKey>,
    meter: Arc<Meter>,
}

/// What an entry is filed under, in less room than its digest. The whole digest is compared on each
/// read, so two keys with one tag would only evict each other.
#[inline]
fn tag(digest: &Digest) -> u64 {
    u64::from_le_bytes(digest.as_bytes().first_chunk().copied().unwrap_or_default())
}

/// When a load began: what it returns is at least this new.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stamp {
    /// Goes up with every batch of changes that this node applies.
    pub(crate) epoch: u64,
    pub(crate) at: Nanos,
}

#[derive(Debug)]
pub(crate) struct KeyCache {
    /// The end of the lease, before which entries may be used.
    trusted_until: AtomicU64,
    /// Entries from before this epoch are stale.
    floor: AtomicU64,
    epoch: AtomicU64,
    index: Arc<Index>,
    /// The tags in the index. It may hold one that the index has lost, never the other way round.
    tags: moka::sync::Cache<u64, (), RandomState>,
    unknown: moka::sync::Cache<Digest, Stamp>,
    unknown_lifetime: Nanos,
    /// Its lock orders each insert against each change.
    recent: Mutex<Recent>,
    pub(crate) meters: MeterTable,
    /// Signalled after each batch of changes is applied.
    pub(crate) changed: tokio::sync::watch::Sender<()>,
}

#[derive(Debug, Default)]
struct Recent {
    changes: VecDeque<(u64, Change)>,
    /// Some change of this epoch has been dropped from `changes`.
    forgotten: u64,
}

impl KeyCache {
    pub(crate) fn new(settings: &Settings, lifetime: Duration) -> Self {
        let index = Arc::new(Index::default());
        let evict_from = Arc::clone(&index);
        let tags = moka::sync::Cache::builder()
            .max_capacity(settings.cache_capacity)
            .eviction_policy(EvictionPolicy::lru())
            .time_to_idle((lifetime * 2).max(Duration::from_secs(600)))
            .eviction_listener(move |tag: Arc<u64>, (), cause| {
                if cause != RemovalCause::Replaced {
                    evict_from.pin().remove(&*tag);
                }
            })
            .build_with_hasher(RandomState::default());
        let unknown = moka::sync::Cache::builder()
            .max_capacity(UNKNOWN_CAPACITY)
            .eviction_policy(EvictionPolicy::lru())
            .build();
        Self {
            trusted_until: 0.into(),
            floor: 0.into(),
            epoch: 0.into(),
            index,
            tags,
            unknown,
            unknown_lifetime: nanos(UNKNOWN_LIFETIME.min(settings.max_staleness)),
            recent: Mutex::default(),
            meters: MeterTable::default(),
            changed: Default::default(),
        }
    }

    #[inline]
    pub(crate) fn is_trusted(&self, now: Nanos) -> bool {
        now < self.trusted_until.load(Ordering::Acquire)
    }

    #[inline]
    pub(crate) fn floor(&self) -> u64 {
        self.floor.load(Ordering::Acquire)
    }

    pub(crate) fn trust_until(&self, end: Nanos) {
        self.trusted_until.store(end, Ordering::Release);
    }

    pub(crate) fn stamp(&self, at: Nanos) -> Stamp {
        Stamp {
            epoch: self.epoch.load(Ordering::Acquire),
            at,
        }
    }

    /// The entry, if it may be used at `now`.
    #[inline]
    pub(crate) fn get(&self, digest: &Digest, now: Nanos) -> Option<Arc<CachedKey>> {
        // The lease is read first: the changes it vouches for were applied before it was stored.
        if !self.is_trusted(now) {
            return None;
        }
        let index = self.index.pin();
        let Slot { entry, meter } = index.get(&tag(digest))?;
        let floor = meter.changed_at.load(Ordering::Acquire).max(self.floor());
        if entry.epoch < floor || entry.digest != *digest || !entry.is_current(now) {
            return None;
        }
        entry.freshness.note_hit();
        Some(Arc::clone(entry))
    }

    /// Whether there is an entry, usable or not.
    pub(crate) fn knows(&self, digest: &Digest) -> bool {
        self.index
            .pin()
            .get(&tag(digest))
            .is_some_and(|slot| slot.entry.digest == *digest)
    }

    /// Whether the store lately had no such key. Any change since could have added it.
    pub(crate) fn is_unknown(&self, digest: &Digest, now: Nanos) -> bool {
        self.is_trusted(now)
            && self.unknown.get(digest).is_some_and(|stamp| {
                stamp.epoch == self.epoch.load(Ordering::Acquire)
                    && now < stamp.at.saturating_add(self.unknown_lifetime)
            })
    }

    /// Caches a loaded entry, unless a change that it may have missed has been applied.
    pub(crate) fn insert(&self, entry: &Arc<CachedKey>) {
        let recent = self.recent.lock();
        if !recent.has_touched(entry) {
            let slot = Slot {
                entry: Arc::clone(entry),
                meter: Arc::clone(&entry.meter),
            };
            self.index.pin().insert(tag(&entry.digest), slot);
            self.tags.insert(tag(&entry.digest), ());
        }
    }

    pub(crate) fn insert_unknown(&self, digest: Digest, stamp: Stamp) {
        if self.knows(&digest) {
            self.tags.invalidate(&tag(&digest));
        }
        self.unknown.insert(digest, stamp);
    }

    /// Makes everything that `changes` touch stale, including loads still in flight.
    pub(crate) fn apply(&self, changes: &[Change]) {
        self.mark(changes);
        self.changed.send_replace(());
    }

    fn mark(&self, changes: &[Change]) {
        let epoch = {
            let mut recent = self.recent.lock();
            let epoch = self.epoch.fetch_add(1, Ordering::AcqRel) + 1;
            changes
                .iter()
                .for_each(|change| recent.push(epoch, change.clone()));
            epoch
        };
        // From here on `insert` refuses what is stale, so only entries already in need marking.
        let mut broad = Vec::new();
        for change in changes {
            match change {
                Change::Key(key) => {
                    if let Some(meter) = self.meters.get(key) {
                        meter.changed_at.fetch_max(epoch, Ordering::AcqRel);
                    }
                }
                Change::Import => {}
                Change::Agent(_) | Change::Owner(_) | Change::Service(_) if broad.len() < 64 => {
                    broad.push(change);
                }
                _ => {
                    self.floor.fetch_max(epoch, Ordering::AcqRel);
                    return;
                }
            }
        }
        if !broad.is_empty() {
            for Slot { entry, .. } in self.index.pin().values() {
                if entry.epoch < epoch && broad.iter().any(|change| entry.is_touched_by(change)) {
                    entry.freshness.end();
                }
            }
        }
    }

    /// Tells moka which entries were hit, and lets it evict. Returns how many are left.
    pub(crate) async fn tidy(&self) -> u64 {
        for (tag, Slot { entry, .. }) in &self.index.pin_owned() {
            if entry.freshness.take_hit() {
                self.tags.get(tag);
            }
            tokio::task::coop::consume_budget().await;
        }
        self.tags.run_pending_tasks();
        self.index.len() as u64
    }
}

impl Recent {
    fn push(&mut self, epoch: u64, change: Change) {
        if self.changes.len() == RECENT_CHANGES
            && let Some((dropped, _)) = self.changes.pop_front()
        {
            self.forgotten = dropped;
        }
        self.changes.push_back((epoch, change));
    }

    /// Whether a change applied since `entry` began to load may concern it.
    fn has_touched(&self, entry: &CachedKey) -> bool {
        let mut later = self
            .changes
            .iter()
            .rev()
            .take_while(|(epoch, _)| *epoch > entry.epoch);
        self.forgotten > entry.epoch || later.any(|(_, change)| entry.is_touched_by(change))
    }
}
