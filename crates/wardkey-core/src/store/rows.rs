use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{
    AgentId, Digest, Grants, InvalidValue, KeyId, KeyPrefix, Limits, Metadata, Network, OwnerId,
    OwnerLimits, Quota, RateLimit, ScopeSet, ServiceName, Timestamp,
};

/// A stored owner.
///
/// [`AgentRow`] has an example.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct OwnerRow {
    /// The host's id for the owner.
    pub id: OwnerId,
    /// The owner's contact address.
    pub email: Option<String>,
    /// Whether all the owner's credentials are refused.
    pub suspended: bool,
    /// When the owner was first used.
    pub created_at: Timestamp,
    /// The owner's plan and limits, which only
    /// [`put_owner_limits`](super::Transaction::put_owner_limits) writes.
    pub limits: OwnerLimits,
}

impl OwnerRow {
    /// An owner in good standing.
    pub fn new(id: OwnerId, created_at: Timestamp) -> Self {
        Self {
            id,
            email: None,
            suspended: false,
            created_at,
            limits: OwnerLimits::default(),
        }
    }
}

/// A stored key.
///
/// ```
/// use wardkey_core::store::{KeyRow, KeySettings, KeyStatus, SecretRow};
/// use wardkey_core::{KeyId, Secret, Timestamp};
///
/// let now: Timestamp = "2030-01-01".parse()?;
/// let mut settings = KeySettings::named("laptop");
/// settings.expires_at = Some("2030-02-01".parse()?);
/// let mut key = KeyRow::new(KeyId::generate()?, "ada".parse()?, settings, now);
///
/// // A store keeps the secret's hint and digest, and never the secret.
/// let secret = Secret::generate(&key.prefix)?;
/// key.hint = secret.hint().to_owned();
/// let secret_row = SecretRow::new(secret.digest(), key.id.clone(), now);
///
/// // The status is not stored: it follows from the row and the time.
/// assert_eq!(key.status(now), KeyStatus::Active);
/// assert_eq!(key.status("2030-03-01".parse()?), KeyStatus::Expired);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct KeyRow {
    /// The key's public id.
    pub id: KeyId,
    /// Who owns the key.
    pub owner: OwnerId,
    /// The agent that holds the key, if one does.
    pub agent: Option<AgentId>,
    /// The prefix of the key's secrets.
    pub prefix: KeyPrefix,
    /// The start of the key's newest secret, which is safe to show.
    pub hint: String,
    /// The key's editable settings.
    pub settings: KeySettings,
    /// What an operator has set on the key, and its owner cannot loosen.
    pub imposed: Imposed,
    /// When the key was created.
    pub created_at: Timestamp,
    /// When the key was last changed. Read only: it comes from the audit trail.
    pub updated_at: Timestamp,
    /// When the key was revoked.
    pub revoked_at: Option<Timestamp>,
    /// When the key's previous secret stops working. Read only: it comes from the secrets.
    pub previous_secret_ends_at: Option<Timestamp>,
    /// When the key was last admitted. Read only: it comes from usage.
    pub last_used_at: Option<Timestamp>,
    /// How often the key was admitted. Read only: it comes from usage.
    pub usage_count: u64,
    /// The units of quota spent in the period of the last reservation, and that reservation's time.
    /// Read only.
    pub quota_spent: Option<(u64, Timestamp)>,
    /// Where the key came from, if another key minted it.
    pub delegated: Option<Delegated>,
}

/// The origin of a delegated key: the keys above it, the secret that minted it and its services.
///
/// ```
/// use wardkey_core::store::Delegated;
/// use wardkey_core::{Digest, Grants};
///
/// // `key_root` minted `key_child`, whose secret minted this key.
/// let chain = vec!["key_root".parse()?, "key_child".parse()?];
/// let origin = Delegated::new(chain, Digest::of("the secret of key_child"), Grants::default());
/// assert_eq!(origin.chain.last(), Some(&"key_child".parse()?));
/// # Ok::<(), wardkey_core::InvalidValue>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Delegated {
    /// The keys above the delegated key: the root first, and its parent last.
    pub chain: Vec<KeyId>,
    /// The digest of the parent's secret that minted the key.
    pub minted_by: Digest,
    /// The services that the key was given. It reaches those that its parent still does.
    pub services: Grants,
}

impl Delegated {
    /// The origin of a key that the last of `chain` minted.
    pub fn new(chain: Vec<KeyId>, minted_by: Digest, services: Grants) -> Self {
        Self {
            chain,
            minted_by,
            services,
        }
    }
}

impl KeyRow {
    /// An unused key with no agent and no hint yet.
    pub fn new(id: KeyId, owner: OwnerId, settings: KeySettings, created_at: Timestamp) -> Self {
        Self {
            id,
            owner,
            agent: None,
            prefix: KeyPrefix::KEY,
            hint: String::new(),
            settings,
            imposed: Imposed::default(),
            created_at,
            updated_at: created_at,
            revoked_at: None,
            previous_secret_ends_at: None,
            last_used_at: None,
            usage_count: 0,
            quota_spent: None,
            delegated: None,
        }
    }

    /// The key's status at `now`. Revoked outranks expired, which outranks disabled.
    pub fn status(&self, now: Timestamp) -> KeyStatus {
        if self.revoked_at.is_some() {
            KeyStatus::Revoked
        } else if self.settings.expires_at.is_some_and(|expiry| expiry <= now) {
            KeyStatus::Expired
        } else if self.settings.enabled {
            KeyStatus::Active
        } else {
            KeyStatus::Disabled
        }
    }
}

/// The editable part of a key.
///
/// [`KeyRow`] has an example.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct KeySettings {
    /// The key's label, for people.
    pub name: String,
    /// The scopes that the key holds.
    pub scopes: ScopeSet,
    /// The key's rate limits, which must all hold.
    pub rate_limits: Vec<RateLimit>,
    /// Where the key may be used from: `None` is anywhere, and an empty list nowhere.
    pub allowed_ips: Option<Vec<Network>>,
    /// When the key expires.
    pub expires_at: Option<Timestamp>,
    /// The key's quota, if it has one.
    pub quota: Option<Quota>,
    /// Whether the key is switched on.
    pub enabled: bool,
    /// The host's data on the key.
    pub metadata: Metadata,
}

impl KeySettings {
    /// The settings of an enabled key with no rights and no limits.
    pub fn named(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            scopes: ScopeSet::default(),
            rate_limits: Vec::new(),
            allowed_ips: None,
            quota: None,
            expires_at: None,
            enabled: true,
            metadata: Metadata::new(),
        }
    }
}

/// The restrictions that an operator has put on a key. A store may keep it as JSON.
///
/// ```
/// use wardkey_core::store::Imposed;
///
/// let imposed: Imposed = serde_json::from_str(r#"{"disabled":true}"#)?;
/// assert!(imposed.disabled);
/// assert_eq!(serde_json::to_string(&Imposed::default())?, "{}");
/// # Ok::<(), serde_json::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
#[non_exhaustive]
pub struct Imposed {
    /// The rate limits that must keep holding.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub rate_limits: Vec<RateLimit>,
    /// The widest networks that the owner may allow.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allowed_ips: Option<Vec<Network>>,
    /// The latest expiry that the owner may set.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Timestamp>,
    /// The largest quota that the owner may set.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub quota: Option<Quota>,
    /// Whether the key must stay disabled.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub disabled: bool,
}

/// Where a key is in its life.
///
/// [`KeyRow`] has an example.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum KeyStatus {
    /// The key is enabled, and neither expired nor revoked.
    Active,
    /// The key is switched off, and can be switched on again.
    Disabled,
    /// The key is past its expiry.
    Expired,
    /// The key has ended for good.
    Revoked,
}

impl KeyStatus {
    /// The status's name in JSON, such as `active`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Disabled => "disabled",
            Self::Expired => "expired",
            Self::Revoked => "revoked",
        }
    }
}

impl FromStr for KeyStatus {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        [Self::Active, Self::Disabled, Self::Expired, Self::Revoked]
            .into_iter()
            .find(|status| status.as_str() == text)
            .ok_or_else(|| {
                InvalidValue::new("status", text, "use active, disabled, expired or revoked")
            })
    }
}

wardkey_scope::deserialize_from_str!(KeyStatus);

impl fmt::Display for KeyStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

/// A stored secret of a key.
///
/// [`KeyRow`] has an example.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SecretRow {
    /// The SHA-256 of the secret.
    pub digest: Digest,
    /// The key that the secret belongs to.
    pub key: KeyId,
    /// When the secret was made.
    pub created_at: Timestamp,
}

impl SecretRow {
    /// A secret with no end.
    pub fn new(digest: Digest, key: KeyId, created_at: Timestamp) -> Self {
        Self {
            digest,
            key,
            created_at,
        }
    }
}

/// A stored agent.
///
/// ```
/// use wardkey_core::store::{AgentRow, OwnerRow, ServiceRow, StoreError, Transaction};
/// use wardkey_core::{AgentId, Timestamp};
///
/// async fn add_agent(tx: &mut dyn Transaction, now: Timestamp) -> Result<(), StoreError> {
///     let owner = OwnerRow::new("ada".parse()?, now);
///     let service = ServiceRow::new("reports".parse()?, now);
///     let mut agent = AgentRow::new(AgentId::generate()?, owner.id.clone(), "writer".into(), now);
///     agent.services = vec![service.name.clone()].into();
///
///     // An agent's owner and services must exist before the agent does.
///     tx.put_owner(&owner).await?;
///     tx.put_service(&service).await?;
///     tx.put_agent(&agent).await
/// }
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct AgentRow {
    /// The agent's public id.
    pub id: AgentId,
    /// Who owns the agent.
    pub owner: OwnerId,
    /// The agent's label, for people.
    pub name: String,
    /// The services that the agent is granted.
    pub services: Grants,
    /// Whether the agent's keys work.
    pub enabled: bool,
    /// Whether an operator disabled the agent, so that its owner cannot enable it.
    pub disabled_by_operator: bool,
    /// When the agent was created.
    pub created_at: Timestamp,
    /// When the agent was last changed. Read only: it comes from the audit trail.
    pub updated_at: Timestamp,
    /// When one of the agent's keys was last admitted. Read only: it comes from usage.
    pub last_used_at: Option<Timestamp>,
    /// When the agent was retired for good.
    pub retired_at: Option<Timestamp>,
    /// The limits that the agent's keys share, which only
    /// [`put_agent_limits`](super::Transaction::put_agent_limits) writes.
    pub limits: Limits,
    /// The limits that an operator has set on the agent, and its owner cannot loosen.
    pub imposed: Limits,
}

impl AgentRow {
    /// An enabled agent with no grants.
    pub fn new(id: AgentId, owner: OwnerId, name: String, created_at: Timestamp) -> Self {
        Self {
            id,
            owner,
            name,
            services: Grants::default(),
            enabled: true,
            disabled_by_operator: false,
            created_at,
            updated_at: created_at,
            last_used_at: None,
            retired_at: None,
            limits: Limits::default(),
            imposed: Limits::default(),
        }
    }
}

/// A stored service.
///
/// [`AgentRow`] has an example.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ServiceRow {
    /// The service's unique name.
    pub name: ServiceName,
    /// A note on the service, for people.
    pub description: Option<String>,
    /// The owner who may grant the service to their agents.
    pub owner: Option<OwnerId>,
    /// Whether every owner may grant the service.
    pub open: bool,
    /// When the service was added.
    pub created_at: Timestamp,
}

impl ServiceRow {
    /// A service that only operators can grant.
    pub fn new(name: ServiceName, created_at: Timestamp) -> Self {
        Self {
            name,
            description: None,
            owner: None,
            open: false,
            created_at,
        }
    }
}

/// An entry in the audit trail.
///
/// [`Transaction`](super::Transaction) has an example.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct AuditRow {
    /// When the change was made.
    pub at: Timestamp,
    /// What happened, such as `key.revoke`.
    pub action: String,
    /// What acted: `cli`, `library`, `user`, or a key's id.
    pub actor: String,
    /// The owner on whose behalf the actor acted.
    pub actor_owner: Option<OwnerId>,
    /// Where the request came from.
    pub address: Option<IpAddr>,
    /// The owner of what was changed.
    pub owner: Option<OwnerId>,
    /// The id of the key or agent, or the name of the service.
    pub target: Option<String>,
    /// The details of what changed.
    pub detail: Metadata,
    /// Whether the change counts toward `actor_owner`'s changes per minute.
    pub metered: bool,
}

impl AuditRow {
    /// An audit entry with no owner, target or detail.
    pub fn new(at: Timestamp, action: impl Into<String>, actor: impl Into<String>) -> Self {
        Self {
            at,
            action: action.into(),
            actor: actor.into(),
            actor_owner: None,
            address: None,
            owner: None,
            target: None,
            detail: Metadata::new(),
            metered: false,
        }
    }
}
