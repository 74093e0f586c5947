//! OpenAPI stand-ins for types from crates that do not depend on utoipa.
#![allow(dead_code, reason = "only their schemas are used")]

use utoipa::ToSchema;

/// At most `limit` requests in any window of `windowSeconds`.
#[derive(ToSchema)]
#[schema(rename_all = "camelCase")]
pub(crate) struct RateLimit {
    #[schema(minimum = 1, maximum = 1_000_000_000)]
    limit: u32,
    #[schema(minimum = 1, maximum = 31_622_400)]
    window_seconds: u32,
}

#[derive(ToSchema)]
#[schema(rename_all = "lowercase")]
pub(crate) enum KeyStatus {
    Active,
    Disabled,
    Expired,
    Revoked,
}

/// A budget of units for each UTC day, each UTC month, or in total.
#[derive(Debug, ToSchema)]
pub(crate) struct Quota {
    #[schema(maximum = 1_000_000_000_000_000_u64)]
    limit: u64,
    #[schema(inline)]
    period: QuotaPeriod,
}

#[derive(Debug, ToSchema)]
#[schema(rename_all = "lowercase")]
enum QuotaPeriod {
    Day,
    Month,
    Total,
}

/// The limits of one key, agent or owner, with what is left of them.
#[derive(Debug, ToSchema)]
#[schema(rename_all = "camelCase")]
pub struct LevelStatus {
    /// `key`, `agent` or `owner`.
    level: String,
    /// The id of the key, agent or owner.
    id: String,
    /// The plan that the owner was given.
    plan: Option<String>,
    #[schema(inline)]
    rate_limits: Vec<RateLimitStatus>,
    quota: Option<Quota>,
    quota_remaining: Option<u64>,
    /// The units by which costs that were known afterwards have exceeded the quota.
    quota_overdraft: Option<u64>,
    #[schema(format = DateTime)]
    quota_resets_at: Option<String>,
}

/// A rate limit. Only `/v1/limits` says what is left of it.
#[derive(Debug, ToSchema)]
#[schema(rename_all = "camelCase")]
struct RateLimitStatus {
    limit: u32,
    window_seconds: u32,
    remaining: Option<u32>,
    #[schema(format = DateTime)]
    resets_at: Option<String>,
}
