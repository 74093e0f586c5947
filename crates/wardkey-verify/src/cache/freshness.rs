//! How long a cached entry is good for, and what has happened to it lately.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::time::Nanos;

/// There was a hit since the cache was last told.
const HIT: u64 = 1 << 63;
/// A hit has started to load the entry again.
const REFRESHING: u64 = 1 << 62;
/// The bits that are left hold 146 years.
const UNTIL: u64 = REFRESHING - 1;

/// A deadline and two flags in one word, since there is one for each cached key.
#[derive(Debug)]
pub(crate) struct Freshness(AtomicU64);

impl Freshness {
    pub(crate) fn until(deadline: Nanos) -> Self {
        Self(deadline.min(UNTIL).into())
    }

    /// When the entry must be loaded again; 0 once a change has made it stale.
    #[inline]
    pub(crate) fn deadline(&self) -> Nanos {
        self.0.load(Acquire) & UNTIL
    }

    pub(crate) fn end(&self) {
        self.0.fetch_and(!UNTIL, Release);
    }

    /// Reads first, so that threads which hit one key do not fight over the word.
    #[inline]
    pub(crate) fn note_hit(&self) {
        if self.0.load(Relaxed) & HIT == 0 {
            self.0.fetch_or(HIT, Relaxed);
        }
    }

    /// Whether the caller is the one to refresh the entry.
    pub(crate) fn claim_refresh(&self) -> bool {
        self.0.fetch_or(REFRESHING, Relaxed) & REFRESHING == 0
    }

    /// Whether there was a hit since the last call. If so, a refresh that failed may be tried again.
    pub(crate) fn take_hit(&self) -> bool {
        self.0.load(Relaxed) & HIT != 0 && self.0.fetch_and(UNTIL, Relaxed) & HIT != 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_flags_never_move_the_deadline() {
        let freshness = Freshness::until(Nanos::MAX);
        assert!(!freshness.take_hit());
        freshness.note_hit();
        assert!(freshness.claim_refresh() && !freshness.claim_refresh());
        assert_eq!(freshness.deadline(), UNTIL);
        freshness.end();
        assert!(freshness.take_hit() && freshness.claim_refresh());
        freshness.note_hit();
        assert_eq!(freshness.deadline(), 0);
    }
}
