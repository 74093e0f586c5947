//! Limits on addresses: one on failures, and one on requests.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;
use std::time::Duration;

use moka::policy::EvictionPolicy;
use parking_lot::Mutex;
use wardkey_core::{Clock, Code, RateLimit, RateStatus, Rejection};

use crate::time::{Nanos, Time, nanos};
use crate::window::Window;

const MAX_ADDRESSES: u64 = 100_000;
/// Blocks double up to this length, and start afresh after as long without one.
const LONGEST_BLOCK: Duration = Duration::from_secs(3600);

/// What counts as one client: an IPv4 address, or an IPv6 address's /64. Clients of unknown
/// address count as one, so hiding an address escapes no limit.
pub(crate) fn client_network(address: Option<IpAddr>) -> IpAddr {
    match address
        .unwrap_or(Ipv6Addr::UNSPECIFIED.into())
        .to_canonical()
    {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address => address,
    }
}

/// A rate limit for each client address. IPv6 clients are grouped by /64, and the 100,000 most
/// recent addresses are tracked.
#[derive(Clone, Debug)]
pub struct AddressLimit {
    table: AddressTable,
    time: Time,
}

impl AddressLimit {
    /// A limit that is measured on `clock`.
    pub fn new(limit: RateLimit, clock: Arc<dyn Clock>) -> Self {
        Self {
            table: AddressTable::new(limit),
            time: Time(clock),
        }
    }

    /// Charges one request, or refuses it as `rate_limited`.
    pub fn charge(&self, address: Option<IpAddr>) -> Result<(), Rejection> {
        let (now, limit) = (self.time.monotonic(), self.table.limit.limit());
        let page = self.table.page(address);
        let mut page = page.lock();
        if page.admit(now, limit) {
            return Ok(());
        }
        let wait = page.window.wait_until_below(now, limit);
        let rate = RateStatus::new(limit, 0, self.time.wall().saturating_add(wait));
        Err(Rejection::from(Code::RateLimited)
            .with_retry_after(wait)
            .with_rate(rate))
    }
}

/// Blocks further failures from an address that has had too many.
#[derive(Debug)]
pub(crate) struct FailureThrottle(AddressTable);

impl FailureThrottle {
    pub(crate) fn new(limit: RateLimit) -> Self {
        Self(AddressTable::new(limit))
    }

    pub(crate) fn is_blocked(&self, address: Option<IpAddr>, now: Nanos) -> bool {
        self.0
            .addresses
            .get(&client_network(address))
            .is_some_and(|page| now < page.lock().blocked_until)
    }

    /// Counts a failure. Returns the rest of the block, if the address is now blocked.
    pub(crate) fn fail(&self, address: Option<IpAddr>, now: Nanos) -> Option<Duration> {
        let limit = self.0.limit;
        let page = self.0.page(address);
        let mut page = page.lock();
        if now >= page.blocked_until {
            if page.admit(now, limit.limit()) {
                return None;
            }
            let longest = nanos(LONGEST_BLOCK.max(limit.window()));
            let forgiven = page.block == 0 || now - page.blocked_until >= longest;
            page.block = if forgiven {
                nanos(limit.window())
            } else {
                (page.block * 2).min(longest)
            };
            page.blocked_until = now + page.block;
            page.window = Window::new(limit.window());
        }
        Some(Duration::from_nanos(page.blocked_until - now))
    }
}

#[derive(Clone, Debug)]
struct AddressTable {
    limit: RateLimit,
    addresses: moka::sync::Cache<IpAddr, Arc<Mutex<AddressState>>>,
}

#[derive(Debug)]
struct AddressState {
    window: Window,
    blocked_until: Nanos,
    block: Nanos,
}

impl AddressTable {
    fn new(limit: RateLimit) -> Self {
        let addresses = moka::sync::Cache::builder()
            .max_capacity(MAX_ADDRESSES)
            .eviction_policy(EvictionPolicy::lru())
            .time_to_idle(LONGEST_BLOCK.max(limit.window()) * 2)
            .build();
        Self { limit, addresses }
    }

    fn page(&self, address: Option<IpAddr>) -> Arc<Mutex<AddressState>> {
        self.addresses.get_with(client_network(address), || {
            let window = Window::new(self.limit.window());
            Arc::new(Mutex::new(AddressState {
                window,
                blocked_until: 0,
                block: 0,
            }))
        })
    }
}

impl AddressState {
    fn admit(&mut self, now: Nanos, limit: u32) -> bool {
        let free = self.window.spent(now) < limit;
        if free {
            self.window.add(now, 1);
        }
        free
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MINUTE: u64 = 60_000_000_000;

    #[test]
    fn blocks_grow_and_are_forgiven_after_a_quiet_hour() {
        let throttle = FailureThrottle::new(RateLimit::per_minute(2));
        let address = "192.0.2.7".parse().ok();
        for (minute, block) in [(0, 60), (1, 120), (3, 240), (67, 60)] {
            let fail = || {
                throttle
                    .fail(address, minute * MINUTE)
                    .map(|wait| wait.as_secs())
            };
            assert_eq!(
                [fail(), fail(), fail(), fail()],
                [None, None, Some(block), Some(block)]
            );
        }
    }

    #[test]
    fn an_ipv6_network_is_one_client() {
        let throttle = FailureThrottle::new(RateLimit::per_minute(1));
        let fail = |address: &str| throttle.fail(address.parse().ok(), 0).is_some();
        assert_eq!(
            [
                fail("2001:db8::1"),
                fail("2001:db8::2"),
                fail("2001:db8:0:1::1")
            ],
            [false, true, false]
        );
        assert_eq!(
            [
                fail("::ffff:192.0.2.7"),
                fail("::ffff:192.0.2.8"),
                fail("192.0.2.7")
            ],
            [false, false, true]
        );
    }
}
