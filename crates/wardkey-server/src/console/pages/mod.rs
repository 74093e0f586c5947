pub(super) mod agents;
pub(super) mod keys;
pub(super) mod operations;
pub(super) mod owners;
pub(super) mod services;
