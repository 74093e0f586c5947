use std::fmt::Display;

use serde::{Deserialize, Serialize};
use wardkey_core::store::PlanRow;
use wardkey_core::{PlanName, Quota, RateLimit, Scope, ScopeSet, Timestamp};

use crate::Error;
use crate::input::{Mistake, given};

/// A named set of limits for owners. Each owner on the plan is counted separately.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Plan {
    /// The plan's unique name.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub name: PlanName,
    /// Each owner's rate limits, which must all hold.
    #[cfg_attr(feature = "openapi", schema(value_type = Vec<crate::schema::RateLimit>))]
    pub rate_limits: Vec<RateLimit>,
    /// Each owner's budget.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<crate::schema::Quota>))]
    pub quota: Option<Quota>,
    /// The most active keys that an owner may make, in place of the policy's.
    pub max_active_keys: Option<u32>,
    /// The scopes that an owner may give a key, besides the policy's.
    #[cfg_attr(feature = "openapi", schema(value_type = Vec<String>))]
    pub scopes: ScopeSet,
    /// When the plan was added.
    #[cfg_attr(feature = "openapi", schema(value_type = String, format = DateTime))]
    pub created_at: Timestamp,
}

impl Plan {
    pub(super) fn from_row(row: PlanRow) -> Self {
        Self {
            name: row.name,
            rate_limits: row.limits.rate_limits,
            quota: row.limits.quota,
            max_active_keys: row.max_active_keys,
            scopes: row.scopes,
            created_at: row.created_at,
        }
    }
}

/// A plan to add. Setters take typed values or their text. Text that does not parse is reported by
/// `create`.
///
/// # Examples
///
/// ```
/// use wardkey_manage::NewPlan;
///
/// # async fn example(manager: wardkey_manage::Manager) -> Result<(), wardkey_manage::Error> {
/// // The plan named `default` applies to every owner who has no other.
/// manager.plans().create(NewPlan::new("default").quota("1000/month")).await?;
///
/// let pro = NewPlan::new("pro").rate_limit("600/min").quota("1000000/month").max_active_keys(50);
/// manager.plans().create(pro).await?;
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, Default, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[must_use]
pub struct NewPlan {
    /// The plan's unique name. `default` applies to every owner who has no other plan.
    #[cfg_attr(feature = "openapi", schema(pattern = "^[a-z0-9][a-z0-9._-]{0,63}$"))]
    name: String,
    /// Each owner's rate limits, which must all hold.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<Vec<crate::schema::RateLimit>>, max_items = 8))]
    rate_limits: Option<Vec<RateLimit>>,
    /// Each owner's budget.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<crate::schema::Quota>))]
    quota: Option<Quota>,
    /// The most active keys that an owner may make; the policy's unless given.
    max_active_keys: Option<u32>,
    /// The scopes that an owner may give a key, besides the policy's.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<Vec<String>>, max_items = 64))]
    scopes: Option<Vec<Scope>>,
    #[serde(skip)]
    mistake: Mistake,
}

impl NewPlan {
    /// A plan that limits and offers nothing.
    pub fn new(name: impl Display) -> Self {
        Self {
            name: name.to_string(),
            ..Self::default()
        }
    }

    /// Adds a rate limit for each owner, such as `"600/min"`.
    pub fn rate_limit(mut self, limit: impl Display) -> Self {
        let limit: Option<RateLimit> = self.mistake.parse("rateLimits", limit);
        self.rate_limits.get_or_insert_default().extend(limit);
        self
    }

    /// Sets a quota for each owner, such as `"10000/month"`.
    pub fn quota(mut self, quota: impl Display) -> Self {
        self.quota = self.mistake.parse("quota", quota);
        self
    }

    /// Sets the most active keys that an owner may make, in place of the policy's.
    pub fn max_active_keys(self, cap: u32) -> Self {
        Self {
            max_active_keys: Some(cap),
            ..self
        }
    }

    /// Lets an owner give their keys this scope.
    pub fn scope(mut self, scope: impl Display) -> Self {
        let scope: Option<Scope> = self.mistake.parse("scopes", scope);
        self.scopes.get_or_insert_default().extend(scope);
        self
    }

    /// The name, and the patch that turns an empty plan into this one.
    pub(super) fn into_parts(self) -> Result<(PlanName, PlanPatch), Error> {
        let name = self.name.parse();
        let name = name.map_err(|error| Error::invalid("name", error))?;
        crate::input::refuse_secret("name", &self.name)?;
        let patch = PlanPatch {
            rate_limits: Some(self.rate_limits),
            quota: Some(self.quota),
            max_active_keys: Some(self.max_active_keys),
            scopes: Some(self.scopes.map(ScopeSet::from_iter)),
            mistake: self.mistake,
        };
        Ok((name, patch))
    }
}

/// Changes to a plan. A field that is not set keeps its value. In JSON, null clears a field.
///
/// # Examples
///
/// ```
/// use wardkey_manage::PlanPatch;
///
/// # async fn example(manager: wardkey_manage::Manager) -> Result<(), wardkey_manage::Error> {
/// // Every owner on the plan gets the new quota. What they have spent stays spent.
/// let plan = manager.plans().update("pro", PlanPatch::new().quota("2000000/month")).await?;
/// assert_eq!(plan.quota, Some("2000000/month".parse()?));
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, Default, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[must_use]
pub struct PlanPatch {
    /// Each owner's rate limits, which must all hold.
    #[serde(default, deserialize_with = "given")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<Vec<crate::schema::RateLimit>>, max_items = 8))]
    pub(super) rate_limits: Option<Option<Vec<RateLimit>>>,
    /// Each owner's budget. What is spent stays spent.
    #[serde(default, deserialize_with = "given")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<crate::schema::Quota>))]
    pub(super) quota: Option<Option<Quota>>,
    /// The most active keys that an owner may make; null is the policy's.
    #[serde(default, deserialize_with = "given")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<u32>))]
    pub(super) max_active_keys: Option<Option<u32>>,
    /// The scopes that an owner may give a key, besides the policy's.
    #[serde(default, deserialize_with = "given")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<Vec<String>>, max_items = 64))]
    pub(super) scopes: Option<Option<ScopeSet>>,
    #[serde(skip)]
    pub(super) mistake: Mistake,
}

impl PlanPatch {
    /// A patch that changes nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Replaces the plan's rate limits, such as with `["600/min"]`. What is spent stays spent.
    pub fn rate_limits(mut self, limits: impl IntoIterator<Item: Display>) -> Self {
        self.rate_limits = Some(Some(self.mistake.parse_all("rateLimits", limits)));
        self
    }

    /// Replaces the plan's quota, such as with `"10000/month"`. What is spent stays spent.
    pub fn quota(mut self, quota: impl Display) -> Self {
        self.quota = Some(self.mistake.parse("quota", quota));
        self
    }

    /// Removes the plan's quota.
    pub fn no_quota(self) -> Self {
        Self {
            quota: Some(None),
            ..self
        }
    }

    /// Sets the most active keys that an owner may make. With `None`, the policy's cap applies.
    pub fn max_active_keys(self, cap: impl Into<Option<u32>>) -> Self {
        Self {
            max_active_keys: Some(cap.into()),
            ..self
        }
    }

    /// Replaces the scopes that the plan offers. Keys keep those that they have.
    pub fn scopes(mut self, scopes: impl IntoIterator<Item: Display>) -> Self {
        self.scopes = Some(Some(self.mistake.parse_all("scopes", scopes)));
        self
    }
}
