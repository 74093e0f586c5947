mod access;
mod body;
mod client;
mod config;
mod forward;
pub(crate) mod forward_auth;
mod headers;
mod identity;
mod original;
mod proxy;
mod table;
mod tunnel;

pub use self::config::ServiceConfig;
pub use self::original::OriginalRequest;
pub use self::proxy::Gateway;
pub use self::table::ServiceTable;
