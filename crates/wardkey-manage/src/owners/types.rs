use std::fmt::Display;

use serde::{Deserialize, Serialize};
use wardkey_core::internal::LevelStatusExt;
use wardkey_core::store::OwnerRow;
use wardkey_core::{Level, LevelStatus, Limits, OwnerId, PlanName, Quota, RateLimit, Timestamp};

use crate::input::{Mistake, given};
use crate::limits::HasQuota;
use crate::{Agent, AuditEntry, Key, Service};

/// A user or organisation that owns keys. An owner is added with their first key, agent or service.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Owner {
    /// The owner's id in the host application.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub id: OwnerId,
    /// The owner's contact address.
    pub email: Option<String>,
    /// Whether all the owner's credentials are refused.
    pub suspended: bool,
    /// When the owner was first used.
    #[cfg_attr(feature = "openapi", schema(value_type = String, format = DateTime))]
    pub created_at: Timestamp,
    /// The plan that the owner was given. With none, `default` applies if it exists.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub plan: Option<PlanName>,
    /// The rate limits that are set on the owner. If there are any, they replace the plan's.
    #[cfg_attr(feature = "openapi", schema(value_type = Vec<crate::schema::RateLimit>))]
    pub rate_limits: Vec<RateLimit>,
    /// The quota that is set on the owner, which replaces the plan's.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<crate::schema::Quota>))]
    pub quota: Option<Quota>,
    /// The rate limits that hold: the owner's own, or else the plan's.
    #[cfg_attr(feature = "openapi", schema(value_type = Vec<crate::schema::RateLimit>))]
    pub effective_rate_limits: Vec<RateLimit>,
    /// The quota that holds: the owner's own, or else the plan's.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<crate::schema::Quota>))]
    pub effective_quota: Option<Quota>,
    /// The units of quota left in this period. Blocks that busy nodes hold count as spent.
    pub quota_remaining: Option<u64>,
    /// The units by which costs that were known afterwards have exceeded the quota.
    pub quota_overdraft: Option<u64>,
    /// When the quota starts afresh.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>, format = DateTime))]
    pub quota_resets_at: Option<Timestamp>,
}

impl Owner {
    pub(super) fn from_row(row: OwnerRow) -> Self {
        let effective = row.limits.effective();
        Self {
            id: row.id,
            email: row.email,
            suspended: row.suspended,
            created_at: row.created_at,
            plan: row.limits.plan,
            rate_limits: row.limits.own.rate_limits,
            quota: row.limits.own.quota,
            effective_rate_limits: effective.rate_limits,
            effective_quota: effective.quota,
            quota_remaining: None,
            quota_overdraft: None,
            quota_resets_at: None,
        }
    }
}

impl HasQuota for Owner {
    fn level(&self) -> LevelStatus {
        let limits = Limits::new(Vec::new(), self.effective_quota);
        LevelStatus::new(Level::Owner, self.id.as_str(), &limits)
    }

    fn show_left(&mut self, level: &LevelStatus) {
        self.quota_remaining = level.quota_remaining;
        self.quota_overdraft = level.quota_overdraft;
        self.quota_resets_at = level.quota_resets_at;
    }
}

/// All that is held on an owner, up to the newest 1,000 of each kind.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct OwnerData {
    /// The owner that the data is about.
    #[serde(flatten)]
    pub owner: Owner,
    /// The owner's keys, with usage totals.
    pub keys: Vec<Key>,
    /// The owner's agents.
    pub agents: Vec<Agent>,
    /// The owner's services.
    pub services: Vec<Service>,
    /// The audit trail of the owner's data.
    pub audit: Vec<AuditEntry>,
    /// Whether the lists of keys, agents, services and audit entries are complete. If not, page
    /// through the lists with an owner filter.
    pub complete: bool,
}

/// Changes to an owner. A field that is not set keeps its value. In JSON, null clears a field.
///
/// # Examples
///
/// ```
/// use wardkey_manage::OwnerPatch;
///
/// # async fn example(manager: wardkey_manage::Manager) -> Result<(), wardkey_manage::Error> {
/// // Add Ada if she is not stored yet. Her own quota replaces that of the plan.
/// let patch = OwnerPatch::new().plan("pro").quota("5000/day").create(true);
/// let ada = manager.owners().update("ada", patch).await?;
/// assert_eq!(ada.effective_quota, Some("5000/day".parse()?));
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, Default, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[must_use]
pub struct OwnerPatch {
    /// The owner's contact address.
    #[serde(default, deserialize_with = "given")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>, max_length = 254))]
    pub(super) email: Option<Option<String>>,
    /// Whether all the owner's credentials are refused.
    #[serde(default, deserialize_with = "given")]
    #[cfg_attr(feature = "openapi", schema(nullable = false))]
    pub(super) suspended: Option<bool>,
    /// The name of the owner's plan; null is `default`. What is spent stays spent.
    #[serde(default, deserialize_with = "given")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub(super) plan: Option<Option<PlanName>>,
    /// Rate limits in place of the plan's; null or none is the plan's.
    #[serde(default, deserialize_with = "given")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<Vec<crate::schema::RateLimit>>, max_items = 8))]
    pub(super) rate_limits: Option<Option<Vec<RateLimit>>>,
    /// A quota in place of the plan's; null is the plan's.
    #[serde(default, deserialize_with = "given")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<crate::schema::Quota>))]
    pub(super) quota: Option<Option<Quota>>,
    #[serde(skip)]
    pub(super) create: bool,
    #[serde(skip)]
    pub(super) mistake: Mistake,
}

impl OwnerPatch {
    /// A patch that changes nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets or clears the owner's email.
    pub fn email<'a>(self, email: impl Into<Option<&'a str>>) -> Self {
        Self {
            email: Some(email.into().map(Into::into)),
            ..self
        }
    }

    /// Suspends or resumes the owner.
    pub fn suspended(self, suspended: bool) -> Self {
        Self {
            suspended: Some(suspended),
            ..self
        }
    }

    /// Puts the owner on a plan, which must exist. What is spent stays spent.
    pub fn plan(mut self, name: impl Display) -> Self {
        self.plan = Some(self.mistake.parse("plan", name));
        self
    }

    /// Takes the owner off their plan, so that `default` applies if it exists.
    pub fn no_plan(self) -> Self {
        Self {
            plan: Some(None),
            ..self
        }
    }

    /// Replaces the owner's own rate limits, such as with `["600/min"]`. What is spent stays spent.
    pub fn rate_limits(mut self, limits: impl IntoIterator<Item: Display>) -> Self {
        self.rate_limits = Some(Some(self.mistake.parse_all("rateLimits", limits)));
        self
    }

    /// Replaces the owner's own quota, such as with `"10000/month"`. What is spent stays spent.
    pub fn quota(mut self, quota: impl Display) -> Self {
        self.quota = Some(self.mistake.parse("quota", quota));
        self
    }

    /// Removes the owner's own quota.
    pub fn no_quota(self) -> Self {
        Self {
            quota: Some(None),
            ..self
        }
    }

    /// Sets whether to add the owner if they are not stored yet.
    pub fn create(self, create: bool) -> Self {
        Self { create, ..self }
    }
}
