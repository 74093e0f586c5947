use std::time::Duration;

use super::{
    AgentRow, AuditRow, Change, IdempotentCall, KeyQuery, KeyRow, OwnerRow, PlanRow, SecretRow,
    ServiceRow, StoreError,
};
use crate::{
    AgentId, Digest, KeyId, KeyRecord, OwnerId, PlanName, QuotaPeriod, ServiceName, Timestamp,
    async_trait,
};

/// The nodes that have not acknowledged a change, and so may still act on old state.
///
/// [`Transaction`] has an example.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Backlog {
    /// How many nodes have not acknowledged the change.
    pub nodes: u32,
    /// The time until the last of those nodes' leases ends.
    pub longest_lease: Duration,
}

impl Backlog {
    /// A backlog of this many nodes, whose last lease ends in `longest_lease`.
    pub fn new(nodes: u32, longest_lease: Duration) -> Self {
        Self {
            nodes,
            longest_lease,
        }
    }
}

/// An open transaction on a [`ManagementStore`](super::ManagementStore), which makes one change. Dropping it discards the
/// change.
///
/// Check an implementation with the conformance suite in `wardkey-testkit`. This example drives a
/// transaction as the manager does:
///
/// ```
/// use wardkey_core::store::{AuditRow, Change, ManagementStore, StoreError};
/// use wardkey_core::{KeyId, Timestamp};
///
/// /// Returns whether every node has already applied the change.
/// async fn disable(
///     store: &dyn ManagementStore,
///     id: &KeyId,
///     now: Timestamp,
/// ) -> Result<bool, StoreError> {
///     let mut tx = store.begin().await?;
///     let mut key = tx.key(id).await?.ok_or_else(|| StoreError::message("no such key"))?;
///     key.settings.enabled = false;
///     tx.update_key(&key).await?;
///
///     // The edit, its audit row and its log entry are committed together.
///     let mut audit = AuditRow::new(now, "key.update", "library");
///     audit.owner = Some(key.owner);
///     audit.target = Some(id.to_string());
///     let position = tx.commit(Some(&audit), &[Change::Key(key.id)]).await?;
///
///     Ok(store.backlog(position).await?.nodes == 0)
/// }
/// ```
#[async_trait]
pub trait Transaction: Send {
    /// The key with this id, as this change has left it.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn key(&mut self, id: &KeyId) -> Result<Option<KeyRow>, StoreError>;

    /// The record that [`KeySource::find`](super::KeySource::find) would return if this change were committed.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn find(&mut self, digest: &Digest) -> Result<Option<KeyRecord>, StoreError>;

    /// Removes a secret that a rotation has replaced, in each of its spellings.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn delete_secret(&mut self, digest: &Digest) -> Result<(), StoreError>;

    /// Revokes the keys that the key `id` minted, and all below them. With `only_orphans`, it
    /// spares those whose minting secret is still stored.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn revoke_children(
        &mut self,
        id: &KeyId,
        at: Timestamp,
        only_orphans: bool,
    ) -> Result<(), StoreError>;

    /// Brings forward to `latest` the expiry of the keys that the key `id` minted, and of all below
    /// them. If a store does nothing, those keys are still refused while their parent is, but they
    /// are listed as active.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn shorten_children(
        &mut self,
        _id: &KeyId,
        _latest: Timestamp,
    ) -> Result<(), StoreError> {
        Ok(())
    }

    /// Revokes the owner's delegated keys: all of them, or only those of `agent`. If a store does
    /// nothing, they work again when the owner is resumed or the agent is enabled.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn revoke_delegated_keys(
        &mut self,
        _owner: &OwnerId,
        _agent: Option<&AgentId>,
        _at: Timestamp,
    ) -> Result<(), StoreError> {
        Ok(())
    }

    /// Starts a new round of a [counter](crate::Level::counter)'s quota, with nothing spent.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn refill_quota(&mut self, id: &KeyId) -> Result<(), StoreError>;

    /// Notes that the key's quota no longer has this period. What is spent until that period ends
    /// must count if the quota gets it back. If a store does nothing, editing a quota to a shorter
    /// period and back can refill it.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn carry_quota(&mut self, _id: &KeyId, _period: QuotaPeriod) -> Result<(), StoreError> {
        Ok(())
    }

    /// How many keys match `query`.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn count_keys(&mut self, query: &KeyQuery) -> Result<u64, StoreError>;

    /// Adds a key with its first secret. Its owner and agent exist.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn insert_key(&mut self, key: &KeyRow, secret: &SecretRow) -> Result<(), StoreError>;

    /// Writes a key's hint, settings, restrictions and revocation time.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn update_key(&mut self, key: &KeyRow) -> Result<(), StoreError>;

    /// Gives a key a new secret. The secret that was newest until now ends at `previous_ends_at`,
    /// or is removed if that is `None`. Any older secret is removed.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn rotate_secret(
        &mut self,
        secret: &SecretRow,
        previous_ends_at: Option<Timestamp>,
    ) -> Result<(), StoreError>;

    /// The idempotent call with this id, however old. By default a store keeps none, and an
    /// idempotency key has no effect.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn idempotent_call(
        &mut self,
        _id: &Digest,
    ) -> Result<Option<IdempotentCall>, StoreError> {
        Ok(None)
    }

    /// Adds or overwrites an idempotent call. Its key exists.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn put_idempotent_call(&mut self, _call: &IdempotentCall) -> Result<(), StoreError> {
        Ok(())
    }

    /// Puts `secret` in the place of the one with the digest `old`, and leaves the key's other
    /// secret alone. Only a store that keeps idempotent calls needs this.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer. The default implementation always fails.
    async fn replace_secret(
        &mut self,
        _old: &Digest,
        _secret: &SecretRow,
    ) -> Result<(), StoreError> {
        Err(StoreError::message("this store cannot replace a secret"))
    }

    /// The agent with this id, as this change has left it.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn agent(&mut self, id: &AgentId) -> Result<Option<AgentRow>, StoreError>;

    /// Whether the owner has an agent of this name that is not retired.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn has_agent_named(&mut self, owner: &OwnerId, name: &str) -> Result<bool, StoreError>;

    /// Adds or overwrites an agent and its grants. Its owner and services exist.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn put_agent(&mut self, agent: &AgentRow) -> Result<(), StoreError>;

    /// Writes an agent's `limits` and `imposed`. The agent exists.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer. The default implementation always fails.
    async fn put_agent_limits(&mut self, _agent: &AgentRow) -> Result<(), StoreError> {
        Err(StoreError::message("this store keeps no limits of agents"))
    }

    /// Revokes each of the agent's keys that is not yet revoked.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn revoke_agent_keys(&mut self, id: &AgentId, at: Timestamp) -> Result<(), StoreError>;

    /// The service with this name, as this change has left it.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn service(&mut self, name: &ServiceName) -> Result<Option<ServiceRow>, StoreError>;

    /// Adds or overwrites a service. Its owner exists.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn put_service(&mut self, service: &ServiceRow) -> Result<(), StoreError>;

    /// Removes a service and its grants.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn delete_service(&mut self, name: &ServiceName) -> Result<(), StoreError>;

    /// The owner with this id, as this change has left them.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn owner(&mut self, id: &OwnerId) -> Result<Option<OwnerRow>, StoreError>;

    /// Adds or overwrites an owner.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn put_owner(&mut self, owner: &OwnerRow) -> Result<(), StoreError>;

    /// Writes an owner's own limits and the name of their plan. The owner and the plan exist.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer. The default implementation always fails.
    async fn put_owner_limits(&mut self, _owner: &OwnerRow) -> Result<(), StoreError> {
        Err(StoreError::message("this store keeps no limits of owners"))
    }

    /// The plan with this name, as this change has left it.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn plan(&mut self, _name: &PlanName) -> Result<Option<PlanRow>, StoreError> {
        Ok(None)
    }

    /// How many plans there are.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn count_plans(&mut self) -> Result<u64, StoreError> {
        Ok(0)
    }

    /// Adds or overwrites a plan.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer. The default implementation always fails.
    async fn put_plan(&mut self, _plan: &PlanRow) -> Result<(), StoreError> {
        Err(StoreError::message("this store keeps no plans"))
    }

    /// Removes a plan unless an owner has been given it, and returns whether it was removed.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer. The default implementation always fails.
    async fn delete_unused_plan(&mut self, _name: &PlanName) -> Result<bool, StoreError> {
        Err(StoreError::message("this store keeps no plans"))
    }

    /// Removes an owner with their keys, agents and usage, and leaves their services without an
    /// owner. Audit rows stay, without the owner's id, addresses or details; log entries that name
    /// the owner become [`Change::erasure_of`] them, or [`Change::Everything`].
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn erase_owner(&mut self, id: &OwnerId) -> Result<(), StoreError>;

    /// The time of the owner's `nth` newest metered audit row, counting from 1.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn nth_metered_change(
        &mut self,
        owner: &OwnerId,
        nth: u32,
    ) -> Result<Option<Timestamp>, StoreError>;

    /// Writes the audit row and a log entry for each change, commits durably, and returns the
    /// log's head. With no audit row and no changes, it only returns the head. A transaction from
    /// [`begin_addition`](super::ManagementStore::begin_addition) may return any number.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer. The change may then have been committed or not.
    async fn commit(
        self: Box<Self>,
        audit: Option<&AuditRow>,
        changes: &[Change],
    ) -> Result<u64, StoreError>;
}
