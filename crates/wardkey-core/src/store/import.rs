use super::{AgentRow, AuditRow, KeyRow, OldHash, ServiceRow, StoreError};
use crate::{Digest, KeyFormat, OwnerId, RateLimit, async_trait};

/// An import in progress. It sets rows aside without holding up other changes, and then stores
/// them, all or nothing. Dropping it discards them.
///
/// This trait is optional. `wardkey-testkit` checks the rest of a store, and does not cover this
/// trait. This example drives an import as the manager does:
///
/// ```
/// use wardkey_core::store::{
///     AuditRow, ImportPlan, ImportedKey, KeyRow, ManagementStore, StoreError,
/// };
/// use wardkey_core::{Digest, KeyFormat};
///
/// async fn import_one(
///     store: &dyn ManagementStore,
///     row: KeyRow,
///     secret: &str,
/// ) -> Result<u64, StoreError> {
///     let audit = AuditRow::new(row.created_at, "key.import", "library");
///     let mut key = ImportedKey::new(1, Digest::of(secret), row);
///     key.digest = Some(Digest::of(secret));
///
///     let mut staging = store.stage().await?;
///     staging.add_keys(&[key]).await?;
///     staging.drop_repeats().await?;
///
///     // Nothing is stored until `finish` is given a plan.
///     let formats = vec![KeyFormat::new("sk_live_", 32..=40)];
///     let counts = staging.finish(Some(ImportPlan::new(audit, Vec::new(), formats))).await?;
///     Ok(counts.added)
/// }
/// ```
#[async_trait]
pub trait Staging: Send {
    /// Sets keys aside, to be stored by [`finish`](Self::finish).
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn add_keys(&mut self, keys: &[ImportedKey]) -> Result<(), StoreError>;

    /// Whether the store applies [`ImportedKey::owner_rate_limits`]. By default it does not, and
    /// each key is given those limits as its own.
    fn keeps_owner_limits(&self) -> bool {
        false
    }

    /// Sets emails aside, for owners who get a key and have no email.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn add_emails(&mut self, emails: &[(OwnerId, String)]) -> Result<(), StoreError>;

    /// Drops each staged key that has the same [`mark`](ImportedKey::mark) as an earlier one.
    ///
    /// The key that is kept is ended if any of its repeats is ended. Returns how many keys were
    /// dropped. For up to 100 of those, it also returns their line and the line of the key that was
    /// kept.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn drop_repeats(&mut self) -> Result<(u64, Vec<(u64, u64)>), StoreError>;

    /// Stores the keys that are new, with their owners and agents. A key that is stored already is
    /// only revoked or disabled, if it is so in the import. With no `plan`, this changes nothing
    /// and only counts.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn finish(self: Box<Self>, plan: Option<ImportPlan>) -> Result<ImportCounts, StoreError>;
}

/// A key from another system, ready to be imported.
///
/// [`Staging`] has an example.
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
    /// Another system's hash of the secret, with what is needed to find it. The string is the start
    /// of the secret, to look the hash up by. The digest is random, and stands in until the real
    /// one is known.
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
///
/// [`Staging`] has an example.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ImportPlan {
    /// The import's audit row. The store adds the counts to its detail.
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
///
/// [`Staging`] has an example.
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
