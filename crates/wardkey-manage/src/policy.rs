use std::time::Duration;

use wardkey_core::{RateLimit, ScopeSet};

/// The longest that an old secret can outlive a rotation, whoever rotates.
pub(crate) const MAX_GRACE: Duration = Duration::from_secs(366 * 86_400);

/// What owners may do for themselves. The policy does not bind operators. Start from
/// `Policy::default()`.
///
/// ```
/// use std::time::Duration;
///
/// use wardkey_manage::Policy;
///
/// let mut policy = Policy::default();
/// policy.max_active_keys = Some(3);
/// policy.max_lifetime = Some(Duration::from_secs(90 * 86_400));
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Policy {
    /// The most active keys an owner may have. Default: 10.
    pub max_active_keys: Option<u32>,
    /// The longest life of a key, from its creation, and the life of one that asks for none.
    /// Default: no limit.
    pub max_lifetime: Option<Duration>,
    /// The highest rate limit, and the limit of a key that asks for none. Default: 60/min.
    pub rate_limit: Option<RateLimit>,
    /// Scopes that any owner may give a key, besides those they hold. `wardkey:admin` and
    /// `wardkey:verify` are never given this way. Default: none.
    pub scopes: ScopeSet,
    /// How long the old secret works after a rotation that names no time, and the longest that
    /// an owner may name. Default: 24 h.
    pub rotation_grace: Duration,
    /// The most changes an owner may make in a minute. Taking access away is never counted or
    /// refused. Default: 10.
    pub changes_per_minute: Option<u32>,
    /// The most live keys that one key may have delegated; ten times as many may be below it in
    /// all. It binds every key, whoever made it. Default: 1,000.
    pub max_children: u32,
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            max_active_keys: Some(10),
            max_lifetime: None,
            rate_limit: Some(RateLimit::per_minute(60)),
            scopes: ScopeSet::default(),
            rotation_grace: Duration::from_secs(86_400),
            changes_per_minute: Some(10),
            max_children: 1000,
        }
    }
}
