//! A bounded map that evicts the values which were used longest ago.
//!
//! The values sit in the hash tables themselves. With many of them, a hit then costs one read that
//! misses the processor's cache, where a general cache such as moka takes two or more.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use parking_lot::RwLock;

/// Enough that growing or tidying one shard holds its lock only briefly.
const MAX_SHARDS: u64 = 256;
/// Values are compared with the others of their shard, so a small map has one shard.
const MIN_SHARD_CAPACITY: u64 = 1024;
/// One search for the oldest values of a shard evicts one in this many.
const EVICT_ONE_IN: usize = 32;

type Shard<K, V, S> = RwLock<HashMap<K, Slot<V>, S>>;

#[derive(Debug)]
pub(super) struct Lru<K, V, S = RandomState> {
    /// The number of shards is a power of two, so that a mask picks one.
    shards: Box<[Shard<K, V, S>]>,
    hasher: S,
    capacity: u64,
    weigh: fn(&V) -> u64,
    /// The weight of all values. It changes only under the lock of the shard that changes.
    weight: AtomicU64,
    /// The number of inserts so far, which stands in for the time.
    inserts: AtomicU64,
    /// The shard that evicts next. The shards take turns.
    next_to_evict: AtomicUsize,
}

#[derive(Debug)]
struct Slot<V> {
    value: V,
    /// What [`Lru::inserts`] was at the value's last use.
    used_at: AtomicU64,
}

impl<K: Hash + Eq, V, S: BuildHasher + Default> Lru<K, V, S> {
    /// A map of at most `capacity` values.
    pub(super) fn new(capacity: u64) -> Self {
        Self::weighted(capacity, |_| 1)
    }

    /// A map whose values weigh at most `capacity` together.
    pub(super) fn weighted(capacity: u64, weigh: fn(&V) -> u64) -> Self {
        let shards = (capacity / MIN_SHARD_CAPACITY).clamp(1, MAX_SHARDS);
        Self {
            shards: (0..shards.next_power_of_two())
                .map(|_| RwLock::default())
                .collect(),
            hasher: S::default(),
            capacity,
            weigh,
            weight: AtomicU64::new(0),
            inserts: AtomicU64::new(0),
            next_to_evict: AtomicUsize::new(0),
        }
    }

    /// Calls `read` with the key's value, which counts as a use. `read` runs under a lock, and must
    /// not come back to this map.
    #[inline]
    pub(super) fn get<T>(&self, key: &K, read: impl FnOnce(&V) -> Option<T>) -> Option<T> {
        let shard = self.shard(key).read();
        let slot = shard.get(key)?;
        let now = self.inserts.load(Relaxed);
        // Reading first spares threads that share a value from writing to one word.
        if slot.used_at.load(Relaxed) != now {
            slot.used_at.store(now, Relaxed);
        }
        read(&slot.value)
    }

    pub(super) fn insert(&self, key: K, value: V) {
        let used_at = AtomicU64::new(self.inserts.fetch_add(1, Relaxed) + 1);
        let mut shard = self.shard(&key).write();
        self.weight.fetch_add((self.weigh)(&value), Relaxed);
        if let Some(replaced) = shard.insert(key, Slot { value, used_at }) {
            self.subtract(&replaced);
        }
        drop(shard);
        while self.weight.load(Relaxed) > self.capacity {
            self.evict_from_next_shard();
        }
    }

    pub(super) fn remove(&self, key: &K) {
        let mut shard = self.shard(key).write();
        if let Some(removed) = shard.remove(key) {
            self.subtract(&removed);
        }
    }

    /// Drops the values that `keep` does not pick, and returns how many are left.
    pub(super) async fn retain(&self, keep: impl Fn(&V) -> bool) -> usize {
        let mut left = 0;
        for shard in &self.shards {
            left += self.retain_in(&mut shard.write(), |slot| keep(&slot.value));
            tokio::task::coop::consume_budget().await;
        }
        left
    }

    fn evict_from_next_shard(&self) {
        let turn = self.next_to_evict.fetch_add(1, Relaxed);
        let mut shard = self.shards[turn % self.shards.len()].write();
        let used_at = |slot: &Slot<V>| slot.used_at.load(Relaxed);
        let mut times: Vec<u64> = shard.values().map(used_at).collect();
        if times.is_empty() {
            return;
        }
        let last = times.len() / EVICT_ONE_IN;
        let (older, &mut cutoff, _) = times.select_nth_unstable(last);
        // Any number of values can have been used at the cutoff, and only some of them are to go.
        let mut ties = 1 + older.iter().filter(|time| **time == cutoff).count();
        self.retain_in(&mut shard, |slot| {
            if used_at(slot) == cutoff && ties > 0 {
                ties -= 1;
                return false;
            }
            used_at(slot) >= cutoff
        });
    }

    /// Returns how many values the shard has left.
    fn retain_in(
        &self,
        shard: &mut HashMap<K, Slot<V>, S>,
        mut keep: impl FnMut(&Slot<V>) -> bool,
    ) -> usize {
        for (_, dropped) in shard.extract_if(|_, slot| !keep(slot)) {
            self.subtract(&dropped);
        }
        shard.len()
    }

    fn subtract(&self, slot: &Slot<V>) {
        self.weight.fetch_sub((self.weigh)(&slot.value), Relaxed);
    }

    #[inline]
    fn shard(&self, key: &K) -> &Shard<K, V, S> {
        // A hash table uses the lowest bits of a hash and the highest.
        let middle_bits = (self.hasher.hash_one(key) >> 32) as usize;
        &self.shards[middle_bits & (self.shards.len() - 1)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn has(map: &Lru<u64, u64>, key: u64) -> bool {
        map.get(&key, |_| Some(())).is_some()
    }

    #[tokio::test]
    async fn a_value_in_use_outlasts_a_flood_of_others() {
        for capacity in [10, 5000] {
            let map = Lru::new(capacity);
            map.insert(0, 0);
            for other in 1..capacity * 10 {
                map.insert(other, 0);
                assert!(has(&map, 0), "{capacity}");
            }
            let left = map.retain(|_| true).await as u64;
            assert!((capacity * 9 / 10..=capacity).contains(&left), "{left}");
        }
    }

    #[tokio::test]
    async fn nothing_is_evicted_until_the_map_is_full() {
        let map: Lru<u64, u64> = Lru::new(5000);
        for key in (0..5000).chain(0..5000) {
            map.insert(key, 0);
        }
        assert_eq!(map.retain(|_| true).await, 5000);
    }

    #[tokio::test]
    async fn values_that_were_all_used_at_once_are_not_all_evicted() {
        let map = Lru::new(100);
        (0..100).for_each(|key| map.insert(key, 0));
        assert!((0..100).all(|key| has(&map, key)));
        map.insert(100, 0);
        assert!(map.retain(|_| true).await > 90);
    }

    #[tokio::test]
    async fn what_is_removed_or_dropped_makes_room() {
        let map = Lru::weighted(10, |weight| *weight);
        map.insert(1, 4);
        map.insert(2, 5);
        map.remove(&1);
        assert_eq!(map.retain(|weight| *weight != 5).await, 0);
        map.insert(3, 10);
        assert!(has(&map, 3));
        map.insert(4, 11);
        assert!(!has(&map, 3) && !has(&map, 4));
    }
}
