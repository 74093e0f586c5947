use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::time::Nanos;

/// A request has started to load the key again.
const RELOADING: u64 = 1 << 63;
/// The bits that are left hold 292 years.
const DEADLINE: u64 = RELOADING - 1;

/// How long a cached key is good for, and whether it is being loaded again.
///
/// The deadline and the flag share one word, to keep each cached key small.
#[derive(Debug)]
pub(super) struct Freshness(AtomicU64);

impl Freshness {
    pub(super) fn until(deadline: Nanos) -> Self {
        Self(deadline.min(DEADLINE).into())
    }

    /// When the key must be loaded again.
    #[inline]
    pub(super) fn deadline(&self) -> Nanos {
        self.0.load(Acquire) & DEADLINE
    }

    /// Moves the deadline to `deadline`, unless it is later already.
    pub(super) fn extend_to(&self, deadline: Nanos) {
        let _ = self.0.fetch_update(Release, Relaxed, |word| {
            (word & DEADLINE < deadline).then_some(word & !DEADLINE | deadline.min(DEADLINE))
        });
    }

    /// Whether the caller is the first to ask, and so the one to reload the key.
    pub(super) fn claim_reload(&self) -> bool {
        self.0.fetch_or(RELOADING, Relaxed) & RELOADING == 0
    }

    /// Lets the key be claimed again, in case its reload has failed.
    pub(super) fn allow_reload(&self) {
        // Reading first keeps the many keys that are not claimed from being written to.
        if self.0.load(Relaxed) & RELOADING != 0 {
            self.0.fetch_and(DEADLINE, Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_flag_never_moves_the_deadline() {
        let freshness = Freshness::until(Nanos::MAX);
        assert!(freshness.claim_reload() && !freshness.claim_reload());
        assert_eq!(freshness.deadline(), DEADLINE);
        freshness.allow_reload();
        assert!(freshness.claim_reload());
        assert_eq!(freshness.deadline(), DEADLINE);
    }
}
