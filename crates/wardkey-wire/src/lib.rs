//! The messages that `wardkey-remote` and `wardkey-server` exchange on `POST /v1/remote`.
//!
//! This crate has no API: its Rust types can change in any release. Their JSON stays compatible,
//! since a node and its server can be of different releases.

#[doc(hidden)]
pub mod internal;
mod usage;
