//! A service's connections.
//!
//! No connection carries two callers' requests at once, so no caller can use up another's streams
//! or flow-control window. An HTTP/2 connection belongs to one caller for as long as it has a
//! stream, and then goes back to the pool as an HTTP/1 connection does.

mod connect;
mod connections;
mod error;
mod http1;
mod http2;
mod lease;
mod send;
mod transport;

pub(super) use self::connect::Protocol;
pub(super) use self::lease::{Lease, UpstreamBody};
pub(super) use self::send::{Failure, Pool, Progress};
