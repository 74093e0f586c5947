pub(crate) mod caller;
pub(crate) mod extract;
pub(crate) mod problem;
mod replay;
pub(crate) mod signing;
pub(crate) mod tls;
