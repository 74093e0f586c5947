//! The gateway and forward-auth, which take the same decision about the same services.
//!
//! `proxy` forwards an admitted request, and `forward_auth` only tells another proxy the decision.
//! The path through `proxy` is benchmarked, so each allocation, lock and `Arc` clone there counts.

mod access;
mod activity;
mod api;
mod caller_key;
mod config;
mod cost;
mod download;
mod exchange;
mod failure;
mod forward;
pub(crate) mod forward_auth;
mod headers;
mod host;
mod identity;
mod location;
mod mount;
pub(crate) mod oauth;
mod original;
mod outgoing;
mod pool;
mod proxy;
mod state;
mod table;
mod tunnel;
mod upload;
mod upstream;
mod withheld;

pub use self::config::ServiceConfig;
pub(crate) use self::forward_auth::ForwardAuthState;
pub use self::original::OriginalRequest;
pub use self::proxy::Gateway;
pub(crate) use self::state::GatewayState;
pub use self::table::ServiceTable;
