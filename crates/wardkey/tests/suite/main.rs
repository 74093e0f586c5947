//! The library as its users see it, on SQLite and a fake clock.
#![allow(clippy::unwrap_used)]

mod api;
mod cache;
mod callers;
mod compat;
mod console;
mod credentials;
mod delegation;
mod delegation_ends;
mod failures;
mod formats;
mod idempotency;
mod import;
mod jwks;
mod jwt;
mod layer;
mod leaked_secrets;
mod levels;
mod lifecycle;
mod limits;
mod managing_keys;
mod pasted_secrets;
mod policy;
mod quotas;
mod released_paths;
mod remote;
mod remote_quota;
mod restarts;
mod revocation;
mod settings;
mod signing;
mod streams;
mod support;
mod taking_away;
mod verification;
