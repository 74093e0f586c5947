use serde::{Serialize, Serializer};
use serde_json::{Value, json};
use wardkey_core::store::{KeyRow, KeyStatus};
use wardkey_core::{
    AgentId, Grants, KeyId, KeyPrefix, LevelStatus, Metadata, Network, OwnerId, Quota, RateLimit,
    ScopeSet, Secret, Timestamp,
};

/// A key, without its secret.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Key {
    /// The key's public id, which stays the same through rotation.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub id: KeyId,
    /// The key's label, for people.
    pub name: String,
    /// Who owns the key.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub owner: OwnerId,
    /// The agent that holds the key.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub agent_id: Option<AgentId>,
    /// The prefix of the key's secrets.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub prefix: KeyPrefix,
    /// The start of the key's secret.
    pub hint: String,
    /// Whether the key is active, disabled, expired or revoked.
    #[cfg_attr(feature = "openapi", schema(value_type = crate::schema::KeyStatus))]
    pub status: KeyStatus,
    /// Whether the key is switched on.
    pub enabled: bool,
    /// The key's rights.
    #[cfg_attr(feature = "openapi", schema(value_type = Vec<String>))]
    pub scopes: ScopeSet,
    /// The key's rate limits, which must all hold.
    #[cfg_attr(feature = "openapi", schema(value_type = Vec<crate::schema::RateLimit>))]
    pub rate_limits: Vec<RateLimit>,
    /// The key's budget.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<crate::schema::Quota>))]
    pub quota: Option<Quota>,
    /// The units of quota left in this period. Blocks that busy nodes hold count as spent.
    pub quota_remaining: Option<u64>,
    /// The units by which costs that were known afterwards have exceeded the quota.
    pub quota_overdraft: Option<u64>,
    /// When the quota starts afresh.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>, format = DateTime))]
    pub quota_resets_at: Option<Timestamp>,
    /// Where the key may be used from: null is anywhere, and an empty list nowhere.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<Vec<String>>))]
    pub allowed_ips: Option<Vec<Network>>,
    /// The host's data on the key.
    #[cfg_attr(feature = "openapi", schema(value_type = Object))]
    pub metadata: Metadata,
    /// When the key was created.
    #[cfg_attr(feature = "openapi", schema(value_type = String, format = DateTime))]
    pub created_at: Timestamp,
    /// When the key was last edited, rotated, refilled or revoked, or else when it was created.
    #[cfg_attr(feature = "openapi", schema(value_type = String, format = DateTime))]
    pub updated_at: Timestamp,
    /// When the key expires.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>, format = DateTime))]
    pub expires_at: Option<Timestamp>,
    /// When the key was revoked.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>, format = DateTime))]
    pub revoked_at: Option<Timestamp>,
    /// When the secret from before the last rotation ends, while it still works.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>, format = DateTime))]
    pub previous_secret_ends_at: Option<Timestamp>,
    /// When a request with the key was last admitted.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>, format = DateTime))]
    pub last_used_at: Option<Timestamp>,
    /// How many requests have been admitted with this key and the keys below it. Nodes report every
    /// few seconds.
    pub usage_count: u64,
    /// The key that delegated this key, if one did.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub parent_id: Option<KeyId>,
    /// The keys above this key, root first. A delegated key has the root's networks, and shows the
    /// root's rate limits and quota unless it has its own.
    #[cfg_attr(feature = "openapi", schema(value_type = Vec<String>))]
    pub chain: Vec<KeyId>,
    /// The services that were passed on to this key, if it is a delegated key.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<Vec<String>>))]
    pub services: Option<Grants>,
    /// Each level that limits the key, from itself up to its owner. This is present only when the
    /// key is read by its id, and is left out if the key's rate limits and quota are all that limit
    /// it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<Vec<crate::schema::LevelStatus>>))]
    pub effective_limits: Option<Vec<LevelStatus>>,
}

impl Key {
    pub(crate) fn from_row(row: KeyRow, now: Timestamp) -> Self {
        let status = row.status(now);
        let previous = row
            .previous_secret_ends_at
            .filter(|end| *end > now && row.revoked_at.is_none());
        let quota = row.settings.quota;
        let spent = |quota: Quota| {
            row.quota_spent
                .filter(|(_, at)| *at >= quota.period().start(now))
                .map_or(0, |(spent, _)| spent)
        };
        let (chain, services) = match row.delegated {
            Some(delegated) => (delegated.chain, Some(delegated.services)),
            None => (Vec::new(), None),
        };
        Self {
            quota,
            quota_remaining: quota.map(|quota| quota.limit().saturating_sub(spent(quota))),
            quota_overdraft: quota.map(|quota| spent(quota).saturating_sub(quota.limit())),
            effective_limits: None,
            quota_resets_at: quota.and_then(|quota| quota.period().end(now)),
            parent_id: chain.last().cloned(),
            chain,
            services,
            id: row.id,
            name: row.settings.name,
            owner: row.owner,
            agent_id: row.agent,
            prefix: row.prefix,
            hint: row.hint,
            status,
            enabled: row.settings.enabled,
            scopes: row.settings.scopes,
            rate_limits: row.settings.rate_limits,
            allowed_ips: row.settings.allowed_ips,
            metadata: row.settings.metadata,
            created_at: row.created_at,
            updated_at: row.updated_at,
            expires_at: row.settings.expires_at,
            revoked_at: row.revoked_at,
            previous_secret_ends_at: previous,
            last_used_at: row.last_used_at,
            usage_count: row.usage_count,
        }
    }

    /// Makes a delegated key show what it shares with its root. The key is never active while the
    /// root is not.
    pub(super) fn inherit_from(&mut self, root: &Self) {
        if self.status == KeyStatus::Active {
            self.status = root.status;
        }
        self.allowed_ips = root.allowed_ips.clone();
        self.metadata = root.metadata.clone();
        if self.rate_limits.is_empty() {
            self.rate_limits = root.rate_limits.clone();
        }
        if self.quota.is_none() {
            self.quota = root.quota;
            self.quota_remaining = root.quota_remaining;
            self.quota_overdraft = root.quota_overdraft;
            self.quota_resets_at = root.quota_resets_at;
        }
    }

    /// What the audit trail keeps of a new key.
    pub(crate) fn audit_detail(&self) -> Value {
        json!({
            "name": self.name,
            "agentId": self.agent_id,
            "scopes": self.scopes,
            "rateLimits": self.rate_limits,
            "quota": self.quota,
            "allowedIps": self.allowed_ips,
            "expiresAt": self.expires_at,
        })
    }
}

/// A key with its secret, which is returned only once, when the key is created, rotated or
/// delegated. Serialising it writes the secret as `key`; `Debug` does not show it.
///
/// # Examples
///
/// ```
/// use wardkey_manage::NewKey;
///
/// # async fn example(manager: wardkey_manage::Manager) -> Result<(), wardkey_manage::Error> {
/// let issued = manager.keys().create(NewKey::new("ada", "laptop")).await?;
/// println!("Shown only once: {}", issued.secret().expose());
///
/// // From now on, only the start of the secret can be read.
/// let key = manager.keys().get(issued.id()).await?;
/// assert!(issued.secret().expose().starts_with(&key.hint));
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct IssuedKey {
    #[serde(flatten)]
    stored: Key,
    /// The key's secret. It is never shown again.
    #[serde(rename = "key", serialize_with = "expose")]
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    secret: Secret,
}

impl IssuedKey {
    pub(crate) fn new(stored: Key, secret: Secret) -> Self {
        Self { stored, secret }
    }

    /// The key's public id.
    pub fn id(&self) -> &KeyId {
        &self.stored.id
    }

    /// The secret to hand to the key's holder.
    pub fn secret(&self) -> &Secret {
        &self.secret
    }

    /// The key as it is stored.
    pub fn key(&self) -> &Key {
        &self.stored
    }
}

pub(crate) fn expose<S: Serializer>(secret: &Secret, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(secret.expose())
}
