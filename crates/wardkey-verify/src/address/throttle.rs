use std::net::IpAddr;
use std::time::Duration;

use wardkey_core::RateLimit;

use super::table::AddressTable;
use crate::time::{Nanos, nanos};
use crate::window::Window;

/// Blocks double up to this length, and start afresh after as long without one.
const LONGEST_BLOCK: Duration = Duration::from_secs(3600);

/// Blocks further bad credentials from an address that has sent too many. Good ones still pass.
#[derive(Debug)]
pub(crate) struct FailureThrottle {
    limit: RateLimit,
    longest_block: Nanos,
    addresses: AddressTable<Failures>,
}

#[derive(Debug)]
struct Failures {
    window: Window,
    blocked_until: Nanos,
    /// The length of the last block, or 0 if there has been none.
    last_block: Nanos,
}

impl FailureThrottle {
    pub(crate) fn new(limit: RateLimit) -> Self {
        let longest_block = LONGEST_BLOCK.max(limit.window());
        Self {
            limit,
            longest_block: nanos(longest_block),
            addresses: AddressTable::new(longest_block * 2),
        }
    }

    pub(crate) fn is_blocked(&self, address: Option<IpAddr>, now: Nanos) -> bool {
        self.addresses
            .get(address)
            .is_some_and(|failures| now < failures.lock().blocked_until)
    }

    /// Counts a failure. Returns the rest of the block, if the address is now blocked.
    pub(crate) fn count_failure(&self, address: Option<IpAddr>, now: Nanos) -> Option<Duration> {
        let failures = self.addresses.get_or_insert(address, || Failures {
            window: Window::new(self.limit.window()),
            blocked_until: 0,
            last_block: 0,
        });
        let mut failures = failures.lock();
        if now >= failures.blocked_until {
            if failures.window.try_add(now, self.limit.limit()) {
                return None;
            }
            let is_forgiven =
                failures.last_block == 0 || now - failures.blocked_until >= self.longest_block;
            failures.last_block = if is_forgiven {
                nanos(self.limit.window())
            } else {
                (failures.last_block * 2).min(self.longest_block)
            };
            failures.blocked_until = now + failures.last_block;
            failures.window = Window::new(self.limit.window());
        }
        Some(Duration::from_nanos(failures.blocked_until - now))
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
                    .count_failure(address, minute * MINUTE)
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
        let fail = |address: &str| throttle.count_failure(address.parse().ok(), 0).is_some();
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
