use crate::saved_window::SavedWindow;
use crate::{
    AgentId, Digest, Grants, Identity, KeyId, Limits, Metadata, Network, OwnerId, OwnerLimits,
    Quota, RateLimit, ScopeSet, Timestamp,
};

/// All that a verifier needs to decide on one secret: what a
/// [`KeySource`](crate::store::KeySource) returns.
///
/// ```
/// use wardkey_core::{Digest, KeyRecord, RateLimit};
///
/// let mut record = KeyRecord::new(Digest::of("the key"), "key_1".parse()?, "ada".parse()?);
/// record.rate_limits.push(RateLimit::per_minute(60));
/// # Ok::<(), wardkey_core::InvalidValue>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct KeyRecord {
    /// The stored digest of the key's secret. The verifier compares it with the presented one in
    /// constant time.
    pub digest: Digest,
    /// The key's id. Rate limits and usage belong to it.
    pub id: KeyId,
    /// Who owns the key.
    pub owner: OwnerId,
    /// The owner's email.
    pub email: Option<String>,
    /// The agent that holds the key, if one does.
    pub agent: Option<AgentId>,
    /// The agent's grants.
    pub services: Grants,
    /// The key's scopes.
    pub scopes: ScopeSet,
    /// The key's rate limits, which must all hold.
    pub rate_limits: Vec<RateLimit>,
    /// Where the key may be used from: `None` is anywhere, and an empty list nowhere.
    pub allowed_ips: Option<Vec<Network>>,
    /// When the key expires.
    pub expires_at: Option<Timestamp>,
    /// When this secret, which a rotation has replaced, stops working.
    pub secret_ends_at: Option<Timestamp>,
    /// Whether the key may be used.
    pub standing: Standing,
    /// The host's data on the key.
    pub metadata: Metadata,
    /// The key's quota, if it has one.
    pub quota: Option<Quota>,
    /// For a delegated key, the keys above it, root first. The record's `rate_limits` and `quota`
    /// are then the root's, which the whole chain shares.
    pub ancestors: Vec<KeyId>,
    /// The delegated keys in this key's chain that have limits of their own, with those limits. The
    /// root is not among them.
    pub delegated_limits: Vec<(KeyId, Limits)>,
    /// The limits that all the agent's keys share.
    pub agent_limits: Limits,
    /// The limits that all the owner's keys and tokens share.
    pub owner_limits: OwnerLimits,
    /// What the long rate limits of each level were counting when nodes last shut down.
    pub saved_windows: Vec<SavedWindow>,
}

impl KeyRecord {
    /// The record of an active key with no rights and no limits. Set the other fields as needed.
    pub fn new(digest: Digest, id: KeyId, owner: OwnerId) -> Self {
        Self {
            digest,
            id,
            owner,
            email: None,
            agent: None,
            services: Grants::default(),
            scopes: ScopeSet::default(),
            rate_limits: Vec::new(),
            allowed_ips: None,
            expires_at: None,
            secret_ends_at: None,
            standing: Standing::Active,
            metadata: Metadata::new(),
            quota: None,
            ancestors: Vec::new(),
            delegated_limits: Vec::new(),
            agent_limits: Limits::default(),
            owner_limits: OwnerLimits::default(),
            saved_windows: Vec::new(),
        }
    }

    /// Restricts a delegated key's record to the rights that its parent has now.
    ///
    /// `parent` is the record of the secret that minted the key, or `None` if that secret is gone.
    /// If the parent is delegated too, call this on the parent's record first.
    pub fn held_to(self, parent: Option<Self>) -> Self {
        let Some(mut parent) = parent else {
            return Self {
                standing: Standing::ParentEnded,
                ..self
            };
        };
        let earlier = |a: Option<Timestamp>, b: Option<Timestamp>| a.into_iter().chain(b).min();
        let own_limits = Limits::new(self.rate_limits, self.quota);
        if !own_limits.is_empty() {
            parent.delegated_limits.push((self.id.clone(), own_limits));
        }
        let own_windows = self.saved_windows.into_iter();
        parent
            .saved_windows
            .extend(own_windows.filter(|window| window.key == self.id));
        Self {
            digest: self.digest,
            id: self.id,
            scopes: self.scopes.intersection(&parent.scopes),
            services: self
                .services
                .iter()
                .filter(|name| parent.services.contains(name))
                .cloned()
                .collect(),
            expires_at: earlier(self.expires_at, parent.expires_at),
            secret_ends_at: earlier(self.secret_ends_at, parent.secret_ends_at),
            standing: if parent.standing == Standing::Active {
                self.standing
            } else {
                parent.standing
            },
            ancestors: parent.ancestors.into_iter().chain([parent.id]).collect(),
            ..parent
        }
    }

    /// The caller that this key stands for.
    pub fn identity(&self) -> Identity {
        let mut identity = Identity::key(self.owner.clone(), self.id.clone())
            .with_scopes(self.scopes.clone())
            .with_email(self.email.as_deref())
            .with_metadata(self.metadata.clone());
        if let Some(agent) = &self.agent {
            identity = identity.with_agent(agent.clone(), self.services.clone());
        }
        identity
    }
}

/// All that a verifier needs to know of the owner of a token, such as a JWT user. The default is an
/// owner in good standing who has no limits.
///
/// ```
/// use wardkey_core::{OwnerId, OwnerRecord, RateLimit};
///
/// // What a `KeySource` might answer from `owner_record`.
/// fn record_of(owner: &OwnerId, unpaid: &[OwnerId]) -> OwnerRecord {
///     let mut record = OwnerRecord::default();
///     record.suspended = unpaid.contains(owner);
///     record.limits.own.rate_limits.push(RateLimit::per_minute(600));
///     record
/// }
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct OwnerRecord {
    /// Whether all the owner's credentials are refused.
    pub suspended: bool,
    /// The limits that all the owner's keys and tokens share.
    pub limits: OwnerLimits,
    /// What the owner's long rate limits were counting when nodes last shut down.
    pub saved_windows: Vec<SavedWindow>,
}

/// Whether a key may be used. A client is told `invalid_key` whatever the cause; the log has it.
///
/// ```
/// use wardkey_core::{Digest, KeyRecord, Standing};
///
/// // Return a revoked key's record, and not `None`, so that the log has the real cause.
/// let mut record = KeyRecord::new(Digest::of("the key"), "key_1".parse()?, "ada".parse()?);
/// record.standing = Standing::Revoked;
/// # Ok::<(), wardkey_core::InvalidValue>(())
/// ```
#[doc(alias = "status")]
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Standing {
    /// The key can be used.
    Active,
    /// The key is revoked for good.
    Revoked,
    /// The key is disabled.
    Disabled,
    /// The key's agent is disabled or retired.
    AgentDisabled,
    /// The key's owner is suspended.
    OwnerSuspended,
    /// The key is delegated, and the secret that minted it is gone.
    ParentEnded,
}

impl Standing {
    /// The standing's name in logs, such as `owner_suspended`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Revoked => "revoked",
            Self::Disabled => "disabled",
            Self::AgentDisabled => "agent_disabled",
            Self::OwnerSuspended => "owner_suspended",
            Self::ParentEnded => "parent_ended",
        }
    }
}
