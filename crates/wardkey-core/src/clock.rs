use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant, SystemTime};

use crate::Timestamp;

/// The source of time for expiry, leases and rate limits.
///
/// [`SystemClock`] is the default, and [`FakeClock`] suits most tests.
///
/// ```
/// use std::time::Duration;
/// use wardkey_core::{Clock, SystemClock, Timestamp};
///
/// /// Runs a day ahead, to rehearse what happens when keys expire.
/// #[derive(Debug, Default)]
/// struct Tomorrow(SystemClock);
///
/// impl Clock for Tomorrow {
///     fn now(&self) -> Timestamp {
///         self.0.now().saturating_add(Duration::from_secs(86_400))
///     }
///
///     fn elapsed(&self) -> Duration {
///         self.0.elapsed()
///     }
/// }
///
/// assert!(Tomorrow::default().now() > SystemClock::default().now());
/// ```
pub trait Clock: fmt::Debug + Send + Sync + 'static {
    /// The current date and time.
    fn now(&self) -> Timestamp;

    /// The monotonic time since any fixed start. It never goes back, and runs on while the process
    /// is paused.
    fn elapsed(&self) -> Duration;
}

/// The operating system's clocks.
#[derive(Clone, Copy, Debug)]
pub struct SystemClock {
    start: Instant,
}

impl Default for SystemClock {
    fn default() -> Self {
        Self {
            start: Instant::now(),
        }
    }
}

impl Clock for SystemClock {
    fn now(&self) -> Timestamp {
        SystemTime::now().into()
    }

    fn elapsed(&self) -> Duration {
        self.start.elapsed()
    }
}

/// A clock for tests that moves only when told to. Its clones share one time.
///
/// ```
/// use std::time::Duration;
/// use wardkey_core::{Clock, FakeClock};
///
/// let clock = FakeClock::default();
/// let start = clock.now();
/// clock.clone().advance(Duration::from_secs(60));
/// assert_eq!(clock.now().since(start), Duration::from_secs(60));
/// ```
#[derive(Clone, Debug)]
pub struct FakeClock {
    start: Timestamp,
    nanos: Arc<AtomicU64>,
}

impl FakeClock {
    /// A clock that stands at `start`.
    pub fn at(start: Timestamp) -> Self {
        Self {
            start,
            nanos: Arc::default(),
        }
    }

    /// Moves the clock forward.
    pub fn advance(&self, by: Duration) {
        let by = u64::try_from(by.as_nanos()).unwrap_or(u64::MAX);
        let add = |nanos: u64| Some(nanos.saturating_add(by));
        let _ = self
            .nanos
            .fetch_update(Ordering::SeqCst, Ordering::SeqCst, add);
    }
}

/// A clock that stands at the start of 2030.
impl Default for FakeClock {
    fn default() -> Self {
        Self::at(Timestamp::from_millis(1_893_456_000_000))
    }
}

impl Clock for FakeClock {
    fn now(&self) -> Timestamp {
        self.start.saturating_add(self.elapsed())
    }

    fn elapsed(&self) -> Duration {
        Duration::from_nanos(self.nanos.load(Ordering::SeqCst))
    }
}
