//! A sliding window in constant memory.
//!
//! The window is cut into 20 buckets. Each keeps a count and the time of its last request, and
//! all its requests leave the window together when that last one does. Requests therefore stay
//! at most a twentieth too long: never more than N pass, and a client at 95% of the limit has at
//! most 0.95 × 1.05 × N counted against it.

use std::num::NonZeroU32;
use std::time::Duration;

use crate::time::{Nanos, nanos};

const BUCKETS: u64 = 20;
/// One more than the buckets, as the oldest is partly inside the window.
const SLOTS: usize = BUCKETS as usize + 1;

#[derive(Clone, Debug)]
pub(crate) struct Window {
    /// The start of the newest bucket.
    start: Nanos,
    /// Never zero, so that an enum around a window takes no more room.
    seconds: NonZeroU32,
    total: u32,
    newest: u8,
    /// Each bucket's last request, from its start, in `unit`s rounded up.
    last: [u16; SLOTS],
    counts: [u32; SLOTS],
}

impl Window {
    pub(crate) fn new(length: Duration) -> Self {
        let seconds = NonZeroU32::new(length.as_secs().try_into().unwrap_or(u32::MAX))
            .unwrap_or(NonZeroU32::MIN);
        Self {
            start: 0,
            seconds,
            total: 0,
            newest: 0,
            last: [0; SLOTS],
            counts: [0; SLOTS],
        }
    }

    #[inline]
    pub(crate) fn has_length(&self, length: Duration) -> bool {
        u64::from(self.seconds.get()) == length.as_secs()
    }

    /// The requests still counted at `now`.
    #[inline]
    pub(crate) fn spent(&mut self, now: Nanos) -> u32 {
        if now >= self.start + self.width() {
            self.turn_to(now);
        }
        let oldest = self.slot(BUCKETS);
        if self.counts[oldest] > 0 && self.leaves_at(BUCKETS) <= now {
            self.total -= std::mem::take(&mut self.counts[oldest]);
        }
        self.total
    }

    /// Counts requests at `now`. Call `spent(now)` first.
    #[inline]
    pub(crate) fn add(&mut self, now: Nanos, count: u32) {
        let slot = usize::from(self.newest);
        // Threads read the clock before they take the lock, so `now` can be slightly behind.
        let offset = now.saturating_sub(self.start).div_ceil(self.unit()) as u16;
        self.last[slot] = if self.counts[slot] == 0 {
            offset
        } else {
            offset.max(self.last[slot])
        };
        let count = count.min(u32::MAX - self.total);
        self.counts[slot] += count;
        self.total += count;
    }

    /// Takes the newest request back.
    pub(crate) fn remove_newest(&mut self) {
        let mut newest_first = (0..=BUCKETS).map(|age| self.slot(age));
        if let Some(slot) = newest_first.find(|slot| self.counts[*slot] > 0) {
            self.counts[slot] -= 1;
            self.total -= 1;
        }
    }

    /// Counts one request if fewer than `limit` are counted. Returns whether it did.
    pub(crate) fn try_add(&mut self, now: Nanos, limit: u32) -> bool {
        let has_room = self.spent(now) < limit;
        if has_room {
            self.add(now, 1);
        }
        has_room
    }

    /// The time from `now` until fewer than `threshold` requests are counted.
    pub(crate) fn wait_until_below(&self, now: Nanos, threshold: u32) -> Duration {
        let mut counted = self.total;
        let mut at = now;
        for (leaves_at, count) in self.groups() {
            if counted < threshold {
                break;
            }
            counted -= count;
            at = leaves_at;
        }
        Duration::from_nanos(at.saturating_sub(now))
    }

    /// A window of another length that has seen the same requests.
    pub(crate) fn resized(&self, length: Duration) -> Self {
        Self::counting(length, self.requests())
    }

    /// A window that has seen these groups of requests, which are given oldest first.
    pub(crate) fn counting(length: Duration, requests: impl Iterator<Item = (Nanos, u32)>) -> Self {
        let mut window = Self::new(length);
        for (at, count) in requests {
            window.spent(at);
            window.add(at, count);
        }
        window
    }

    /// Each group of requests, oldest first, with the time of its last one.
    pub(crate) fn requests(&self) -> impl Iterator<Item = (Nanos, u32)> {
        self.groups()
            .map(|(leaves_at, count)| (leaves_at - self.length(), count))
    }

    pub(crate) fn seconds(&self) -> u32 {
        self.seconds.get()
    }

    /// Each bucket that holds requests, oldest first, with the time they leave.
    fn groups(&self) -> impl Iterator<Item = (Nanos, u32)> {
        (0..=BUCKETS).rev().filter_map(|age| {
            let count = self.counts[self.slot(age)];
            (count > 0).then(|| (self.leaves_at(age), count))
        })
    }

    fn turn_to(&mut self, now: Nanos) {
        let steps = (now - self.start) / self.width();
        for _ in 0..steps.min(SLOTS as u64) {
            self.newest = self.slot(BUCKETS) as u8;
            self.total -= std::mem::take(&mut self.counts[usize::from(self.newest)]);
        }
        self.start += steps * self.width();
    }

    fn leaves_at(&self, age: u64) -> Nanos {
        let offset = (u64::from(self.last[self.slot(age)]) * self.unit()).min(self.width());
        self.start + (BUCKETS - age) * self.width() + offset
    }

    #[inline]
    fn slot(&self, age: u64) -> usize {
        (usize::from(self.newest) + SLOTS - age as usize) % SLOTS
    }

    #[inline]
    fn length(&self) -> Nanos {
        nanos(Duration::from_secs(self.seconds.get().into()))
    }

    #[inline]
    fn width(&self) -> Nanos {
        u64::from(self.seconds.get()) * (1_000_000_000 / BUCKETS)
    }

    #[inline]
    fn unit(&self) -> Nanos {
        self.width().div_ceil(u16::MAX.into())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const SECOND: u64 = 1_000_000_000;

    /// Gaps as thousandths of the window: bursts, steady traffic and long silences.
    fn gaps() -> impl Strategy<Value = Vec<(u64, u64)>> {
        let gap = prop_oneof![4 => Just(0u64), 6 => 0..60u64, 1 => 900..1100u64, 1 => 0..3000u64];
        prop::collection::vec((gap, 0..3u64), 1..300)
    }

    #[test]
    fn a_burst_leaves_exactly_one_window_later() {
        let mut window = Window::new(Duration::from_secs(60));
        assert!(window.try_add(0, 1));
        assert_eq!(window.wait_until_below(SECOND, 1), Duration::from_secs(59));
        assert!(!window.try_add(60 * SECOND - 1, 1));
        assert!(window.try_add(60 * SECOND, 1));
    }

    #[test]
    fn a_resized_window_keeps_what_was_spent() {
        let mut minute = Window::new(Duration::from_secs(60));
        for second in 0..5 {
            assert!(minute.try_add(second * 10 * SECOND, 5));
        }
        assert_eq!(
            minute
                .resized(Duration::from_secs(3600))
                .spent(600 * SECOND),
            5
        );
        assert_eq!(
            minute.resized(Duration::from_secs(15)).spent(41 * SECOND),
            2
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 400, rng_seed: RngSeed::Fixed(7), ..ProptestConfig::default()
        })]

        /// The exact model is the list of admitted times, so refusals cost it nothing.
        #[test]
        fn a_window_stays_between_an_exact_window_and_one_a_twentieth_longer(
            limit in 1..40u32, seconds in 1..100_000u64, gaps in gaps()
        ) {
            let length = seconds * SECOND;
            let mut window = Window::new(Duration::from_secs(seconds));
            let mut now = 0;
            let mut admitted = Vec::new();
            for (gap, jitter) in gaps {
                now += gap * (length / 1000) + jitter;
                let within = |span| admitted.iter().filter(|&&at| now - at < span).count() as u32;
                if window.try_add(now, limit) {
                    prop_assert!(within(length) < limit);
                    admitted.push(now);
                } else {
                    prop_assert!(within(length + length / 20) >= limit);
                    let retry = now + nanos(window.wait_until_below(now, limit));
                    prop_assert!(window.clone().try_add(retry, limit));
                    prop_assert!(!window.clone().try_add(retry - 1, limit));
                }
            }
        }

        #[test]
        fn a_client_at_95_percent_is_never_refused(
            limit in 1..500u32, seconds in 1..100_000u64, start in 0..u64::from(u32::MAX)
        ) {
            let gap = (seconds * SECOND * 100).div_ceil(95 * u64::from(limit));
            let mut window = Window::new(Duration::from_secs(seconds));
            for request in 0..u64::from(limit) * 4 {
                prop_assert!(window.try_add(start + request * gap, limit));
            }
        }
    }
}
