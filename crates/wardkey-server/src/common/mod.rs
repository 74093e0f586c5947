//! What more than one part of the server uses. Nothing here imports `api`, `gateway` or `console`.

pub(crate) mod access_log;
pub(crate) mod caller;
pub(crate) mod cors;
pub(crate) mod edge;
pub(crate) mod endpoint;
pub(crate) mod extract;
pub(crate) mod hang_up;
pub(crate) mod middleware;
pub(crate) mod problem;
mod replay;
pub(crate) mod signing;
pub(crate) mod tls;
