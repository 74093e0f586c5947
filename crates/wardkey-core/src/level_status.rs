//! A level's limits, with what is left of them.

use serde::Serialize;

use crate::{Level, Limits, PlanName, Quota, RateLimit, Timestamp};

/// The limits of one key, agent or owner, with what is left of them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct LevelStatus {
    /// Whether the limits are a key's, an agent's or an owner's.
    pub level: Level,
    /// The id of the key, agent or owner.
    pub id: String,
    /// The plan that the owner was given, at the owner's level.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub plan: Option<PlanName>,
    /// The level's rate limits, which must all hold.
    pub rate_limits: Vec<RateLimitStatus>,
    /// The level's quota, if it has one.
    pub quota: Option<Quota>,
    /// The units of quota left in this period.
    pub quota_remaining: Option<u64>,
    /// The units by which costs that were known afterwards have exceeded the quota.
    pub quota_overdraft: Option<u64>,
    /// When the quota starts afresh.
    pub quota_resets_at: Option<Timestamp>,
}

/// A rate limit, with what is left of it. Only a verifier knows what is left, so the manager gives
/// the limit alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct RateLimitStatus {
    /// The rate limit that this status is about.
    #[serde(flatten)]
    pub limit: RateLimit,
    /// How many requests are left in the limit's window.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub remaining: Option<u32>,
    /// When more requests become available.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resets_at: Option<Timestamp>,
}

/// How Wardkey's other crates make a [`LevelStatus`].
pub trait LevelStatusExt {
    /// The status of a level that does not yet say what is left.
    fn new(level: Level, id: &str, limits: &Limits) -> Self;

    /// Fills in what is left of the quota, if `spent` units are gone at `now`.
    fn set_spent(&mut self, spent: u64, now: Timestamp);
}

impl LevelStatusExt for LevelStatus {
    fn new(level: Level, id: &str, limits: &Limits) -> Self {
        let unread = |limit: &RateLimit| RateLimitStatus {
            limit: *limit,
            remaining: None,
            resets_at: None,
        };
        Self {
            level,
            id: id.to_owned(),
            plan: None,
            rate_limits: limits.rate_limits.iter().map(unread).collect(),
            quota: limits.quota,
            quota_remaining: None,
            quota_overdraft: None,
            quota_resets_at: None,
        }
    }

    fn set_spent(&mut self, spent: u64, now: Timestamp) {
        if let Some(quota) = self.quota {
            self.quota_remaining = Some(quota.limit().saturating_sub(spent));
            self.quota_overdraft = Some(spent.saturating_sub(quota.limit()));
            self.quota_resets_at = quota.period().end(now);
        }
    }
}
