//! Wardkey's scope checker. It does no I/O and keeps no state.
//!
//! ```
//! use wardkey_scope::{Grants, Scope, ScopeSet, ServiceName};
//!
//! let held: ScopeSet = ["reports:*".parse::<Scope>()?].into_iter().collect();
//! assert!(held.covers(&"reports:read".parse()?));
//!
//! let grants: Grants = ["billing".parse::<ServiceName>()?].into_iter().collect();
//! assert!(grants.permit("billing").is_some());
//! assert!(grants.permit("payroll").is_none());
//! # Ok::<(), wardkey_scope::InvalidValue>(())
//! ```

mod invalid;
mod path;
mod rate;
mod rules;
mod scope;
mod service;
mod text;

pub use invalid::InvalidValue;
pub use path::RoutePath;
pub use rules::{Needs, RouteRule, RouteRules};
pub use scope::{Scope, ScopeSet};
pub use service::{Grants, ServiceName, ServicePermit};

/// What Wardkey's other crates need of this one. It is not part of the API.
#[doc(hidden)]
pub mod internal {
    pub use serde;
    pub use smol_str::SmolStr;

    pub use crate::rate::RuleRate;
    pub use crate::rules::rate_limits_of;
}
