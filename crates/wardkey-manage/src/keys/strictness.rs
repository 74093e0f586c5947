//! Compares a key's restrictions, to tell an edit that tightens them from one that loosens them.

use wardkey_core::store::KeySettings;
use wardkey_core::{Network, Quota, RateLimit, Timestamp};

/// Whether an edit gives the key nothing, and changes nothing but its restrictions.
pub(super) fn only_takes_away(before: &KeySettings, after: &KeySettings) -> bool {
    after.name == before.name
        && after.metadata == before.metadata
        && (before.enabled || !after.enabled)
        && before.scopes.covers_all(&after.scopes)
        && obeys_all(&after.rate_limits, &before.rate_limits)
        && is_within_quota(after.quota, before.quota)
        && !is_later(after.expires_at, before.expires_at)
        && Network::all_within(after.allowed_ips.as_deref(), before.allowed_ips.as_deref())
}

/// Whether `quota` allows no more than `ceiling`. `None` is no quota. A change of period could
/// start the count afresh, so it is never within.
pub(crate) fn is_within_quota(quota: Option<Quota>, ceiling: Option<Quota>) -> bool {
    let Some(ceiling) = ceiling else { return true };
    quota
        .is_some_and(|quota| quota.period() == ceiling.period() && quota.limit() <= ceiling.limit())
}

/// Whether traffic that obeys `limits` always obeys each of `ceilings`.
pub(crate) fn obeys_all(limits: &[RateLimit], ceilings: &[RateLimit]) -> bool {
    ceilings
        .iter()
        .all(|ceiling| limits.iter().any(|limit| limit.is_within(*ceiling)))
}

/// Whether `expiry` is after `than`. `None` is never.
pub(super) fn is_later(expiry: Option<Timestamp>, than: Option<Timestamp>) -> bool {
    than.is_some_and(|than| expiry.is_none_or(|expiry| expiry > than))
}

/// The earlier of two expiries. `None` is never.
pub(crate) fn earlier(one: Option<Timestamp>, other: Option<Timestamp>) -> Option<Timestamp> {
    if is_later(one, other) { other } else { one }
}
