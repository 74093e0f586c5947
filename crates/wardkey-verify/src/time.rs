//! The clock, in the units that the verifier keeps.

use std::sync::Arc;
use std::time::Duration;

use wardkey_core::{Clock, Timestamp};

/// A reading of the monotonic clock, or a span of it.
pub(crate) type Nanos = u64;

/// The monotonic clock's first reading. It is more than the longest window, so that a request from
/// before this process started has a reading too.
const ORIGIN: Nanos = 400 * 86_400 * 1_000_000_000;

pub(crate) fn nanos(duration: Duration) -> Nanos {
    duration.as_nanos().try_into().unwrap_or(Nanos::MAX)
}

#[derive(Clone, Debug)]
pub(crate) struct Time(Arc<dyn Clock>);

impl Time {
    pub(crate) fn new(clock: Arc<dyn Clock>) -> Self {
        Self(clock)
    }

    pub(crate) fn clock(&self) -> Arc<dyn Clock> {
        Arc::clone(&self.0)
    }

    /// The time for leases, cache lifetimes and rate limits, which never goes back.
    #[inline]
    pub(crate) fn monotonic(&self) -> Nanos {
        nanos(self.0.elapsed()).saturating_add(ORIGIN)
    }

    /// The time of day, for expiry and the periods of quotas.
    #[inline]
    pub(crate) fn wall(&self) -> Timestamp {
        self.0.now()
    }
}
