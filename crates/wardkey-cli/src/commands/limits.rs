//! The flags of every command that sets rate limits and a quota.

use clap::Args;
use wardkey::{Quota, RateLimit};

#[derive(Args)]
pub(crate) struct Limits {
    /// Such as 60/min or 5/10s; repeat for more
    #[arg(long = "rate-limit", value_name = "LIMIT")]
    pub(super) rate_limits: Vec<RateLimit>,
    /// Such as 10000/month, 500/day or 1000/total
    #[arg(long)]
    pub(super) quota: Option<Quota>,
}

#[derive(Args)]
pub(crate) struct LimitChanges {
    #[command(flatten)]
    limits: Limits,
    /// Remove all rate limits
    #[arg(long, conflicts_with = "rate_limits")]
    no_rate_limit: bool,
    /// Remove the quota
    #[arg(long, conflicts_with = "quota")]
    no_quota: bool,
}

impl LimitChanges {
    /// The rate limits that replace the present ones, if the flags name any.
    pub(super) fn rate_limits(&self) -> Option<&[RateLimit]> {
        let limits = &self.limits.rate_limits[..];
        (self.no_rate_limit || !limits.is_empty()).then_some(limits)
    }

    pub(super) fn quota(&self) -> Option<Quota> {
        self.limits.quota
    }

    pub(super) fn removes_quota(&self) -> bool {
        self.no_quota
    }
}

/// Applies [`Limits`] to a builder that has `rate_limit` and `quota`.
macro_rules! with_limits {
    ($new:expr, $limits:expr) => {{
        let mut new = $new;
        for limit in &$limits.rate_limits {
            new = new.rate_limit(limit);
        }
        match $limits.quota {
            Some(quota) => new.quota(quota),
            None => new,
        }
    }};
}

/// Applies [`LimitChanges`] to a patch that has `rate_limits`, `quota` and `no_quota`.
macro_rules! with_limit_changes {
    ($patch:expr, $changes:expr) => {{
        let mut patch = $patch;
        if let Some(limits) = $changes.rate_limits() {
            patch = patch.rate_limits(limits);
        }
        match $changes.quota() {
            Some(quota) => patch.quota(quota),
            None if $changes.removes_quota() => patch.no_quota(),
            None => patch,
        }
    }};
}

pub(super) use {with_limit_changes, with_limits};
