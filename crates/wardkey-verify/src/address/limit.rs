use std::net::IpAddr;
use std::sync::Arc;

use wardkey_core::{Clock, Code, RateLimit, RateStatus, Rejection};

use super::table::AddressTable;
use crate::time::Time;
use crate::window::Window;

/// A rate limit for each client address, for routes that need no credential.
///
/// IPv6 clients are grouped by /64, and the 100,000 most recent addresses are tracked. Clones share
/// their counts.
///
/// ```
/// use std::sync::Arc;
/// use wardkey_core::{FakeClock, RateLimit};
/// use wardkey_verify::AddressLimit;
///
/// let limit = AddressLimit::new(RateLimit::per_minute(1), Arc::new(FakeClock::default()));
/// let client = "192.0.2.7".parse().ok();
/// assert!(limit.charge(client).is_ok());
/// assert!(limit.charge(client).is_err());
/// ```
#[derive(Clone, Debug)]
pub struct AddressLimit {
    limit: RateLimit,
    windows: AddressTable<Window>,
    time: Time,
}

impl AddressLimit {
    /// Allows each address `limit`, measured on `clock`.
    pub fn new(limit: RateLimit, clock: Arc<dyn Clock>) -> Self {
        Self {
            limit,
            windows: AddressTable::new(limit.window() * 2),
            time: Time::new(clock),
        }
    }

    /// Charges one request to `address`. All unknown addresses share one limit.
    ///
    /// # Errors
    ///
    /// `rate_limited`, with the time to wait, if the address has no request left.
    pub fn charge(&self, address: Option<IpAddr>) -> Result<(), Rejection> {
        let now = self.time.monotonic();
        let limit = self.limit.limit();
        let window = self
            .windows
            .get_or_insert(address, || Window::new(self.limit.window()));
        let mut window = window.lock();
        if window.try_add(now, limit) {
            return Ok(());
        }
        let wait = window.wait_until_below(now, limit);
        let rate = RateStatus::new(limit, 0, self.time.wall().saturating_add(wait));
        Err(Rejection::from(Code::RateLimited)
            .with_retry_after(wait)
            .with_rate(rate))
    }
}
