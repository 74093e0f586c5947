//! The library as its users see it, on SQLite and a fake clock.
#![allow(clippy::unwrap_used)]

mod api;
mod cache;
mod callers;
mod credentials;
mod layer;
mod lifecycle;
mod limits;
mod policy;
mod revocation;
mod support;
mod verification;
