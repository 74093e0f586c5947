//! State for each client address, bounded in number.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;
use std::time::Duration;

use moka::policy::EvictionPolicy;
use parking_lot::Mutex;

const MAX_ADDRESSES: u64 = 100_000;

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

/// Keeps a `T` for each of the most recently seen clients. Clones share one table.
#[derive(Clone, Debug)]
pub(super) struct AddressTable<T: Send + 'static>(moka::sync::Cache<IpAddr, Arc<Mutex<T>>>);

impl<T: Send + 'static> AddressTable<T> {
    /// A table that forgets a client who has not been seen for `idle`.
    pub(super) fn new(idle: Duration) -> Self {
        let cache = moka::sync::Cache::builder()
            .max_capacity(MAX_ADDRESSES)
            .eviction_policy(EvictionPolicy::lru())
            .time_to_idle(idle)
            .build();
        Self(cache)
    }

    pub(super) fn get(&self, address: Option<IpAddr>) -> Option<Arc<Mutex<T>>> {
        self.0.get(&client_network(address))
    }

    pub(super) fn get_or_insert(
        &self,
        address: Option<IpAddr>,
        new: impl FnOnce() -> T,
    ) -> Arc<Mutex<T>> {
        self.0
            .get_with(client_network(address), || Arc::new(Mutex::new(new())))
    }
}
