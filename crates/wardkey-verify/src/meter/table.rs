//! Every meter, by its counter's id. A cache hit never comes here: the cached key has its meter.

use std::borrow::Borrow;
use std::collections::HashSet;
use std::hash::{BuildHasher, Hash, Hasher, RandomState};
use std::sync::Arc;

use parking_lot::Mutex;
use wardkey_core::store::{Block, RefusalRow, SavedWindow, UsageRow};
use wardkey_core::{KeyId, Level, RateLimit, Timestamp};

use super::counters::KeyKind;
use super::key_meter::Meter;
use super::reserved_quota::Release;
use crate::time::Nanos;

/// Enough that draining one shard holds its lock, and its thread, only briefly.
const SHARDS: usize = 512;
/// After a shard with more meters than this, a drain lets other tasks run.
const YIELD_AFTER: usize = 64;
/// The least room that a shard has for idle meters.
const MIN_IDLE_PER_SHARD: usize = 16;

type Shard = Mutex<HashSet<ById>>;

#[derive(Debug)]
pub(crate) struct MeterTable {
    shards: Box<[Shard]>,
    hasher: RandomState,
    /// How many meters of owners and routes a shard keeps only for their windows. Unlike keys,
    /// these can be made by anyone who can get a token.
    max_idle_per_shard: usize,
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
    pub(crate) refusals: Vec<RefusalRow>,
    pub(crate) unspent: Vec<Block>,
    /// The long windows of the owners that there was no room for.
    pub(crate) evicted: Vec<SavedWindow>,
}

/// A meter that hashes as its key's id, so that the table does not store the id a second time.
#[derive(Debug)]
struct ById(Arc<Meter>);

impl MeterTable {
    /// A table that keeps about `max_idle` meters of owners and routes that nothing else holds.
    pub(crate) fn new(max_idle: u64) -> Self {
        let max_idle = usize::try_from(max_idle).unwrap_or(usize::MAX);
        Self {
            shards: (0..SHARDS).map(|_| Mutex::default()).collect(),
            hasher: RandomState::new(),
            max_idle_per_shard: (max_idle / SHARDS).max(MIN_IDLE_PER_SHARD),
        }
    }

    /// The meter of a level that was just loaded, with windows for `limits`. They take over any of
    /// `saved` that are the level's. `now` and `wall` are one moment on the two clocks.
    pub(crate) fn open_with_limits(
        &self,
        key: &KeyId,
        kind: KeyKind,
        limits: &[RateLimit],
        saved: &[SavedWindow],
        (now, wall): (Nanos, Timestamp),
    ) -> Arc<Meter> {
        let meter = self.open(key, kind);
        let mut counters = meter.lock();
        for saved in saved.iter().filter(|saved| saved.key == *key) {
            counters.windows().restore(saved, now, wall);
        }
        counters.windows().prepare(limits, now);
        drop(counters);
        meter
    }

    /// The meter with this id, made if there is none.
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
        let mut drained = Drained::default();
        for shard in &self.shards {
            let visited = self.drain_shard(shard, drain, &mut drained);
            if visited > YIELD_AFTER {
                tokio::task::yield_now().await;
            }
        }
        drained
    }

    /// Returns how many meters the shard had.
    fn drain_shard(&self, shard: &Shard, drain: Drain, drained: &mut Drained) -> usize {
        let Drain { now, wall, .. } = drain;
        let mut shard = shard.lock();
        let visited = shard.len();
        let mut idle: Vec<(Option<Nanos>, KeyId)> = Vec::new();
        shard.retain(|ById(meter)| {
            // Read before locking: a request that lets go of the meter has counted by then.
            let is_held = Arc::strong_count(meter) > 1;
            let mut counters = meter.lock();
            counters.take_usage(
                meter.key(),
                (now, wall),
                &mut drained.usage,
                &mut drained.refusals,
            );
            if let Some(quota) = counters.existing_quota() {
                if let Some(since) = drain.lost_since {
                    quota.doubt_calls_since(since);
                }
                drained
                    .unspent
                    .extend(quota.flush(meter.key(), drain.release, now));
            }
            if is_held || counters.holds_quota() {
                return true;
            }
            if counters.windows().is_drained(now) {
                return false;
            }
            if matches!(Level::of_counter(meter.key()), Level::Owner | Level::Route) {
                idle.push((counters.windows().last_request(), meter.key().clone()));
            }
            true
        });

        let excess = idle.len().saturating_sub(self.max_idle_per_shard);
        if excess > 0 {
            idle.sort_unstable();
            for (_, id) in &idle[..excess] {
                if let Some(ById(meter)) = shard.take(id) {
                    drained.evicted.extend(long_windows(&meter, now, wall));
                }
            }
        }
        visited
    }

    /// Every long rate-limit window. `now` and `wall` are one moment on the two clocks.
    pub(crate) fn save_windows(&self, now: Nanos, wall: Timestamp) -> Vec<SavedWindow> {
        let mut saved = Vec::new();
        for shard in &self.shards {
            for ById(meter) in shard.lock().iter() {
                saved.extend(long_windows(meter, now, wall));
            }
        }
        saved
    }

    fn shard(&self, key: &KeyId) -> &Shard {
        &self.shards[self.hasher.hash_one(key) as usize % SHARDS]
    }
}

/// The windows that are worth storing. A route's are not, since no lookup would read them back.
fn long_windows(meter: &Meter, now: Nanos, wall: Timestamp) -> Vec<SavedWindow> {
    if Level::of_counter(meter.key()) == Level::Route {
        return Vec::new();
    }
    meter.lock().windows().save(meter.key(), now, wall)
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
    use super::*;

    const SECOND: u64 = 1_000_000_000;

    #[tokio::test]
    async fn an_unused_meter_is_forgotten_only_once_its_windows_have_drained() {
        let meters = MeterTable::new(0);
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

    #[tokio::test]
    async fn the_owners_who_were_seen_longest_ago_make_room_and_their_windows_are_saved() {
        const OWNERS: u64 = 30_000;
        let meters = MeterTable::new(0);
        let limits = ["1/day".parse().unwrap()];
        let counter = |number: u64| Level::Owner.counter(number.to_string());
        for number in 0..OWNERS {
            let meter = meters.open(&counter(number), KeyKind::Root);
            let mut counters = meter.lock();
            counters.windows().charge(&limits, number * SECOND).unwrap();
        }
        let drain = Drain {
            now: OWNERS * SECOND,
            wall: Timestamp::from_millis(1 << 40),
            release: Release::All,
            lost_since: None,
        };
        let drained = meters.drain(drain).await;

        let kept: usize = meters.shards.iter().map(|shard| shard.lock().len()).sum();
        assert!(kept <= SHARDS * MIN_IDLE_PER_SHARD);
        assert_eq!(kept + drained.evicted.len(), OWNERS as usize);
        assert!(meters.get(&counter(OWNERS - 1)).is_some());
    }
}
