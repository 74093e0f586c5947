//! Limiter and usage state. It belongs to the key id, so it outlives eviction, edits and rotation.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use parking_lot::Mutex;
use smallvec::SmallVec;
use wardkey_core::store::{Block, Charge, Outcome, UsageRow};
use wardkey_core::{Code, KeyId, RateLimit, Timestamp};

use crate::quota::Purse;
use crate::time::Nanos;
use crate::usage::Blocks;
use crate::window::Window;

/// Windows of limits that were edited away are kept until they drain, up to this many.
const MAX_RETIRED_WINDOWS: usize = 8;

#[derive(Debug, Default)]
pub(crate) struct Meters(papaya::HashMap<KeyId, Arc<Meter>>);

impl Meters {
    /// The key's meter, with a window ready for each of `limits`.
    pub(crate) fn open(&self, key: &KeyId, limits: &[RateLimit], now: Nanos) -> Arc<Meter> {
        loop {
            let meter = Arc::clone(self.0.pin().get_or_insert_with(key.clone(), Arc::default));
            let mut state = meter.state.lock();
            if !state.closed {
                state.prepare(limits, now);
                drop(state);
                return meter;
            }
        }
    }

    pub(crate) fn get(&self, key: &KeyId) -> Option<Arc<Meter>> {
        self.0.pin().get(key).cloned()
    }

    /// Takes every count and the chosen blocks of quota, and forgets the meters that no longer hold anything.
    pub(crate) async fn drain(
        &self,
        now: Nanos,
        wall: Timestamp,
        which: Blocks,
    ) -> (Vec<UsageRow>, Vec<Block>) {
        let (mut rows, mut blocks) = (Vec::new(), Vec::new());
        let meters = self.0.pin_owned();
        for (key, meter) in &meters {
            {
                let mut state = meter.state.lock();
                state.take_counts(key, now, wall, &mut rows);
                let if_idle_at = (which == Blocks::Idle).then_some(now);
                blocks.extend(
                    state.purse.as_mut().and_then(|purse| purse.surrender(key, if_idle_at)),
                );
                if Arc::strong_count(meter) == 1 && state.is_drained(now) {
                    // `open` sees the flag under the same lock, and makes a new meter.
                    state.closed = true;
                    meters.remove(key);
                }
            }
            tokio::task::coop::consume_budget().await;
        }
        (rows, blocks)
    }
}

#[derive(Debug, Default)]
#[repr(C)]
pub(crate) struct Meter {
    /// The epoch of the last change to this key. Entries loaded before it are stale.
    pub(crate) changed_at: AtomicU64,
    pub(crate) state: Mutex<State>,
}

#[derive(Debug, Default)]
#[repr(C)]
pub(crate) struct State {
    admitted: i32,
    closed: bool,
    last_admitted: Nanos,
    windows: SmallVec<[Window; 1]>,
    refused: Vec<(Code, i64)>,
    purse: Option<Box<Purse>>,
}

impl State {
    /// Charges one request to every limit, or to none. The error is the longest wait.
    #[inline]
    pub(crate) fn charge(&mut self, limits: &[RateLimit], now: Nanos) -> Result<(), Charge> {
        let mut refusal: Option<Charge> = None;
        for limit in limits {
            let window = self.window(*limit);
            if window.spent(now) >= limit.limit() {
                let resets_in = window.wait_until_below(now, limit.limit());
                if refusal.is_none_or(|other| other.resets_in < resets_in) {
                    refusal = Some(Charge::refused(limit.limit(), resets_in));
                }
            }
        }
        if let Some(refusal) = refusal {
            return Err(refusal);
        }
        self.spend(limits, now);
        Ok(())
    }

    /// Counts one request against every limit, whether or not it has room.
    #[inline]
    pub(crate) fn spend(&mut self, limits: &[RateLimit], now: Nanos) {
        for window in &mut self.windows {
            if limits.iter().any(|limit| window.has_length(limit.window())) {
                window.spent(now);
                window.add(now, 1);
            }
        }
    }

    /// The limit with the fewest requests left.
    pub(crate) fn reading(&mut self, limits: &[RateLimit], now: Nanos) -> Option<Charge> {
        let read = |limit: &RateLimit| {
            let window = self.window(*limit);
            let spent = window.spent(now);
            let resets_in = window.wait_until_below(now, spent.min(limit.limit()));
            Charge::admitted(limit.limit(), limit.limit().saturating_sub(spent), resets_in)
        };
        limits.iter().map(read).min_by_key(|reading| reading.remaining)
    }

    #[inline]
    pub(crate) fn count_admitted(&mut self, now: Nanos) {
        self.admitted = self.admitted.saturating_add(1);
        self.last_admitted = now;
    }

    pub(crate) fn purse(&mut self) -> &mut Purse {
        self.purse.get_or_insert_default()
    }

    pub(crate) fn admitted(&self) -> u64 {
        self.admitted.try_into().unwrap_or(0)
    }

    pub(crate) fn uncount_admitted(&mut self) {
        self.admitted = self.admitted.saturating_sub(1);
    }

    pub(crate) fn count_refused(&mut self, code: Code) {
        match self.refused.iter_mut().find(|(counted, _)| *counted == code) {
            Some((_, count)) => *count += 1,
            None => self.refused.push((code, 1)),
        }
    }

    fn prepare(&mut self, limits: &[RateLimit], now: Nanos) {
        let in_use = |window: &Window| limits.iter().any(|limit| window.has_length(limit.window()));
        let mut retired = 0;
        self.windows.retain(|window| {
            let holds_requests = window.spent(now) > 0;
            retired += usize::from(holds_requests && !in_use(window));
            in_use(window) || (holds_requests && retired <= MAX_RETIRED_WINDOWS)
        });
        for limit in limits {
            if !self.windows.iter().any(|window| window.has_length(limit.window())) {
                // A new length starts from what is spent, so editing a limit does not refill it.
                let seen = self.windows.iter().map(|window| window.resized(limit.window()));
                let fullest = seen.max_by_key(|window| window.clone().spent(now));
                self.windows.push(fullest.unwrap_or_else(|| Window::new(limit.window())));
            }
        }
    }

    #[inline]
    fn window(&mut self, limit: RateLimit) -> &mut Window {
        let found = self.windows.iter().position(|window| window.has_length(limit.window()));
        // Only a request that raced an edit can name a window that `prepare` has dropped.
        let position = found.unwrap_or_else(|| {
            self.windows.push(Window::new(limit.window()));
            self.windows.len() - 1
        });
        &mut self.windows[position]
    }

    fn take_counts(&mut self, key: &KeyId, now: Nanos, wall: Timestamp, rows: &mut Vec<UsageRow>) {
        let admitted = std::mem::take(&mut self.admitted);
        if admitted != 0 {
            let ago = Duration::from_nanos(now.saturating_sub(self.last_admitted));
            let at = wall.saturating_sub(ago);
            rows.push(UsageRow::new(key.clone(), at, Outcome::Ok, admitted.into()));
        }
        for (code, count) in std::mem::take(&mut self.refused) {
            rows.push(UsageRow::new(key.clone(), wall, Outcome::Refused(code), count));
        }
    }

    fn is_drained(&mut self, now: Nanos) -> bool {
        self.windows.iter_mut().all(|window| window.spent(now) == 0)
            && self.purse.as_deref().is_none_or(Purse::is_empty)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: u64 = 1_000_000_000;

    fn limits(texts: &[&str]) -> Vec<RateLimit> {
        texts.iter().map(|text| text.parse().unwrap()).collect()
    }

    #[test]
    fn a_request_that_one_limit_refuses_costs_the_others_nothing() {
        let limits = limits(&["1/s", "3/min"]);
        let mut state = State::default();
        for second in 0..3 {
            state.charge(&limits, second * SECOND).unwrap();
            (0..10).for_each(|_| assert!(state.charge(&limits, second * SECOND).is_err()));
        }
        let refusal = state.charge(&limits, 2 * SECOND).unwrap_err();
        assert_eq!((refusal.limit, refusal.resets_in.as_secs()), (3, 60));
    }

    #[test]
    fn editing_a_limit_back_and_forth_does_not_refill_it() {
        let (hourly, brief) = (limits(&["1/hour"]), limits(&["1/s"]));
        let mut state = State::default();
        state.charge(&hourly, 0).unwrap();
        state.prepare(&brief, 5 * SECOND);
        state.charge(&brief, 5 * SECOND).unwrap();
        state.prepare(&hourly, 10 * SECOND);
        assert!(state.charge(&hourly, 10 * SECOND).is_err());
    }

    #[tokio::test]
    async fn an_unused_meter_is_forgotten_only_once_its_windows_have_drained() {
        let (meters, key, limits) = (Meters::default(), "k".parse().unwrap(), limits(&["1/min"]));
        meters.open(&key, &limits, 0).state.lock().charge(&limits, 0).unwrap();
        meters.drain(59 * SECOND, Timestamp::MIN, Blocks::All).await;
        assert!(meters.get(&key).is_some());
        meters.drain(60 * SECOND, Timestamp::MIN, Blocks::All).await;
        assert!(meters.get(&key).is_none());
    }
}
