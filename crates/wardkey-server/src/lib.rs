//! Wardkey's HTTP API, forward-auth, gateway and console, as axum routers to mount under any
//! prefix.
//!
//! ```
//! use axum::extract::Request;
//! use axum::{Router, middleware};
//! use wardkey_manage::Caller;
//! use wardkey_server::Routers;
//!
//! /// The host's own sign-in says who the caller is.
//! async fn sign_in(mut request: Request) -> Request {
//!     if let Some(user) = signed_in_user(&request) {
//!         request.extensions_mut().insert(Caller::owner(user));
//!     }
//!     request
//! }
//!
//! # fn signed_in_user(_: &Request) -> Option<wardkey_core::OwnerId> { None }
//! # fn app(routers: Routers) -> Router {
//! Router::new().nest("/account", routers.management().layer(middleware::map_request(sign_in)))
//! # }
//! ```

mod api;
mod caller;
mod compat;
mod console;
mod extract;
mod forward_auth;
mod gateway;
mod health;
mod holder;
mod listener;
mod openapi;
mod original;
mod problem;
mod remote;
mod replay;
mod routers;
mod services;
mod signing;
mod tls;
mod verify;

pub use compat::Compat;
pub use gateway::Gateway;
pub use listener::Listener;
pub use original::OriginalRequest;
pub use routers::Routers;
pub use services::{ServiceConfig, ServiceTable};
pub use signing::Signing;
