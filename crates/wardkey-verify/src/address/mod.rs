//! Limits on client addresses: one on requests, and one on bad credentials.

mod limit;
mod table;
mod throttle;

pub use self::limit::AddressLimit;
pub(crate) use self::table::client_network;
pub(crate) use self::throttle::FailureThrottle;
