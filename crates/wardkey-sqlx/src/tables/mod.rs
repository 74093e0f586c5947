//! Each table's statements, and how its rows are read.
//!
//! A statement is a constant, next to the function that binds its values. SQL that both databases
//! accept is `Statement::Portable`, and any other is written out for each.

pub(crate) mod agents;
pub(crate) mod announcements;
pub(crate) mod audit;
pub(crate) mod busy_keys;
pub(crate) mod changes;
pub(crate) mod charges;
pub(crate) mod formats;
pub(crate) mod idempotent_calls;
pub(crate) mod keys;
pub(crate) mod limits;
pub(crate) mod nodes;
pub(crate) mod owners;
pub(crate) mod plans;
pub(crate) mod quotas;
pub(crate) mod refusals;
pub(crate) mod secrets;
pub(crate) mod services;
pub(crate) mod sessions;
pub(crate) mod unfinished;
pub(crate) mod usage;
pub(crate) mod usage_journal;
pub(crate) mod webhooks;
pub(crate) mod windows;
