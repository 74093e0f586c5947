use std::fmt::Display;

use serde::Deserialize;
use wardkey_core::store::KeyRow;
use wardkey_core::{Metadata, Network, Quota, RateLimit, ScopeSet, Timestamp};

use super::new::expiry;
use crate::input::{self, Mistake, given};
use crate::{Caller, Error};

/// Changes to a key. A field that is not set keeps its value. In JSON, null clears a field.
///
/// # Examples
///
/// ```
/// use wardkey_manage::KeyPatch;
///
/// # async fn example(manager: wardkey_manage::Manager, id: &str)
/// # -> Result<(), wardkey_manage::Error> {
/// // The key keeps its name, rate limits and expiry.
/// let patch = KeyPatch::new().scopes(["reports:read"]).no_quota();
/// let key = manager.keys().update(id, patch).await?;
/// assert_eq!(key.quota, None);
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, Default, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[must_use]
pub struct KeyPatch {
    /// A label for people.
    #[serde(default, deserialize_with = "given")]
    #[cfg_attr(
        feature = "openapi",
        schema(nullable = false, min_length = 1, max_length = 100)
    )]
    name: Option<String>,
    /// Whether the key is switched on.
    #[serde(default, deserialize_with = "given")]
    #[cfg_attr(feature = "openapi", schema(nullable = false))]
    enabled: Option<bool>,
    /// The key's rights.
    #[serde(default, deserialize_with = "given")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<Vec<String>>, max_items = 64))]
    scopes: Option<Option<ScopeSet>>,
    /// The key's rate limits, which must all hold.
    #[serde(default, deserialize_with = "given")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<Vec<crate::schema::RateLimit>>, max_items = 8))]
    rate_limits: Option<Option<Vec<RateLimit>>>,
    /// The key's budget. What is spent stays spent.
    #[serde(default, deserialize_with = "given")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<crate::schema::Quota>))]
    quota: Option<Option<Quota>>,
    /// Where the key may be used from: null is anywhere, and an empty list nowhere.
    #[serde(default, deserialize_with = "given")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<Vec<String>>, max_items = 64))]
    allowed_ips: Option<Option<Vec<Network>>>,
    /// When the key expires; null is never. A time in the past expires it now.
    #[serde(default, deserialize_with = "given")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>, format = DateTime))]
    expires_at: Option<Option<Timestamp>>,
    /// In how many days from now the key expires; 0 is never.
    #[serde(default, deserialize_with = "given")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<u64>))]
    expires_in_days: Option<Option<u64>>,
    /// The host's data, replaced whole.
    #[serde(default, deserialize_with = "given")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<Object>))]
    metadata: Option<Option<Metadata>>,
    #[serde(skip)]
    mistake: Mistake,
}

impl KeyPatch {
    /// A patch that changes nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Renames the key.
    pub fn name(self, name: impl Into<String>) -> Self {
        Self {
            name: Some(name.into()),
            ..self
        }
    }

    /// Switches the key on or off.
    pub fn enabled(self, enabled: bool) -> Self {
        Self {
            enabled: Some(enabled),
            ..self
        }
    }

    /// Replaces the key's scopes.
    pub fn scopes(mut self, scopes: impl IntoIterator<Item: Display>) -> Self {
        self.scopes = Some(Some(self.mistake.parse_all("scopes", scopes)));
        self
    }

    /// Replaces the key's rate limits. What is spent stays spent.
    pub fn rate_limits(mut self, limits: impl IntoIterator<Item: Display>) -> Self {
        self.rate_limits = Some(Some(self.mistake.parse_all("rateLimits", limits)));
        self
    }

    /// Replaces the key's quota, such as with `"10000/month"`. What is spent stays spent.
    pub fn quota(mut self, quota: impl Display) -> Self {
        self.quota = Some(self.mistake.parse("quota", quota));
        self
    }

    /// Removes the key's quota.
    pub fn no_quota(self) -> Self {
        Self {
            quota: Some(None),
            ..self
        }
    }

    /// Replaces the networks that the key may be used from. An empty list is nowhere.
    pub fn allowed_ips(mut self, networks: impl IntoIterator<Item: Display>) -> Self {
        self.allowed_ips = Some(Some(self.mistake.parse_all("allowedIps", networks)));
        self
    }

    /// Lets the key be used from anywhere.
    pub fn allow_any_ip(self) -> Self {
        Self {
            allowed_ips: Some(None),
            ..self
        }
    }

    /// Sets when the key expires. `None` is never, and a time in the past is now.
    pub fn expires_at(self, at: impl Into<Option<Timestamp>>) -> Self {
        Self {
            expires_at: Some(at.into()),
            expires_in_days: None,
            ..self
        }
    }

    /// Replaces the key's metadata.
    pub fn metadata(self, metadata: Metadata) -> Self {
        Self {
            metadata: Some(Some(metadata)),
            ..self
        }
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        self.mistake.check()
    }

    /// The key after the patch. What an operator sets is recorded as imposed.
    pub(super) fn apply(
        self,
        key: &KeyRow,
        caller: &Caller,
        now: Timestamp,
    ) -> Result<KeyRow, Error> {
        let mut key = key.clone();
        let settings = &mut key.settings;
        let mut imposed = key.imposed.clone();
        if let Some(name) = self.name {
            settings.name = input::name(&name)?;
        }
        if let Some(scopes) = self.scopes {
            settings.scopes = scopes.unwrap_or_default();
        }
        if let Some(metadata) = self.metadata {
            let origin = settings.metadata.remove(input::ORIGIN);
            settings.metadata = metadata.unwrap_or_default();
            if !caller.is_operator() {
                settings.metadata.remove(input::ORIGIN);
            }
            if let Some(origin) = origin {
                settings.metadata.entry(input::ORIGIN).or_insert(origin);
            }
        }
        if let Some(enabled) = self.enabled {
            settings.enabled = enabled;
            imposed.disabled = !enabled;
        }
        if let Some(limits) = self.rate_limits {
            settings.rate_limits = limits.unwrap_or_default();
            imposed.rate_limits = settings.rate_limits.clone();
        }
        if let Some(networks) = self.allowed_ips {
            settings.allowed_ips = networks.clone();
            imposed.allowed_ips = networks;
        }
        if let Some(quota) = self.quota {
            settings.quota = quota;
            imposed.quota = quota;
        }
        let in_days = self.expires_in_days.map(Option::unwrap_or_default);
        if let Some(at) = expiry(self.expires_at, in_days, now)? {
            settings.expires_at = at;
            imposed.expires_at = at;
        }
        if caller.is_operator() {
            key.imposed = imposed;
        }
        Ok(key)
    }
}
