//! What Wardkey's other crates need of this one. It is not part of the API, and can change in any
//! release.

pub use crate::authenticator::{AuthenticatedExt, PresentedExt};
#[cfg(feature = "internal-tls")]
pub use crate::authorities::{Authorities, certificates, client_config};
pub use crate::extensions::{Anonymous, principal_in};
pub use crate::header::canonical_name;
pub use crate::identity::{IdentityExt, ManagementLimits};
pub use crate::key::contains_key;
pub use crate::level::LimitsExt;
pub use crate::level_status::LevelStatusExt;
pub use crate::network::is_loopback;
pub use crate::principal::PrincipalExt;
#[cfg(feature = "internal-tls")]
pub use crate::provider::crypto_provider;
pub use crate::rejection::RejectionExt;
pub use crate::setting::check_exact_name;
pub use crate::shares::{CallerId, Share, Shares};
pub use crate::subject::{BoxFuture, RouteLimits, Subject};
pub use crate::token::{
    AudienceRule, IssuerSettings, SigningKeyStatus, TokenAudiences, TokenIssuer, VerifiedToken,
    check_prefix, check_prefixes, is_at_or_below,
};
