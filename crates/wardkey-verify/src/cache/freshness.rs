use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::time::Nanos;

/// The key was used since the cache last tidied.
const HIT: u64 = 1 << 63;
/// A request has started to load the key again.
const RELOADING: u64 = 1 << 62;
/// The bits that are left hold 146 years.
const DEADLINE: u64 = RELOADING - 1;

/// How long a cached key is good for, and what has happened to it lately.
///
/// The deadline and two flags share one word. A second word would put each key in the allocator's
/// next size, and over the `scale` benchmark's target.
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

    #[inline]
    pub(super) fn note_hit(&self) {
        // Reading first spares threads that share a key from writing to one word.
        if self.0.load(Relaxed) & HIT == 0 {
            self.0.fetch_or(HIT, Relaxed);
        }
    }

    /// Whether the caller is the first to ask, and so the one to reload the key.
    pub(super) fn claim_reload(&self) -> bool {
        self.0.fetch_or(RELOADING, Relaxed) & RELOADING == 0
    }

    /// Whether the key was used since the last call. If so, a reload that failed may be tried again.
    pub(super) fn take_hit(&self) -> bool {
        self.0.load(Relaxed) & HIT != 0 && self.0.fetch_and(DEADLINE, Relaxed) & HIT != 0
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
        assert!(freshness.claim_reload() && !freshness.claim_reload());
        assert_eq!(freshness.deadline(), DEADLINE);
        assert!(freshness.take_hit() && freshness.claim_reload());
        assert_eq!(freshness.deadline(), DEADLINE);
    }
}
