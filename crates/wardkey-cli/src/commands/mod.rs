//! The commands, one in each module, and the flags that several of them share.
//!
//! A doc comment on a clap struct, field or variant is its `--help` text.

mod agent;
mod audit;
pub(crate) mod check;
mod import;
mod key;
mod limits;
pub(crate) mod manage;
pub(crate) mod migrate;
mod owner;
mod paging;
mod plan;
pub(crate) mod serve;
pub(crate) mod server_args;
mod service;
mod usage;
