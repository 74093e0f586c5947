use std::fmt::Display;
use std::time::Duration;

use serde::Deserialize;
use serde_json::{Value, json};
use wardkey_core::store::KeySettings;
use wardkey_core::{
    AgentId, KeyPrefix, Metadata, Network, OwnerId, Quota, RateLimit, Scope, Timestamp,
};

use super::confinement::{Confinement, reserved_scopes};
use super::strictness::earlier;
use crate::input::{self, Mistake, given};
use crate::{Error, Policy};

/// A key to create. Setters take typed values or their text. Text that does not parse is reported
/// by `create`.
///
/// # Examples
///
/// ```
/// use std::time::Duration;
///
/// use wardkey_manage::NewKey;
///
/// # async fn example(manager: wardkey_manage::Manager) -> Result<(), wardkey_manage::Error> {
/// let new = NewKey::new("ada", "laptop")
///     .scope("reports:read")
///     .rate_limit("60/min")
///     .expires_in(Duration::from_secs(30 * 86_400));
/// let issued = manager.keys().create(new).await?;
/// println!("Shown only once: {}", issued.secret().expose());
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, Default, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[must_use]
pub struct NewKey {
    /// A label for people.
    #[cfg_attr(feature = "openapi", schema(min_length = 1, max_length = 100))]
    name: String,
    /// The owner; the caller unless given.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub(super) owner: Option<OwnerId>,
    /// The agent that will hold the key.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub(super) agent_id: Option<AgentId>,
    /// The start of the key's secrets; `wk`, or `agt` for an agent, unless given.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>, pattern = "^[a-z][a-z0-9_]{0,15}$"))]
    pub(super) prefix: Option<KeyPrefix>,
    /// The key's rights.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<Vec<String>>, max_items = 64))]
    scopes: Option<Vec<Scope>>,
    /// The key's rate limits, which must all hold. An owner who gives none gets the policy's.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<Vec<crate::schema::RateLimit>>, max_items = 8))]
    rate_limits: Option<Vec<RateLimit>>,
    /// The key's budget.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<crate::schema::Quota>))]
    quota: Option<Quota>,
    /// Where the key may be used from: null is anywhere, and an empty list nowhere.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<Vec<String>>, max_items = 64))]
    allowed_ips: Option<Vec<Network>>,
    /// When the key expires; null is never.
    #[serde(default, deserialize_with = "given")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>, format = DateTime))]
    expires_at: Option<Option<Timestamp>>,
    /// In how many days the key expires; 0 is never.
    expires_in_days: Option<u64>,
    /// The host's data: up to 4,096 bytes of JSON.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<Object>))]
    metadata: Option<Metadata>,
    #[serde(skip)]
    expires_in: Option<Duration>,
    #[serde(skip)]
    mistake: Mistake,
}

impl NewKey {
    /// A key for `owner`, with no scopes and no limits.
    pub fn new(owner: impl Display, name: impl Into<String>) -> Self {
        let mut new = Self::named(name);
        new.owner = new.mistake.parse("owner", owner);
        new
    }

    /// A key for the caller, or for the owner of its [`agent`](Self::agent).
    pub fn named(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            ..Self::default()
        }
    }

    /// Gives the key to an agent, whose grants it will carry.
    pub fn agent(mut self, id: impl Display) -> Self {
        self.agent_id = self.mistake.parse("agentId", id);
        self
    }

    /// Sets the start of the key's secrets, such as `acme_live`.
    pub fn prefix(mut self, prefix: impl Display) -> Self {
        self.prefix = self.mistake.parse("prefix", prefix);
        self
    }

    /// Adds a scope to the key.
    pub fn scope(mut self, scope: impl Display) -> Self {
        self.scopes
            .get_or_insert_default()
            .extend(self.mistake.parse::<Scope>("scopes", scope));
        self
    }

    /// Adds a rate limit, such as `"60/min"`.
    pub fn rate_limit(mut self, limit: impl Display) -> Self {
        let limit: Option<RateLimit> = self.mistake.parse("rateLimits", limit);
        self.rate_limits.get_or_insert_default().extend(limit);
        self
    }

    /// Sets the key's quota, such as `"10000/month"`.
    pub fn quota(mut self, quota: impl Display) -> Self {
        self.quota = self.mistake.parse("quota", quota);
        self
    }

    /// Adds an address or CIDR range that the key may be used from. With none, the key works
    /// anywhere.
    pub fn allow_ip(mut self, network: impl Display) -> Self {
        let network: Option<Network> = self.mistake.parse("allowedIps", network);
        self.allowed_ips.get_or_insert_default().extend(network);
        self
    }

    /// Sets when the key expires. `None` is never.
    pub fn expires_at(self, at: impl Into<Option<Timestamp>>) -> Self {
        Self {
            expires_at: Some(at.into()),
            expires_in: None,
            expires_in_days: None,
            ..self
        }
    }

    /// Sets how long the key lives.
    pub fn expires_in(self, life: Duration) -> Self {
        Self {
            expires_at: None,
            expires_in: Some(life),
            expires_in_days: None,
            ..self
        }
    }

    /// Adds a field to the key's metadata.
    pub fn metadata(mut self, name: impl Into<String>, value: impl Into<Value>) -> Self {
        self.metadata
            .get_or_insert_default()
            .insert(name.into(), value.into());
        self
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        self.mistake.check()
    }

    /// All that is asked for, to tell a repeat of this request from another.
    pub(super) fn as_request(&self) -> Value {
        json!({
            "create": self.name,
            "owner": self.owner,
            "agentId": self.agent_id,
            "prefix": self.prefix,
            "scopes": self.scopes,
            "rateLimits": self.rate_limits,
            "quota": self.quota,
            "allowedIps": self.allowed_ips,
            "expiresAt": self.expires_at.map(|at| [at]),
            "expiresInDays": self.expires_in_days,
            "expiresIn": self.expires_in,
            "metadata": self.metadata,
        })
    }

    /// The settings, with the defaults of `policy` for what was not given. A key with a `wardkey:`
    /// scope takes the expiry and networks that were not given from the key that makes it.
    pub(super) fn settings(
        self,
        policy: Option<&Policy>,
        confinement: &Confinement,
        now: Timestamp,
    ) -> Result<KeySettings, Error> {
        let mut settings = KeySettings::named(input::name(&self.name)?);
        let asked = match self.expires_in {
            Some(life) => Some(Some(expiry_after(now, Some(life), "expiresAt")?)),
            None => expiry(self.expires_at, self.expires_in_days, now)?,
        };
        if asked.flatten().is_some_and(|at| at <= now) {
            return Err(Error::invalid(
                "expiresAt",
                "the expiry must be in the future",
            ));
        }
        let longest = policy.and_then(|policy| policy.max_lifetime);
        settings.expires_at = asked.unwrap_or(longest.map(|life| now.saturating_add(life)));
        let default_limit = policy.and_then(|policy| policy.rate_limit);
        settings.rate_limits = self
            .rate_limits
            .unwrap_or_else(|| default_limit.into_iter().collect());
        settings.scopes = self.scopes.unwrap_or_default().into();
        settings.allowed_ips = self.allowed_ips;
        settings.quota = self.quota;
        settings.metadata = self.metadata.unwrap_or_default();
        if reserved_scopes(&settings).next().is_some() {
            if asked.is_none() {
                settings.expires_at = earlier(settings.expires_at, confinement.expires_at);
            }
            settings.allowed_ips = settings
                .allowed_ips
                .or_else(|| confinement.allowed_ips.clone());
        }
        input::check_settings(&settings)?;
        Ok(settings)
    }
}

/// The expiry that either field gives, if one does. The inner `None` is never.
pub(super) fn expiry(
    at: Option<Option<Timestamp>>,
    in_days: Option<u64>,
    now: Timestamp,
) -> Result<Option<Option<Timestamp>>, Error> {
    match (at, in_days) {
        (Some(Some(_)), Some(_)) => Err(Error::invalid(
            "expiresInDays",
            "give expiresAt or expiresInDays, not both",
        )),
        (_, Some(0)) => Ok(Some(None)),
        (_, Some(days)) => {
            let life = days.checked_mul(86_400).map(Duration::from_secs);
            Ok(Some(Some(expiry_after(now, life, "expiresInDays")?)))
        }
        (at, None) => Ok(at),
    }
}

fn expiry_after(
    now: Timestamp,
    life: Option<Duration>,
    field: &'static str,
) -> Result<Timestamp, Error> {
    let at = life.and_then(|life| now.checked_add(life));
    at.ok_or_else(|| Error::invalid(field, "the expiry is past the year 9999"))
}
