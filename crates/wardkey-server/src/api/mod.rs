pub(crate) mod compat;
pub(crate) mod health;
mod holder;
pub(crate) mod management;
pub(crate) mod openapi;
pub(crate) mod remote;
pub(crate) mod verify;
