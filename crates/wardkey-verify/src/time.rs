use std::sync::Arc;
use std::time::Duration;

use wardkey_core::{Clock, Timestamp};

/// A reading of the monotonic clock, or a span of it.
pub(crate) type Nanos = u64;

pub(crate) fn nanos(duration: Duration) -> Nanos {
    duration.as_nanos().try_into().unwrap_or(Nanos::MAX)
}

/// The clock, in the units that the verifier keeps.
#[derive(Clone, Debug)]
pub(crate) struct Time(pub(crate) Arc<dyn Clock>);

impl Time {
    #[inline]
    pub(crate) fn monotonic(&self) -> Nanos {
        nanos(self.0.elapsed())
    }

    #[inline]
    pub(crate) fn wall(&self) -> Timestamp {
        self.0.now()
    }
}
