//! Every key's meter, by its id. A hit never comes here: its entry has the meter.

use std::borrow::Borrow;
use std::collections::HashSet;
use std::hash::{BuildHasher, Hash, Hasher, RandomState};
use std::sync::Arc;

use parking_lot::Mutex;
use wardkey_core::store::{Block, UsageRow};
use wardkey_core::{KeyId, RateLimit, Timestamp};

use crate::meter::Meter;
use crate::time::Nanos;
use crate::usage::Blocks;

/// Enough that draining one holds its lock, and its thread, only briefly.
const SHARDS: usize = 512;

#[derive(Debug)]
pub(crate) struct MeterTable {
    shards: Box<[Mutex<HashSet<ById>>]>,
    hasher: RandomState,
}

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
    /// The key's meter, with a window ready for each of `limits`. A delegated key has `None`, as
    /// its root has its limits.
    pub(crate) fn open(&self, key: &KeyId, limits: Option<&[RateLimit]>, now: Nanos) -> Arc<Meter> {
        let mut shard = self.shard(key).lock();
        let meter = shard
            .get(key)
            .map(|found| Arc::clone(&found.0))
            .unwrap_or_else(|| {
                let meter = Arc::new(Meter::of(key.clone(), limits.is_none()));
                shard.insert(ById(Arc::clone(&meter)));
                meter
            });
        meter.state.lock().prepare(limits.unwrap_or_default(), now);
        meter
    }

    pub(crate) fn get(&self, key: &KeyId) -> Option<Arc<Meter>> {
        self.shard(key)
            .lock()
            .get(key)
            .map(|found| Arc::clone(&found.0))
    }

    /// Takes every count and the chosen blocks of quota, and forgets the meters that are left empty
    /// and unused.
    pub(crate) async fn drain(
        &self,
        now: Nanos,
        wall: Timestamp,
        which: Blocks,
    ) -> (Vec<UsageRow>, Vec<Block>) {
        let (mut rows, mut blocks, if_idle_at) = (
            Vec::new(),
            Vec::new(),
            (which == Blocks::Idle).then_some(now),
        );
        for shard in &self.shards {
            let mut seen = 0;
            shard.lock().retain(|ById(meter)| {
                // Read first: whoever lets go after this has counted before the lock below is had.
                let is_held = Arc::strong_count(meter) > 1;
                let mut state = meter.state.lock();
                state.take_counts(&meter.key, now, wall, &mut rows);
                blocks.extend(state.release_unused(&meter.key, if_idle_at));
                seen += 1;
                is_held || !state.is_drained(now)
            });
            if seen > 64 {
                tokio::task::yield_now().await;
            }
        }
        (rows, blocks)
    }

    fn shard(&self, key: &KeyId) -> &Mutex<HashSet<ById>> {
        &self.shards[self.hasher.hash_one(key) as usize % SHARDS]
    }
}

impl Borrow<KeyId> for ById {
    fn borrow(&self) -> &KeyId {
        &self.0.key
    }
}

impl Hash for ById {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.key.hash(state);
    }
}

impl PartialEq for ById {
    fn eq(&self, other: &Self) -> bool {
        self.0.key == other.0.key
    }
}

impl Eq for ById {}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: u64 = 1_000_000_000;

    #[tokio::test]
    async fn an_unused_meter_is_forgotten_only_once_its_windows_have_drained() {
        let (meters, key, limits) = (
            MeterTable::default(),
            "k".parse().unwrap(),
            [RateLimit::per_minute(1)],
        );
        meters
            .open(&key, Some(&limits), 0)
            .state
            .lock()
            .charge(&limits, 0)
            .unwrap();
        meters.drain(59 * SECOND, Timestamp::MIN, Blocks::All).await;
        assert!(meters.get(&key).is_some());
        meters.drain(60 * SECOND, Timestamp::MIN, Blocks::All).await;
        assert!(meters.get(&key).is_none());
    }
}
