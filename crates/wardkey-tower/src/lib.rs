//! Wardkey's tower layers. [`AuthLayer`] attaches a [`Principal`](wardkey_core::Principal) to
//! each request, and [`RequireScope`] and [`RequireService`] enforce what it must hold.
//!
//! ```
//! use std::convert::Infallible;
//! use bytes::Bytes;
//! use http::{Request, Response};
//! use http_body_util::Full;
//! use tower::ServiceBuilder;
//! use wardkey_tower::{AuthLayer, RequireScope};
//!
//! # fn stack(verifier: wardkey_verify::Verifier) {
//! let service = ServiceBuilder::new()
//!     .layer(AuthLayer::new(verifier))
//!     .layer(RequireScope::new("reports:read"))
//!     .service_fn(|_: Request<Full<Bytes>>| async {
//!         Ok::<_, Infallible>(Response::new(Full::new(Bytes::from("ok"))))
//!     });
//! # }
//! ```
//!
//! A refusal is an ordinary response with its [`Rejection`](wardkey_core::Rejection) in the
//! extensions, so the inner service's error type is kept.
#![cfg_attr(docsrs, feature(doc_cfg))]

mod address;
mod body;
mod config;
mod cost;
mod credential;
mod ending;
mod expiry;
mod future;
mod grpc;
mod hooks;
#[doc(hidden)]
pub mod internal;
mod layer;
mod needs;
mod rate_headers;
mod refusal;
mod require;
mod resource;
mod service;
mod uri;

pub use address::{ClientAddress, ForwardingHeader};
pub use body::ResponseBody;
pub use cost::{Cost, QuotaCost, RouteLimit};
pub use credential::{Credential, Credentials};
pub use future::AuthFuture;
pub use layer::AuthLayer;
pub use require::{
    Require, RequireFuture, RequireKind, RequireRoutes, RequireScope, RequireService,
};
pub use service::Auth;
