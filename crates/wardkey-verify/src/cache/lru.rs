//! A bounded cache whose hits are cheap.
//!
//! A hit in moka costs about as much as the rest of a decision. So a lock-free map holds the values,
//! and moka, which decides what stays, hears of each one's hits at most once a second.

use std::hash::Hash;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use moka::notification::RemovalCause;
use moka::policy::EvictionPolicy;

use crate::time::Nanos;

const REPORT_INTERVAL: Nanos = 1_000_000_000;

#[derive(Debug)]
pub(super) struct Lru<K: Hash + Eq + Send + Sync + 'static, V> {
    slots: Arc<papaya::HashMap<K, Slot<V>>>,
    /// The weight of each key in `slots`. It may hold one that `slots` has lost, and never the other
    /// way round.
    eviction: moka::sync::Cache<K, u32>,
}

#[derive(Debug)]
struct Slot<V> {
    value: V,
    next_report: AtomicU64,
}

impl<K, V> Lru<K, V>
where
    K: Clone + Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// A cache whose weights add up to at most `capacity`, and which drops what is not used for
    /// `idle`.
    pub(super) fn new(capacity: u64, idle: Duration) -> Self {
        let slots = Arc::new(papaya::HashMap::new());
        let evict_from = Arc::clone(&slots);
        let eviction = moka::sync::Cache::builder()
            .max_capacity(capacity)
            .weigher(|_, weight: &u32| *weight)
            .eviction_policy(EvictionPolicy::lru())
            .time_to_idle(idle)
            .eviction_listener(move |key: Arc<K>, _, cause| {
                if cause != RemovalCause::Replaced {
                    evict_from.pin().remove(&*key);
                }
            })
            .build();
        Self { slots, eviction }
    }

    pub(super) fn get(&self, key: &K, now: Nanos) -> Option<V> {
        let slots = self.slots.pin();
        let slot = slots.get(key)?;
        if slot.next_report.load(Ordering::Relaxed) <= now {
            slot.next_report
                .store(now.saturating_add(REPORT_INTERVAL), Ordering::Relaxed);
            self.eviction.get(key);
        }
        Some(slot.value.clone())
    }

    pub(super) fn insert(&self, key: K, value: V, weight: u32) {
        let next_report = AtomicU64::new(0);
        self.slots
            .pin()
            .insert(key.clone(), Slot { value, next_report });
        self.eviction.insert(key, weight);
    }

    /// Evicts what is due, and returns how many values are left.
    pub(super) fn tidy(&self) -> usize {
        self.eviction.run_pending_tasks();
        self.slots.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_in_use_outlasts_a_flood_of_others() {
        let cache = Lru::new(10, Duration::from_secs(600));
        cache.insert(0, "in use", 1);
        for second in 1..100 {
            cache.insert(second, "used once", 1);
            assert!(cache.tidy() <= 10);
            assert_eq!(cache.get(&0, second * REPORT_INTERVAL), Some("in use"));
        }
    }
}
