//! The console's pages. A page's handler takes both its GET and its form's POST.

pub(super) mod agents;
pub(super) mod audit;
pub(super) mod keys;
mod limits;
mod names;
pub(super) mod not_found;
pub(super) mod operations;
pub(super) mod overview;
mod owner_links;
pub(super) mod owners;
pub(super) mod plans;
pub(super) mod services;
pub(super) mod sign_in;
mod usage;
