//! Limiter and usage state. It belongs to the key id, so it outlives eviction, edits and rotation.

use std::sync::atomic::AtomicU64;
use std::time::Duration;

use parking_lot::Mutex;

use wardkey_core::store::{Block, Charge, Outcome, UsageRow};
use wardkey_core::{Code, KeyId, RateLimit, Timestamp};

use crate::quota::ReservedQuota;
use crate::time::Nanos;

use crate::window::Window;

/// Windows of limits that were edited away are kept until they drain, up to this many.
const MAX_RETIRED_WINDOWS: usize = 8;

#[derive(Debug)]
pub(crate) struct Meter {
    /// The epoch of the last change to this key. Entries loaded before it are stale.
    pub(crate) changed_at: AtomicU64,
    pub(crate) state: Mutex<Counters>,
    pub(crate) key: KeyId,
}

impl Meter {
    pub(crate) fn of(key: KeyId, is_delegated: bool) -> Self {
        let extras = is_delegated.then(|| {
            Box::new(Extras {
                is_delegated,
                ..Extras::default()
            })
        });
        Self {
            changed_at: 0.into(),
            state: Mutex::new(Counters {
                extras,
                ..Counters::default()
            }),
            key,
        }
    }
}

/// The meter of a caller with no key, which nothing reads.
impl Default for Meter {
    fn default() -> Self {
        Self::of(UsageRow::no_key(), false)
    }
}

#[derive(Debug, Default)]
pub(crate) struct Counters {
    admitted: i32,
    /// The clock's milliseconds, which wrap.
    last_admitted: u32,
    extras: Option<Box<Extras>>,
    first: Option<Window>,
}

/// What most keys lack, kept apart so that their meters are small.
#[derive(Debug, Default)]
struct Extras {
    windows: Vec<Window>,
    refused: Vec<(Code, i64)>,
    reserved_quota: Option<Box<ReservedQuota>>,
    is_delegated: bool,
}

impl Counters {
    /// Charges one request to every limit, or to none. The error is the longest wait.
    #[inline]
    pub(crate) fn charge(&mut self, limits: &[RateLimit], now: Nanos) -> Result<(), Charge> {
        if let ([limit], Some(window)) = (limits, &mut self.first)
            && window.has_length(limit.window())
            && window.spent(now) < limit.limit()
        {
            window.add(now, 1);
            return Ok(());
        }
        self.charge_each(limits, now)
    }

    fn charge_each(&mut self, limits: &[RateLimit], now: Nanos) -> Result<(), Charge> {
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
        for window in self.windows() {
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
            Charge::admitted(
                limit.limit(),
                limit.limit().saturating_sub(spent),
                resets_in,
            )
        };
        limits
            .iter()
            .map(read)
            .min_by_key(|reading| reading.remaining)
    }

    #[inline]
    pub(crate) fn count_admitted(&mut self, now: Nanos) {
        self.admitted = self.admitted.saturating_add(1);
        self.last_admitted = millis(now);
    }

    pub(crate) fn reserved_quota(&mut self) -> &mut ReservedQuota {
        self.extras
            .get_or_insert_default()
            .reserved_quota
            .get_or_insert_default()
    }

    pub(crate) fn release_unused(
        &mut self,
        key: &KeyId,
        if_idle_at: Option<Nanos>,
    ) -> Option<Block> {
        self.extras
            .as_mut()?
            .reserved_quota
            .as_mut()?
            .release_unused(key, if_idle_at)
    }

    pub(crate) fn admitted(&self) -> u64 {
        self.admitted.try_into().unwrap_or(0)
    }

    pub(crate) fn uncount_admitted(&mut self) {
        self.admitted = self.admitted.saturating_sub(1);
    }

    pub(crate) fn count_refused(&mut self, code: Code) {
        let refused = &mut self.extras.get_or_insert_default().refused;
        match refused.iter_mut().find(|(counted, _)| *counted == code) {
            Some((_, count)) => *count += 1,
            None => refused.push((code, 1)),
        }
    }

    pub(crate) fn prepare(&mut self, limits: &[RateLimit], now: Nanos) {
        let in_use = |window: &Window| limits.iter().any(|limit| window.has_length(limit.window()));
        let mut retired = 0;
        let more = self
            .extras
            .as_mut()
            .map(|extras| std::mem::take(&mut extras.windows));
        let mut windows: Vec<Window> = self
            .first
            .take()
            .into_iter()
            .chain(more.into_iter().flatten())
            .collect();
        windows.retain_mut(|window| {
            let holds_requests = window.spent(now) > 0;
            retired += usize::from(holds_requests && !in_use(window));
            in_use(window) || (holds_requests && retired <= MAX_RETIRED_WINDOWS)
        });
        for limit in limits {
            if !windows
                .iter()
                .any(|window| window.has_length(limit.window()))
            {
                // A new length starts from what is spent, so editing a limit does not refill it.
                let seen = windows.iter().map(|window| window.resized(limit.window()));
                let fullest = seen.max_by_key(|window| window.clone().spent(now));
                windows.push(fullest.unwrap_or_else(|| Window::new(limit.window())));
            }
        }
        windows.into_iter().for_each(|window| self.push(window));
    }

    fn push(&mut self, window: Window) {
        match self.first {
            None => self.first = Some(window),
            Some(_) => self.extras.get_or_insert_default().windows.push(window),
        }
    }

    fn windows(&mut self) -> impl Iterator<Item = &mut Window> {
        self.first.iter_mut().chain(
            self.extras
                .iter_mut()
                .flat_map(|extras| &mut extras.windows),
        )
    }

    /// Only a request that raced an edit can name a window that is not there.
    fn window(&mut self, limit: RateLimit) -> &mut Window {
        let new = || Window::new(limit.window());
        if self
            .first
            .as_ref()
            .is_none_or(|first| first.has_length(limit.window()))
        {
            return self.first.get_or_insert_with(new);
        }
        let others = &mut self.extras.get_or_insert_default().windows;
        let position = others
            .iter()
            .position(|window| window.has_length(limit.window()))
            .unwrap_or_else(|| {
                others.push(new());
                others.len() - 1
            });
        &mut others[position]
    }

    pub(crate) fn take_counts(
        &mut self,
        key: &KeyId,
        now: Nanos,
        wall: Timestamp,
        rows: &mut Vec<UsageRow>,
    ) {
        let is_delegated = self
            .extras
            .as_ref()
            .is_some_and(|extras| extras.is_delegated);
        let mut push = |at: Timestamp, outcome: Outcome, count: i64| {
            let mut row = UsageRow::new(key.clone(), at, outcome, count);
            row.delegated = is_delegated;
            rows.push(row);
        };
        let admitted = std::mem::take(&mut self.admitted);
        if admitted != 0 {
            // Negative if the request came after `now` was read.
            let ago = millis(now).wrapping_sub(self.last_admitted).cast_signed();
            let ago = Duration::from_millis(ago.try_into().unwrap_or(0));
            push(wall.saturating_sub(ago), Outcome::Ok, admitted.into());
        }
        for (code, count) in self
            .extras
            .iter_mut()
            .flat_map(|extras| std::mem::take(&mut extras.refused))
        {
            push(wall, Outcome::Refused(code), count);
        }
    }

    pub(crate) fn is_drained(&mut self, now: Nanos) -> bool {
        self.windows().all(|window| window.spent(now) == 0)
            && self
                .extras
                .as_ref()
                .and_then(|extras| extras.reserved_quota.as_deref())
                .is_none_or(ReservedQuota::is_empty)
    }
}

#[inline]
fn millis(now: Nanos) -> u32 {
    (now / 1_000_000) as u32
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
        let mut state = Counters::default();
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
        let mut state = Counters::default();
        state.charge(&hourly, 0).unwrap();
        state.prepare(&brief, 5 * SECOND);
        state.charge(&brief, 5 * SECOND).unwrap();
        state.prepare(&hourly, 10 * SECOND);
        assert!(state.charge(&hourly, 10 * SECOND).is_err());
    }
}
