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
#[derive(ToSchema)]
pub(crate) struct Quota {
    #[schema(maximum = 1_000_000_000_000_000_u64)]
    limit: u64,
    #[schema(inline)]
    period: QuotaPeriod,
}

#[derive(ToSchema)]
#[schema(rename_all = "lowercase")]
enum QuotaPeriod {
    Day,
    Month,
    Total,
}
