use super::{
    AgentQuery, AgentRow, AuditQuery, AuditRow, Backlog, Busiest, EventStore, KeyQuery, KeyRow,
    KeySource, NodeRow, OwnerRow, Paging, PlanRow, Positioned, RefusalRow, ServiceRow, SessionRow,
    Staging, StoreError, Transaction, UsageGroup, UsageRow,
};
use crate::{
    AgentId, Digest, KeyId, OwnerId, PlanName, Quota, ServiceName, Timestamp, async_trait,
};

/// Stores owners, keys, agents, services and their history. It applies no rules: those live in
/// `wardkey-manage`.
///
/// Check an implementation with the conformance suite in `wardkey-testkit`. This example reads from
/// a store as the manager does:
///
/// ```
/// use wardkey_core::store::{KeyQuery, KeyRow, KeyStatus, ManagementStore, Paging, StoreError};
/// use wardkey_core::Timestamp;
///
/// async fn active_keys(
///     store: &dyn ManagementStore,
///     now: Timestamp,
/// ) -> Result<Vec<KeyRow>, StoreError> {
///     let mut query = KeyQuery::at(now);
///     query.status = Some(KeyStatus::Active);
///
///     let mut keys = Vec::new();
///     let mut before = None;
///     loop {
///         let page = store.keys(&query, Paging::new(before, 100)).await?;
///         let Some((position, _)) = page.last() else { return Ok(keys) };
///         before = Some(*position);
///         keys.extend(page.into_iter().map(|(_, key)| key));
///     }
/// }
/// ```
#[async_trait]
pub trait ManagementStore: KeySource {
    /// Starts a transaction for one change. Only one is open at a time across all nodes, so what it
    /// reads stays true until it commits.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn begin(&self) -> Result<Box<dyn Transaction>, StoreError>;

    /// Starts a transaction that adds a key or an agent of `owner`, and writes no log entry. With
    /// `root`, the key is delegated below that one. By default this is [`begin`](Self::begin).
    ///
    /// What the transaction reads of the owner must stay true until it commits. It therefore
    /// excludes changes to the owner and to what they own, and additions with the same arguments.
    /// It need not exclude any other transaction. A change should not queue behind additions that
    /// have yet to start.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn begin_addition(
        &self,
        _owner: &OwnerId,
        _root: Option<&KeyId>,
    ) -> Result<Box<dyn Transaction>, StoreError> {
        self.begin().await
    }

    /// This store as an [`EventStore`], if it keeps events.
    fn event_store(&self) -> Option<&dyn EventStore> {
        None
    }

    /// Starts an import.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer. The default implementation always fails.
    async fn stage(&self) -> Result<Box<dyn Staging>, StoreError> {
        Err(StoreError::message("this store cannot import"))
    }

    /// The key with this id.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn key(&self, id: &KeyId) -> Result<Option<KeyRow>, StoreError>;

    /// A page of the keys that match `query`.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn keys(
        &self,
        query: &KeyQuery,
        paging: Paging,
    ) -> Result<Vec<Positioned<KeyRow>>, StoreError>;

    /// The agent with this id.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn agent(&self, id: &AgentId) -> Result<Option<AgentRow>, StoreError>;

    /// A page of the agents that match `query`.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn agents(
        &self,
        query: &AgentQuery,
        paging: Paging,
    ) -> Result<Vec<Positioned<AgentRow>>, StoreError>;

    /// The service with this name.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn service(&self, name: &ServiceName) -> Result<Option<ServiceRow>, StoreError>;

    /// A page of services: all, or those that are open or belong to `grantable_by`.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn services(
        &self,
        grantable_by: Option<&OwnerId>,
        paging: Paging,
    ) -> Result<Vec<Positioned<ServiceRow>>, StoreError>;

    /// The owner with this id.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn owner(&self, id: &OwnerId) -> Result<Option<OwnerRow>, StoreError>;

    /// A page of owners.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn owners(&self, paging: Paging) -> Result<Vec<Positioned<OwnerRow>>, StoreError>;

    /// The plan with this name. By default a store has none.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn plan(&self, _name: &PlanName) -> Result<Option<PlanRow>, StoreError> {
        Ok(None)
    }

    /// A page of plans.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn plans(&self, _paging: Paging) -> Result<Vec<Positioned<PlanRow>>, StoreError> {
        Ok(Vec::new())
    }

    /// Charges `units` to a key's quotas and usage, after the request was served.
    ///
    /// This counts `units` as spent of each [counter](crate::Level::counter)'s quota, however
    /// little is left, adds them to the usage of `key`, and returns true. If a charge with this
    /// `id` was made in the last day, it counts nothing and returns false. It is all or nothing.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer. The default implementation always fails.
    async fn charge(
        &self,
        _id: &Digest,
        _key: &KeyRow,
        _quotas: &[(KeyId, Quota)],
        _units: u64,
        _at: Timestamp,
    ) -> Result<bool, StoreError> {
        Err(StoreError::message("this store cannot charge afterwards"))
    }

    /// A page of the audit trail.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn audit(
        &self,
        query: &AuditQuery,
        paging: Paging,
    ) -> Result<Vec<Positioned<AuditRow>>, StoreError>;

    /// A key's usage counts for the hours that start at or after `since`, oldest first.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn usage(&self, key: &KeyId, since: Timestamp) -> Result<Vec<UsageRow>, StoreError>;

    /// The hourly usage of an owner, an agent or a service, in the form that
    /// [`traffic`](Self::traffic) has for all requests. By default there are none.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn group_usage(
        &self,
        _group: UsageGroup<'_>,
        _since: Timestamp,
    ) -> Result<Vec<UsageRow>, StoreError> {
        Ok(Vec::new())
    }

    /// Up to `limit` keys and `limit` agents, among which are the busiest since this time. The call
    /// should take no longer with more keys, and so may be an estimate. By default there are none.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn busiest(&self, _since: Timestamp, _limit: u32) -> Result<Busiest, StoreError> {
        Ok(Busiest::default())
    }

    /// A key's latest refusals, newest first. By default there are none.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn refusals(&self, _key: &KeyId) -> Result<Vec<RefusalRow>, StoreError> {
        Ok(Vec::new())
    }

    /// The counts of all traffic for the hours that start at or after `since`, oldest first. Each
    /// request is counted once, and the rows' key is [`UsageRow::no_key`].
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn traffic(&self, since: Timestamp) -> Result<Vec<UsageRow>, StoreError>;

    /// Adds a session, and returns false if its digest is taken. A store may keep only the 1,000
    /// sessions of each owner that expire last.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn insert_session(&self, session: &SessionRow) -> Result<bool, StoreError>;

    /// The session with this digest, expired or not.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn session(&self, digest: &Digest) -> Result<Option<SessionRow>, StoreError>;

    /// Removes a session.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn delete_session(&self, digest: &Digest) -> Result<(), StoreError>;

    /// The nodes that hold a lease or have lost one lately.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn nodes(&self) -> Result<Vec<NodeRow>, StoreError>;

    /// The nodes with a live lease that have not acknowledged log number `position`.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn backlog(&self, position: u64) -> Result<Backlog, StoreError>;
}
