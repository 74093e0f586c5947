//! The levels that limit a request, and the limits of one level.

use std::fmt;

use serde::{Deserialize, Serialize};
use wardkey_scope::text_type;

use crate::{Digest, KeyId, Quota, RateLimit};

/// What a limit belongs to: a key, an agent, an owner or a route. A request must pass the limits of
/// every level.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Level {
    /// The caller's key, or a key that it was delegated from.
    Key,
    /// The agent that holds the key.
    Agent,
    /// The owner, whose keys, agents and tokens all share these limits.
    Owner,
    /// One route, which counts each owner's requests separately.
    Route,
}

impl Level {
    /// The level's name in JSON, such as `owner`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Key => "key",
            Self::Agent => "agent",
            Self::Owner => "owner",
            Self::Route => "route",
        }
    }

    /// The id of the counter for the agent, owner or route that has this name.
    ///
    /// The storage traits count quotas, rate limits and usage under a [`KeyId`]. A key's counter
    /// is its own id. The counter of any other level is made from a digest, so that it fits the
    /// type and does not give the name away.
    pub fn counter(self, name: impl AsRef<str>) -> KeyId {
        let name = name.as_ref();
        if self == Self::Key {
            return KeyId::unchecked(name);
        }
        let digest = Digest::of(name);
        let half = digest.as_bytes().first_chunk().copied().unwrap_or_default();
        KeyId::unchecked(&format!("{self}:{:032x}", u128::from_be_bytes(half)))
    }

    /// The level that a [`counter`](Self::counter) belongs to.
    pub fn of_counter(counter: &KeyId) -> Self {
        match counter.as_str().split_once(':') {
            Some(("agent", digest)) if digest.len() == 32 => Self::Agent,
            Some(("owner", digest)) if digest.len() == 32 => Self::Owner,
            Some(("route", digest)) if digest.len() == 32 => Self::Route,
            _ => Self::Key,
        }
    }
}

impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// The rate limits and the quota of one level. The default limits nothing.
///
/// ```
/// use wardkey_core::{Digest, KeyRecord, Limits, RateLimit};
///
/// let mut record = KeyRecord::new(Digest::of("the key"), "key_1".parse()?, "ada".parse()?);
///
/// // All of the owner's keys share these limits.
/// let quota = "10000/month".parse()?;
/// record.owner_limits.own = Limits::new(vec![RateLimit::per_minute(600)], Some(quota));
/// assert_eq!(record.owner_limits.effective().quota, Some(quota));
/// # Ok::<(), wardkey_core::InvalidValue>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct Limits {
    /// The level's rate limits, which must all hold.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub rate_limits: Vec<RateLimit>,
    /// The level's quota, if it has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub quota: Option<Quota>,
}

impl Limits {
    /// Creates a level's limits from its rate limits and its quota.
    pub fn new(rate_limits: Vec<RateLimit>, quota: Option<Quota>) -> Self {
        Self { rate_limits, quota }
    }

    /// Whether there is neither a rate limit nor a quota.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.rate_limits.is_empty() && self.quota.is_none()
    }
}

text_type! {
    /// The unique name of a plan: up to 64 of `a-z`, `0-9`, `-`, `_` and `.`, starting with a
    /// letter or digit.
    PlanName, "plan name", check_plan_name
}

impl PlanName {
    /// The name of the plan that applies to every owner who has no other.
    pub const DEFAULT: Self = Self(wardkey_scope::internal::SmolStr::new_static("default"));
}

fn check_plan_name(text: &str) -> Result<(), &'static str> {
    let is_plain = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit();
    let is_valid = text.len() <= 64
        && text.bytes().next().is_some_and(is_plain)
        && text.bytes().all(|b| is_plain(b) || b"-_.".contains(&b));
    if is_valid {
        Ok(())
    } else {
        Err("use up to 64 of a-z, 0-9, `-`, `_` and `.`, and start with a letter or digit")
    }
}

/// An owner's own limits, and those of their plan.
///
/// ```
/// use wardkey_core::{Limits, OwnerLimits, RateLimit};
///
/// let mut limits = OwnerLimits::default();
/// limits.of_plan = Limits::new(vec![RateLimit::per_minute(60)], Some("1000/month".parse()?));
/// limits.own.quota = Some("5000/month".parse()?);
///
/// // The owner's quota replaces the plan's. The plan's rate limit still applies.
/// let effective = limits.effective();
/// assert_eq!(effective.quota, limits.own.quota);
/// assert_eq!(effective.rate_limits, limits.of_plan.rate_limits);
/// # Ok::<(), wardkey_core::InvalidValue>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct OwnerLimits {
    /// The limits that are set on the owner.
    pub own: Limits,
    /// The plan that the owner was given. With none, [`PlanName::DEFAULT`] applies if it exists.
    pub plan: Option<PlanName>,
    /// The limits of the plan that applies.
    pub of_plan: Limits,
}

impl OwnerLimits {
    /// The limits that apply to the owner. The owner's own rate limits replace all of the plan's,
    /// and the owner's own quota replaces the plan's quota.
    pub fn effective(&self) -> Limits {
        let (rate_limits, quota) = self.own.over(&self.of_plan);
        Limits::new(rate_limits.to_vec(), quota)
    }

    /// Whether the owner has no plan and no limits.
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}

/// What Wardkey's other crates do with [`Limits`].
pub trait LimitsExt {
    /// An owner's limits, with those of `plan` in place of each kind that the owner lacks.
    fn over<'a>(&'a self, plan: &'a Self) -> (&'a [RateLimit], Option<Quota>);
}

impl LimitsExt for Limits {
    #[inline]
    fn over<'a>(&'a self, plan: &'a Self) -> (&'a [RateLimit], Option<Quota>) {
        let rate_limits = if self.rate_limits.is_empty() {
            &plan.rate_limits
        } else {
            &self.rate_limits
        };
        (rate_limits, self.quota.or(plan.quota))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Stored quotas are filed under this id, so it must never change.
    #[test]
    fn an_owners_counter_is_half_the_sha_256_of_their_id() {
        assert_eq!(
            Level::Owner.counter("abc"),
            "owner:ba7816bf8f01cfea414140de5dae2223"
        );
    }

    #[test]
    fn a_counter_is_a_valid_id_that_tells_its_level() {
        for level in [Level::Key, Level::Agent, Level::Owner, Level::Route] {
            let counter: KeyId = level.counter("owner:1").as_str().parse().unwrap();
            assert_eq!(Level::of_counter(&counter), level);
        }
    }
}
