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

// `api`, `gateway` and `console` each own their state, and none imports another. They share
// `common`, and `routers` assembles them.
mod api;
mod common;
mod console;
mod gateway;
mod listener;
mod routers;

pub use api::Compat;
pub use common::cors::CorsOrigins;
pub use common::signing::Signing;
pub use gateway::{Gateway, OriginalRequest, ServiceConfig, ServiceTable};
pub use listener::{Listener, TlsCertificate};
pub use routers::Routers;
