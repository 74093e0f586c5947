//! The sliding windows of one level's rate limits.

use std::time::Duration;

use wardkey_core::store::{Charge, SavedWindow};
use wardkey_core::{KeyId, RateLimit, Timestamp};

use crate::time::{Nanos, nanos};
use crate::window::Window;

/// Windows of limits that were edited away are kept until they drain, up to this many.
const MAX_RETIRED_WINDOWS: usize = 8;

/// The lengths of the windows that a clean restart keeps. A shorter one is soon over anyway.
const SAVED_SECONDS: std::ops::RangeInclusive<u32> = 3600..=366 * 86_400;

/// One window for each length that the level's limits have, or lately had.
#[derive(Debug, Default)]
pub(crate) struct RateWindows(Storage);

/// Most keys have one limit, whose window then needs no allocation of its own.
#[derive(Debug)]
enum Storage {
    One(Window),
    Many(Vec<Window>),
}

impl Default for Storage {
    fn default() -> Self {
        Self::Many(Vec::new())
    }
}

impl RateWindows {
    /// Charges one request to every limit, or to none. The error has the longest wait.
    #[inline]
    pub(crate) fn charge(&mut self, limits: &[RateLimit], now: Nanos) -> Result<(), Charge> {
        self.check(limits, now)?;
        for window in self.in_use(limits) {
            window.add(now, 1);
        }
        Ok(())
    }

    /// Whether every limit has room for a request. The error has the longest wait.
    #[inline]
    pub(crate) fn check(&mut self, limits: &[RateLimit], now: Nanos) -> Result<(), Charge> {
        let mut refusal: Option<Charge> = None;
        for limit in limits {
            let window = self.window_for(*limit, now);
            if window.spent(now) >= limit.limit() {
                let wait = window.wait_until_below(now, limit.limit());
                if refusal.is_none_or(|other| other.resets_in < wait) {
                    refusal = Some(Charge::refused(limit.limit(), wait));
                }
            }
        }
        refusal.map_or(Ok(()), Err)
    }

    /// Counts one request against every limit, whether or not the limit has room.
    pub(crate) fn count(&mut self, limits: &[RateLimit], now: Nanos) {
        for limit in limits {
            self.window_for(*limit, now).spent(now);
        }
        for window in self.in_use(limits) {
            window.add(now, 1);
        }
    }

    /// Takes the last request back from every limit.
    pub(crate) fn refund(&mut self, limits: &[RateLimit]) {
        for window in self.in_use(limits) {
            window.remove_newest();
        }
    }

    /// Where the level stands against one limit.
    pub(crate) fn read(&mut self, limit: RateLimit, now: Nanos) -> Charge {
        let window = self.window_for(limit, now);
        let spent = window.spent(now);
        let resets_in = window.wait_until_below(now, spent.min(limit.limit()).max(1));
        let remaining = limit.limit().saturating_sub(spent);
        Charge::admitted(limit.limit(), remaining, resets_in)
    }

    /// Where the level stands against the limit that has the fewest requests left.
    pub(crate) fn tightest(&mut self, limits: &[RateLimit], now: Nanos) -> Option<Charge> {
        limits
            .iter()
            .map(|limit| self.read(*limit, now))
            .min_by_key(|reading| reading.remaining)
    }

    /// Makes a window for each of `limits`, and drops the old ones that are no longer needed.
    pub(crate) fn prepare(&mut self, limits: &[RateLimit], now: Nanos) {
        let mut windows: Vec<Window> = Vec::new();
        let mut retired = 0;
        for mut window in self.take() {
            let holds_requests = window.spent(now) > 0;
            if is_in_use(&window, limits) {
                windows.push(window);
            } else if holds_requests && retired < MAX_RETIRED_WINDOWS {
                retired += 1;
                windows.push(window);
            }
        }
        for limit in limits {
            if !windows
                .iter()
                .any(|window| window.has_length(limit.window()))
            {
                windows.push(start_from(&windows, *limit, now));
            }
        }
        self.replace(windows);
    }

    /// The long windows that count requests. `now` and `wall` are one moment on the two clocks.
    pub(super) fn save(&mut self, key: &KeyId, now: Nanos, wall: Timestamp) -> Vec<SavedWindow> {
        let mut saved = Vec::new();
        for window in self.all() {
            if SAVED_SECONDS.contains(&window.seconds()) && window.spent(now) > 0 {
                let on_wall_clock = |(at, count): (Nanos, u32)| {
                    let ago = Duration::from_nanos(now.saturating_sub(at));
                    (wall.saturating_sub(ago), count)
                };
                let requests = window.requests().map(on_wall_clock).collect();
                saved.push(SavedWindow::new(key.clone(), window.seconds(), requests));
            }
        }
        saved
    }

    /// Takes over a saved window, if it counts more requests than this node's own of that length.
    pub(crate) fn restore(&mut self, saved: &SavedWindow, now: Nanos, wall: Timestamp) {
        if !SAVED_SECONDS.contains(&saved.seconds) {
            return;
        }
        let own = self.save(&saved.key, now, wall);
        let own = own.iter().find(|own| own.seconds == saved.seconds);
        let length = Duration::from_secs(saved.seconds.into());
        let requests = saved.merged_with(own.unwrap_or(saved)).requests.into_iter();
        let ages = requests.map(|(at, count)| (wall.since(at), count));
        let counted = ages.filter(|(ago, _)| *ago < length);
        let mut restored = Window::counting(
            length,
            counted.map(|(ago, count)| (now - nanos(ago), count)),
        );

        let mut windows = self.take();
        match windows.iter_mut().find(|own| own.has_length(length)) {
            Some(own) => {
                if own.spent(now) < restored.spent(now) {
                    *own = restored;
                }
            }
            None => windows.push(restored),
        }
        self.replace(windows);
    }

    pub(super) fn is_drained(&mut self, now: Nanos) -> bool {
        self.all().iter_mut().all(|window| window.spent(now) == 0)
    }

    /// When the last request that is still counted came.
    pub(super) fn last_request(&mut self) -> Option<Nanos> {
        let requests = self.all().iter().flat_map(Window::requests);
        requests.map(|(at, _)| at).max()
    }

    #[inline]
    fn window_for(&mut self, limit: RateLimit, now: Nanos) -> &mut Window {
        let found = self
            .all()
            .iter()
            .position(|window| window.has_length(limit.window()));
        let position = found.unwrap_or_else(|| self.add_window(limit, now));
        &mut self.all()[position]
    }

    /// Makes a window that `prepare` has not, as for a route or after an edit to a plan.
    #[cold]
    fn add_window(&mut self, limit: RateLimit, now: Nanos) -> usize {
        let mut windows = self.take();
        let position = windows.len();
        windows.push(start_from(&windows, limit, now));
        self.replace(windows);
        position
    }

    #[inline]
    fn in_use(&mut self, limits: &[RateLimit]) -> impl Iterator<Item = &mut Window> {
        self.all()
            .iter_mut()
            .filter(|window| is_in_use(window, limits))
    }

    #[inline]
    fn all(&mut self) -> &mut [Window] {
        match &mut self.0 {
            Storage::One(window) => std::slice::from_mut(window),
            Storage::Many(windows) => windows,
        }
    }

    fn take(&mut self) -> Vec<Window> {
        match std::mem::take(&mut self.0) {
            Storage::One(window) => vec![window],
            Storage::Many(windows) => windows,
        }
    }

    fn replace(&mut self, mut windows: Vec<Window>) {
        self.0 = if windows.len() == 1 {
            Storage::One(windows.remove(0))
        } else {
            windows.shrink_to_fit();
            Storage::Many(windows)
        };
    }
}

/// A window for a new limit. It starts from what is spent, so editing a limit does not refill it.
fn start_from(windows: &[Window], limit: RateLimit, now: Nanos) -> Window {
    let resized = windows.iter().map(|window| window.resized(limit.window()));
    let fullest = resized.max_by_key(|window| window.clone().spent(now));
    fullest.unwrap_or_else(|| Window::new(limit.window()))
}

#[inline]
fn is_in_use(window: &Window, limits: &[RateLimit]) -> bool {
    limits.iter().any(|limit| window.has_length(limit.window()))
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
        let mut windows = RateWindows::default();
        for second in 0..3 {
            windows.charge(&limits, second * SECOND).unwrap();
            for _ in 0..10 {
                assert!(windows.charge(&limits, second * SECOND).is_err());
            }
        }
        let refusal = windows.charge(&limits, 2 * SECOND).unwrap_err();
        assert_eq!((refusal.limit, refusal.resets_in.as_secs()), (3, 60));
    }

    #[test]
    fn editing_a_limit_back_and_forth_does_not_refill_it() {
        let hourly = limits(&["1/hour"]);
        let brief = limits(&["1/s"]);
        let mut windows = RateWindows::default();
        windows.charge(&hourly, 0).unwrap();
        windows.prepare(&brief, 5 * SECOND);
        windows.charge(&brief, 5 * SECOND).unwrap();
        windows.prepare(&hourly, 10 * SECOND);
        assert!(windows.charge(&hourly, 10 * SECOND).is_err());
    }
}
