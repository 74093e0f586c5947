//! Layers that enforce what the principal must hold. Each refuses a request that has no principal.

mod enforce;
mod kind;
mod routes;
mod scope;
mod service;

pub use self::enforce::{Require, RequireFuture};
pub use self::kind::RequireKind;
pub use self::routes::RequireRoutes;
pub use self::scope::RequireScope;
pub use self::service::RequireService;
