//! The types that Wardkey's crates share: the key format, [`Principal`], [`Rejection`],
//! [`Clock`] and the [storage traits](store).
//!
//! Applications use the `wardkey` crate. Depend on this one to write a store.
#![cfg_attr(docsrs, feature(doc_cfg))]

mod authenticator;
#[cfg(feature = "internal-tls")]
mod authorities;
#[cfg(feature = "axum")]
mod axum;
mod clock;
mod extensions;
mod header;
mod hold;
mod identity;
mod ids;
#[doc(hidden)]
pub mod internal;
mod key;
mod level;
mod level_status;
mod limit;
mod metadata;
mod network;
mod principal;
#[cfg(feature = "internal-tls")]
mod provider;
mod quota;
mod record;
mod rejection;
mod saved_window;
mod setting;
mod shares;
pub mod store;
mod subject;
mod time;
mod token;

pub use async_trait::async_trait;
pub use authenticator::{Authenticated, Authenticator, Presented};
pub use clock::{Clock, FakeClock, SystemClock};
pub use hold::Hold;
pub use identity::{Identity, PrincipalKind};
pub use ids::{AgentId, KeyId, NodeId, OwnerId};
pub use key::{Digest, KeyFormat, KeyPrefix, NoRandomness, Secret, is_well_formed, redact};
pub use level::{Level, Limits, OwnerLimits, PlanName};
pub use level_status::{LevelStatus, RateLimitStatus};
pub use limit::{RateLimit, RateStatus};
pub use metadata::Metadata;
pub use network::Network;
pub use principal::{Ended, Principal};
pub use quota::{Quota, QuotaPeriod};
pub use record::{KeyRecord, OwnerRecord, Standing};
pub use rejection::{Code, Rejection};
pub use time::{Timestamp, parse_duration};
pub use wardkey_scope::{
    Grants, InvalidValue, Needs, RoutePath, RouteRule, RouteRules, Scope, ScopeSet, ServiceName,
    ServicePermit,
};
