//! Every key's meter, by the key's id. A cache hit never comes here: the cached key has its meter.

use std::borrow::Borrow;
use std::collections::HashSet;
use std::hash::{BuildHasher, Hash, Hasher, RandomState};
use std::sync::Arc;

use parking_lot::Mutex;
use wardkey_core::store::{Block, SavedWindow, UsageRow};
use wardkey_core::{KeyId, Timestamp};

use super::counters::KeyKind;
use super::key_meter::Meter;
use super::reserved_quota::Release;
use crate::time::Nanos;

/// Enough that draining one shard holds its lock, and its thread, only briefly.
const SHARDS: usize = 512;
/// After a shard with more meters than this, a drain lets other tasks run.
const YIELD_AFTER: usize = 64;

#[derive(Debug)]
pub(crate) struct MeterTable {
    shards: Box<[Mutex<HashSet<ById>>]>,
    hasher: RandomState,
}

/// What a drain is to take out of the meters.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Drain {
    pub(crate) now: Nanos,
    /// The same moment as `now`, on the wall clock.
    pub(crate) wall: Timestamp,
    pub(crate) release: Release,
    /// The store may have lost the calls about quota that were made since this time.
    pub(crate) lost_since: Option<Nanos>,
}

/// What a drain has taken out of the meters.
#[derive(Debug, Default)]
pub(crate) struct Drained {
    pub(crate) usage: Vec<UsageRow>,
    pub(crate) unspent: Vec<Block>,
}

/// A meter that hashes as its key's id, so that the table does not store the id a second time.
#[derive(Debug)]
struct ById(Arc<Meter>);

impl Default for MeterTable {
    fn default() -> Self {
        Self {
            shards: (0..SHARDS).map(|_| Mutex::default()).collect(),
            hasher: RandomState::new(),
        }
    }
}

impl MeterTable {
    /// The key's meter, made if there is none.
    pub(crate) fn open(&self, key: &KeyId, kind: KeyKind) -> Arc<Meter> {
        let mut shard = self.shard(key).lock();
        if let Some(ById(meter)) = shard.get(key) {
            return Arc::clone(meter);
        }
        let meter = Arc::new(Meter::new(key.clone(), kind));
        shard.insert(ById(Arc::clone(&meter)));
        meter
    }

    pub(crate) fn get(&self, key: &KeyId) -> Option<Arc<Meter>> {
        self.shard(key)
            .lock()
            .get(key)
            .map(|ById(meter)| Arc::clone(meter))
    }

    /// Takes all usage and the chosen unspent quota, and forgets the meters that are then empty and
    /// that no cached key holds.
    pub(crate) async fn drain(&self, drain: Drain) -> Drained {
        let Drain {
            now,
            wall,
            release,
            lost_since,
        } = drain;
        let mut drained = Drained::default();
        for shard in &self.shards {
            let mut visited = 0;
            shard.lock().retain(|ById(meter)| {
                // Read before locking: a request that lets go of the meter has counted by then.
                let is_held = Arc::strong_count(meter) > 1;
                let mut counters = meter.lock();
                counters.take_usage(meter.key(), now, wall, &mut drained.usage);
                if let Some(quota) = counters.existing_quota() {
                    if let Some(since) = lost_since {
                        quota.doubt_calls_since(since);
                    }
                    drained
                        .unspent
                        .extend(quota.flush(meter.key(), release, now));
                }
                visited += 1;
                is_held || !counters.is_drained(now)
            });
            if visited > YIELD_AFTER {
                tokio::task::yield_now().await;
            }
        }
        drained
    }

    /// Every key's long rate-limit windows. `now` and `wall` are one moment on the two clocks.
    pub(crate) fn save_windows(&self, now: Nanos, wall: Timestamp) -> Vec<SavedWindow> {
        let mut saved = Vec::new();
        for shard in &self.shards {
            for ById(meter) in shard.lock().iter() {
                saved.extend(meter.lock().windows().save(meter.key(), now, wall));
            }
        }
        saved
    }

    fn shard(&self, key: &KeyId) -> &Mutex<HashSet<ById>> {
        &self.shards[self.hasher.hash_one(key) as usize % SHARDS]
    }
}

impl Borrow<KeyId> for ById {
    fn borrow(&self) -> &KeyId {
        self.0.key()
    }
}

impl Hash for ById {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.key().hash(state);
    }
}

impl PartialEq for ById {
    fn eq(&self, other: &Self) -> bool {
        self.0.key() == other.0.key()
    }
}

impl Eq for ById {}

#[cfg(test)]
mod tests {
    use wardkey_core::RateLimit;

    use super::*;

    const SECOND: u64 = 1_000_000_000;

    #[tokio::test]
    async fn an_unused_meter_is_forgotten_only_once_its_windows_have_drained() {
        let meters = MeterTable::default();
        let key = "k".parse().unwrap();
        let limits = [RateLimit::per_minute(1)];
        meters
            .open(&key, KeyKind::Root)
            .lock()
            .windows()
            .charge(&limits, 0)
            .unwrap();
        let drain_at = |now| Drain {
            now,
            wall: Timestamp::MIN,
            release: Release::All,
            lost_since: None,
        };
        meters.drain(drain_at(59 * SECOND)).await;
        assert!(meters.get(&key).is_some());
        meters.drain(drain_at(60 * SECOND)).await;
        assert!(meters.get(&key).is_none());
    }
}
