use std::fmt::Display;

use serde::{Deserialize, Serialize};
use wardkey_core::internal::LevelStatusExt;
use wardkey_core::store::AgentRow;
use wardkey_core::{
    AgentId, Grants, KeyId, Level, LevelStatus, Limits, OwnerId, Quota, RateLimit, Secret,
    ServiceName, Timestamp,
};

use crate::input::{Mistake, given};
use crate::limits::HasQuota;

/// An agent: a program with keys of its own, held to the services it is granted.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Agent {
    /// The agent's public id.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub id: AgentId,
    /// The agent's label, for people.
    pub name: String,
    /// Who owns the agent.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub owner: OwnerId,
    /// The services that the agent may reach.
    #[cfg_attr(feature = "openapi", schema(value_type = Vec<String>))]
    pub services: Grants,
    /// Whether the agent's keys work.
    pub enabled: bool,
    /// When the agent was created.
    #[cfg_attr(feature = "openapi", schema(value_type = String, format = DateTime))]
    pub created_at: Timestamp,
    /// When the agent was last changed, or else when it was created.
    #[cfg_attr(feature = "openapi", schema(value_type = String, format = DateTime))]
    pub updated_at: Timestamp,
    /// When a request with one of the agent's keys was last admitted.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>, format = DateTime))]
    pub last_used_at: Option<Timestamp>,
    /// When the agent was retired for good.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>, format = DateTime))]
    pub retired_at: Option<Timestamp>,
    /// The rate limits that all the agent's keys share.
    #[cfg_attr(feature = "openapi", schema(value_type = Vec<crate::schema::RateLimit>))]
    pub rate_limits: Vec<RateLimit>,
    /// The budget that all the agent's keys share.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<crate::schema::Quota>))]
    pub quota: Option<Quota>,
    /// The units of quota left in this period. Blocks that busy nodes hold count as spent.
    pub quota_remaining: Option<u64>,
    /// The units by which costs that were known afterwards have exceeded the quota.
    pub quota_overdraft: Option<u64>,
    /// When the quota starts afresh.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>, format = DateTime))]
    pub quota_resets_at: Option<Timestamp>,
}

impl Agent {
    pub(crate) fn from_row(row: AgentRow) -> Self {
        Self {
            id: row.id,
            name: row.name,
            owner: row.owner,
            services: row.services,
            enabled: row.enabled,
            created_at: row.created_at,
            updated_at: row.updated_at,
            last_used_at: row.last_used_at,
            retired_at: row.retired_at,
            rate_limits: row.limits.rate_limits,
            quota: row.limits.quota,
            quota_remaining: None,
            quota_overdraft: None,
            quota_resets_at: None,
        }
    }
}

impl HasQuota for Agent {
    fn level(&self) -> LevelStatus {
        let limits = Limits::new(Vec::new(), self.quota);
        LevelStatus::new(Level::Agent, self.id.as_str(), &limits)
    }

    fn show_left(&mut self, level: &LevelStatus) {
        self.quota_remaining = level.quota_remaining;
        self.quota_overdraft = level.quota_overdraft;
        self.quota_resets_at = level.quota_resets_at;
    }
}

/// A new agent with its first key. Serialising it writes the secret as `key`; `Debug` does not
/// show it.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
pub struct IssuedAgent {
    #[serde(flatten)]
    pub(super) agent: Agent,
    /// The id of the agent's first key.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub(super) key_id: KeyId,
    /// The secret of the agent's first key. It is never shown again.
    #[serde(rename = "key", serialize_with = "crate::keys::expose")]
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub(super) secret: Secret,
}

impl IssuedAgent {
    /// The agent's public id.
    pub fn id(&self) -> &AgentId {
        &self.agent.id
    }

    /// The agent as it is stored.
    pub fn agent(&self) -> &Agent {
        &self.agent
    }

    /// The id of the agent's first key.
    pub fn key_id(&self) -> &KeyId {
        &self.key_id
    }

    /// The secret to hand to the agent.
    pub fn secret(&self) -> &Secret {
        &self.secret
    }
}

/// An agent to create. Setters take typed values or their text. Text that does not parse is
/// reported by `create`.
///
/// # Examples
///
/// ```
/// use wardkey_manage::NewAgent;
///
/// # async fn example(manager: wardkey_manage::Manager) -> Result<(), wardkey_manage::Error> {
/// // The service `reports` must exist. All of the agent's keys share the quota.
/// let new = NewAgent::new("ada", "report-writer").service("reports").quota("10000/month");
/// let issued = manager.agents().create(new).await?;
/// println!("Shown only once: {}", issued.secret().expose());
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, Default, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[must_use]
pub struct NewAgent {
    /// The agent's label, for people. The agent's first key gets the same.
    #[cfg_attr(feature = "openapi", schema(min_length = 1, max_length = 100))]
    pub(super) name: String,
    /// The owner; the caller unless given.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub(super) owner: Option<OwnerId>,
    /// The services to grant.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<Vec<String>>, max_items = 1000))]
    pub(super) services: Option<Vec<ServiceName>>,
    /// The rate limits that all the agent's keys share.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<Vec<crate::schema::RateLimit>>, max_items = 8))]
    pub(super) rate_limits: Option<Vec<RateLimit>>,
    /// The budget that all the agent's keys share.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<crate::schema::Quota>))]
    pub(super) quota: Option<Quota>,
    #[serde(skip)]
    pub(super) mistake: Mistake,
}

impl NewAgent {
    /// An agent for `owner`, with no grants.
    pub fn new(owner: impl Display, name: impl Into<String>) -> Self {
        let mut new = Self::named(name);
        new.owner = new.mistake.parse("owner", owner);
        new
    }

    /// An agent that the caller will own, with no grants.
    pub fn named(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            ..Self::default()
        }
    }

    /// Grants a service, which must exist.
    pub fn service(mut self, name: impl Display) -> Self {
        let name: Option<ServiceName> = self.mistake.parse("services", name);
        self.services.get_or_insert_default().extend(name);
        self
    }

    /// Adds a rate limit that all the agent's keys share, such as `"600/min"`.
    pub fn rate_limit(mut self, limit: impl Display) -> Self {
        let limit: Option<RateLimit> = self.mistake.parse("rateLimits", limit);
        self.rate_limits.get_or_insert_default().extend(limit);
        self
    }

    /// Sets a quota that all the agent's keys share, such as `"10000/month"`.
    pub fn quota(mut self, quota: impl Display) -> Self {
        self.quota = self.mistake.parse("quota", quota);
        self
    }
}

/// Changes to an agent. A field that is not set keeps its value.
///
/// # Examples
///
/// ```
/// use wardkey_manage::AgentPatch;
///
/// # async fn example(manager: wardkey_manage::Manager, id: &str)
/// # -> Result<(), wardkey_manage::Error> {
/// // The list replaces all of the agent's grants.
/// let agent = manager.agents().update(id, AgentPatch::new().services(["reports"])).await?;
/// assert!(agent.services.permit("billing").is_none());
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, Default, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[must_use]
pub struct AgentPatch {
    /// The agent's label, for people.
    #[serde(default, deserialize_with = "given")]
    #[cfg_attr(
        feature = "openapi",
        schema(nullable = false, min_length = 1, max_length = 100)
    )]
    pub(super) name: Option<String>,
    /// Whether the agent's keys work.
    #[serde(default, deserialize_with = "given")]
    #[cfg_attr(feature = "openapi", schema(nullable = false))]
    pub(super) enabled: Option<bool>,
    /// All the services that the agent may reach; null is none.
    #[serde(default, deserialize_with = "given")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<Vec<String>>, max_items = 1000))]
    pub(super) services: Option<Option<Grants>>,
    /// The rate limits that all the agent's keys share; null is none.
    #[serde(default, deserialize_with = "given")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<Vec<crate::schema::RateLimit>>, max_items = 8))]
    pub(super) rate_limits: Option<Option<Vec<RateLimit>>>,
    /// The budget that all the agent's keys share; null is none. What is spent stays spent.
    #[serde(default, deserialize_with = "given")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<crate::schema::Quota>))]
    pub(super) quota: Option<Option<Quota>>,
    #[serde(skip)]
    pub(super) mistake: Mistake,
}

impl AgentPatch {
    /// A patch that changes nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Renames the agent.
    pub fn name(self, name: impl Into<String>) -> Self {
        Self {
            name: Some(name.into()),
            ..self
        }
    }

    /// Switches all the agent's keys on or off.
    pub fn enabled(self, enabled: bool) -> Self {
        Self {
            enabled: Some(enabled),
            ..self
        }
    }

    /// Replaces the agent's grants.
    pub fn services(mut self, names: impl IntoIterator<Item: Display>) -> Self {
        self.services = Some(Some(self.mistake.parse_all("services", names)));
        self
    }

    /// Replaces the agent's rate limits, such as with `["600/min"]`. What is spent stays spent.
    pub fn rate_limits(mut self, limits: impl IntoIterator<Item: Display>) -> Self {
        self.rate_limits = Some(Some(self.mistake.parse_all("rateLimits", limits)));
        self
    }

    /// Replaces the agent's quota, such as with `"10000/month"`. What is spent stays spent.
    pub fn quota(mut self, quota: impl Display) -> Self {
        self.quota = Some(self.mistake.parse("quota", quota));
        self
    }

    /// Removes the agent's quota.
    pub fn no_quota(self) -> Self {
        Self {
            quota: Some(None),
            ..self
        }
    }
}

/// Which agents to list. The default is all that the caller can see.
///
/// ```
/// use wardkey_manage::{AgentFilter, PageRequest};
///
/// # async fn example(manager: wardkey_manage::Manager) -> Result<(), wardkey_manage::Error> {
/// let granted = AgentFilter::default().service("reports");
/// let page = manager.agents().list(granted, PageRequest::default()).await?;
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, Default, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::IntoParams), into_params(parameter_in = Query))]
#[serde(deny_unknown_fields)]
#[must_use]
pub struct AgentFilter {
    /// Only this owner's agents.
    #[cfg_attr(feature = "openapi", param(value_type = Option<String>))]
    pub(super) owner: Option<OwnerId>,
    /// Only agents granted this service.
    #[cfg_attr(feature = "openapi", param(value_type = Option<String>))]
    pub(super) service: Option<ServiceName>,
    #[serde(skip)]
    pub(super) mistake: Mistake,
}

impl AgentFilter {
    /// Lists only this owner's agents.
    pub fn owner(mut self, owner: impl Display) -> Self {
        self.owner = self.mistake.parse("owner", owner);
        self
    }

    /// Lists only agents granted this service.
    pub fn service(mut self, name: impl Display) -> Self {
        self.service = self.mistake.parse("service", name);
        self
    }
}
