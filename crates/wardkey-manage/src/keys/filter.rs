use std::fmt::Display;
use std::time::Duration;

use serde::{Deserialize, Deserializer};
use wardkey_core::store::{KeyQuery, KeyStatus};
use wardkey_core::{AgentId, KeyId, OwnerId, Timestamp, parse_duration};

use crate::input::{self, Mistake};
use crate::{Caller, Error};

const MAX_SEARCH_CHARS: usize = 255;

/// Which keys to list. The default is all that the caller can see, except delegated keys.
///
/// ```
/// use std::time::Duration;
///
/// use wardkey_manage::{KeyFilter, PageRequest};
///
/// # async fn example(manager: wardkey_manage::Manager) -> Result<(), wardkey_manage::Error> {
/// let idle = KeyFilter::default().owner("ada").unused_for(Duration::from_secs(90 * 86_400));
/// let page = manager.keys().list(idle, PageRequest::default()).await?;
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, Default, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::IntoParams), into_params(parameter_in = Query))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[must_use]
pub struct KeyFilter {
    /// Only this owner's keys.
    #[cfg_attr(feature = "openapi", param(value_type = Option<String>))]
    owner: Option<OwnerId>,
    /// Only this agent's keys.
    #[cfg_attr(feature = "openapi", param(value_type = Option<String>))]
    agent_id: Option<AgentId>,
    /// Only keys with this status.
    #[cfg_attr(feature = "openapi", param(value_type = Option<crate::schema::KeyStatus>, inline))]
    status: Option<KeyStatus>,
    /// Only keys with this text in their name, hint, id or owner.
    #[serde(alias = "q")]
    search: Option<String>,
    /// Only keys not used, nor created, for this long, such as `90d`.
    #[serde(default, deserialize_with = "duration")]
    #[cfg_attr(feature = "openapi", param(value_type = Option<String>))]
    unused_for: Option<Duration>,
    /// Only keys that will expire within this time, such as `7d`.
    #[serde(default, deserialize_with = "duration")]
    #[cfg_attr(feature = "openapi", param(value_type = Option<String>))]
    expires_within: Option<Duration>,
    /// Only keys that this key delegated.
    #[cfg_attr(feature = "openapi", param(value_type = Option<String>))]
    parent_id: Option<KeyId>,
    /// Whether to list delegated keys too.
    #[serde(default)]
    include_delegated: bool,
    #[serde(skip)]
    mistake: Mistake,
}

impl KeyFilter {
    /// Lists only this owner's keys.
    pub fn owner(mut self, owner: impl Display) -> Self {
        self.owner = self.mistake.parse("owner", owner);
        self
    }

    /// Lists only this agent's keys.
    pub fn agent(mut self, agent: impl Display) -> Self {
        self.agent_id = self.mistake.parse("agentId", agent);
        self
    }

    /// Lists only keys with this status.
    pub fn status(self, status: KeyStatus) -> Self {
        Self {
            status: Some(status),
            ..self
        }
    }

    /// Lists only keys with this text in their name, hint, id or owner, ignoring ASCII case.
    pub fn search(self, text: impl Into<String>) -> Self {
        Self {
            search: Some(text.into()),
            ..self
        }
    }

    /// Lists only keys that were last used, or if never used then created, at least this long ago.
    pub fn unused_for(self, time: Duration) -> Self {
        Self {
            unused_for: Some(time),
            ..self
        }
    }

    /// Lists only keys that will expire within this time.
    pub fn expires_within(self, time: Duration) -> Self {
        Self {
            expires_within: Some(time),
            ..self
        }
    }

    /// Lists only keys that this key delegated.
    pub fn parent(mut self, key: impl Display) -> Self {
        self.parent_id = self.mistake.parse("parentId", key);
        self
    }

    /// Whether to list delegated keys too.
    pub fn include_delegated(self, include_delegated: bool) -> Self {
        Self {
            include_delegated,
            ..self
        }
    }

    pub(super) fn query(self, caller: &Caller, now: Timestamp) -> Result<KeyQuery, Error> {
        self.mistake.check()?;

        let mut query = KeyQuery::at(now);
        query.owner = caller.owner_filter(self.owner)?;
        query.agent = self.agent_id;
        query.status = self.status;
        query.with_delegated = self.include_delegated || self.parent_id.is_some();
        query.parent = self.parent_id;
        query.search = self
            .search
            .map(|text| input::line("search", &text, MAX_SEARCH_CHARS))
            .transpose()?;
        query.unused_since = self.unused_for.map(|time| now.saturating_sub(time));
        query.expires_by = self.expires_within.map(|time| now.saturating_add(time));
        Ok(query)
    }
}

fn duration<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Duration>, D::Error> {
    parse_duration(&String::deserialize(deserializer)?)
        .map(Some)
        .map_err(serde::de::Error::custom)
}
