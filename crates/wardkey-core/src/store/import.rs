use super::{AgentRow, AuditRow, KeyRow, OldHash, ServiceRow, StoreError};
use crate::{Digest, KeyFormat, OwnerId, RateLimit, async_trait};

/// One import in the making. It sets rows aside without holding up other changes, and then stores
/// them, all or nothing. Dropping it discards them.
#[async_trait]
pub trait Staging: Send {
    /// Sets keys aside, to be stored by [`finish`](Self::finish).
    async fn add_keys(&mut self, keys: &[ImportedKey]) -> Result<(), StoreError>;

    /// Whether the store applies [`ImportedKey::owner_rate_limits`]. By default it does not, and
    /// each key is given those limits as its own.
    fn keeps_owner_limits(&self) -> bool {
        false
    }

    /// Sets emails aside, for owners who get a key and have no email.
    async fn add_emails(&mut self, emails: &[(OwnerId, String)]) -> Result<(), StoreError>;

    /// Keeps only the first of the keys that share a mark, and ends it if any of them is ended.
    /// Returns how many keys were dropped, and for up to 100 of those their own line and the line
    /// of the key that was kept.
    async fn drop_repeats(&mut self) -> Result<(u64, Vec<(u64, u64)>), StoreError>;

    /// Stores the keys that are new, with their owners and agents. A key that is stored already is
    /// only revoked or disabled, if the import has it so. With no `plan`, this changes nothing and
    /// only counts.
    async fn finish(self: Box<Self>, plan: Option<ImportPlan>) -> Result<ImportCounts, StoreError>;
}

/// A key from another system.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ImportedKey {
    /// The key's line in the file, which no other key has.
    pub line: u64,
    /// A fingerprint of the key's secret. A store keeps every mark for good, so that a key which
    /// was rotated or erased does not come back. A key is new unless its mark or its digest is
    /// stored.
    pub mark: Digest,
    /// A fingerprint of the key's row, in a system that rotates in place. A new key revokes the
    /// last key that had this slot, and is itself revoked if that one had been.
    pub slot: Option<Digest>,
    /// The key, with its usage and spent quota.
    pub key: KeyRow,
    /// The SHA-256 of the key's secret, if that is known.
    pub digest: Option<Digest>,
    /// Another system's hash of the secret, the start of the secret to find that hash by, and a
    /// random digest to stand in until the real one is known.
    pub old_hash: Option<(OldHash, String, Digest)>,
    /// The key's agent, which has no other key.
    pub agent: Option<AgentRow>,
    /// Rate limits that the key shared with its owner's other keys. If the key is new, they are
    /// added to those that the owner has.
    pub owner_rate_limits: Vec<RateLimit>,
}

impl ImportedKey {
    /// A key with no secret yet.
    pub fn new(line: u64, mark: Digest, key: KeyRow) -> Self {
        Self {
            line,
            mark,
            slot: None,
            key,
            digest: None,
            old_hash: None,
            agent: None,
            owner_rate_limits: Vec::new(),
        }
    }
}

/// What an import stores besides its keys.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ImportPlan {
    /// The audit row. The store adds the counts to its detail.
    pub audit: AuditRow,
    /// The services that the import adds.
    pub services: Vec<ServiceRow>,
    /// The formats of the imported keys, for verifiers to accept.
    pub formats: Vec<KeyFormat>,
}

impl ImportPlan {
    /// The audit row, services and key formats to store with an import.
    pub fn new(audit: AuditRow, services: Vec<ServiceRow>, formats: Vec<KeyFormat>) -> Self {
        Self {
            audit,
            services,
            formats,
        }
    }
}

/// What an import did, or would do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ImportCounts {
    /// How many keys are new.
    pub added: u64,
    /// How many rows had a key that was stored already.
    pub existing: u64,
    /// How many stored keys the import revoked or disabled.
    pub revoked: u64,
    /// The head of the change log after the import.
    pub position: u64,
}
