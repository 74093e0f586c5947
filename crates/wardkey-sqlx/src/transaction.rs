//! One change by the manager, with its audit entry and its entries in the change log.

use wardkey_core::store::{
    AgentRow, AuditRow, Change, IdempotentCall, KeyQuery, KeyRow, OwnerRow, PlanRow, SecretRow,
    ServiceRow, StoreError, Transaction,
};
use wardkey_core::{
    AgentId, Digest, KeyId, KeyRecord, OwnerId, PlanName, QuotaPeriod, ServiceName, Timestamp,
    async_trait,
};

use crate::db::{Connection, Db, Dialect, Query, ReadRow, Row, Statement, Workload};
use crate::locks::{self, LockedLog, OwnerOf};
use crate::source::{self, Reader};
use crate::store::SqlStore;
use crate::tables::{
    agents, audit, changes, idempotent_calls, keys, limits, owners, plans, quotas, secrets,
    services,
};

const SECURE_DELETE_SQLITE: Statement = Statement::Portable("PRAGMA secure_delete = ON");
const EMPTY_WAL_SQLITE: Statement = Statement::Portable("PRAGMA wal_checkpoint(TRUNCATE)");

/// A change or an addition. Each write goes to the database with the next read, or with the commit.
pub(crate) struct SqlTransaction {
    connection: Connection,
    store: SqlStore,
    /// The log's head, in a change. An addition does not lock the log, and so cannot write to it.
    head: Option<u64>,
    /// A key that is known to have minted none, so that revoking it takes one statement fewer.
    childless: Option<KeyId>,
    /// Whether an owner is being erased from SQLite, whose write-ahead log must then be emptied.
    must_empty_wal: bool,
}

impl SqlTransaction {
    pub(crate) fn change(store: SqlStore, log: LockedLog) -> Self {
        Self {
            head: Some(log.head),
            ..Self::addition(store, log.connection)
        }
    }

    pub(crate) fn addition(store: SqlStore, connection: Connection) -> Self {
        Self {
            connection,
            store,
            head: None,
            childless: None,
            must_empty_wal: false,
        }
    }

    /// An addition has its one owner's lock from the start.
    fn lock_owner(&mut self, owner: OwnerOf<'_>) {
        if self.head.is_some() {
            locks::lock_owner(&mut self.connection, owner);
        }
    }

    async fn one<T>(&mut self, query: Query, read: ReadRow<T>) -> Result<Option<T>, StoreError> {
        let rows = self.connection.run(query).await?;
        rows.first().map(read).transpose()
    }

    /// Defers a write. The result is for the trait's methods to return.
    fn write(&mut self, query: impl Into<Query>) -> Result<(), StoreError> {
        self.connection.defer(query);
        Ok(())
    }

    fn write_all(&mut self, queries: impl IntoIterator<Item = Query>) -> Result<(), StoreError> {
        self.connection.defer_all(queries);
        Ok(())
    }
}

#[async_trait]
impl Transaction for SqlTransaction {
    async fn key(&mut self, id: &KeyId) -> Result<Option<KeyRow>, StoreError> {
        self.lock_owner(OwnerOf::Key(id));
        let rows = self
            .connection
            .run(keys::by_id_with_has_children(id))
            .await?;
        let Some(row) = rows.first() else {
            return Ok(None);
        };
        let key = keys::read(row)?;
        let has_children: bool = row.get("has_children")?;
        self.childless = (!has_children).then(|| id.clone());
        Ok(Some(key))
    }

    async fn find(&mut self, digest: &Digest) -> Result<Option<KeyRecord>, StoreError> {
        source::find(Reader::Transaction(&mut self.connection), digest).await
    }

    async fn delete_secret(&mut self, digest: &Digest) -> Result<(), StoreError> {
        self.write_all(secrets::delete_previous(digest))
    }

    async fn revoke_children(
        &mut self,
        id: &KeyId,
        at: Timestamp,
        only_orphans: bool,
    ) -> Result<(), StoreError> {
        if self.childless.as_ref() == Some(id) {
            return Ok(());
        }
        self.write(keys::revoke_children(id, at, only_orphans))
    }

    async fn shorten_children(&mut self, id: &KeyId, latest: Timestamp) -> Result<(), StoreError> {
        self.write(keys::shorten_children(id, latest))
    }

    async fn revoke_delegated_keys(
        &mut self,
        owner: &OwnerId,
        agent: Option<&AgentId>,
        at: Timestamp,
    ) -> Result<(), StoreError> {
        self.write(keys::revoke_delegated(owner, agent, at))
    }

    async fn refill_quota(&mut self, id: &KeyId) -> Result<(), StoreError> {
        self.write(quotas::refill(id))
    }

    async fn carry_quota(&mut self, id: &KeyId, period: QuotaPeriod) -> Result<(), StoreError> {
        self.write_all(quotas::carry(id, period))
    }

    async fn count_keys(&mut self, query: &KeyQuery) -> Result<u64, StoreError> {
        let rows = self.connection.run(keys::count(query)).await?;
        Row::only(&rows)?.get("keys")
    }

    async fn insert_key(&mut self, key: &KeyRow, secret: &SecretRow) -> Result<(), StoreError> {
        self.childless = None;
        self.write(keys::insert(key))?;
        self.write(secrets::insert(secret))
    }

    async fn update_key(&mut self, key: &KeyRow) -> Result<(), StoreError> {
        self.write(keys::update(key))
    }

    async fn rotate_secret(
        &mut self,
        secret: &SecretRow,
        previous_ends_at: Option<Timestamp>,
    ) -> Result<(), StoreError> {
        self.write_all(secrets::end(&secret.key, previous_ends_at))?;
        self.write(secrets::insert(secret))
    }

    async fn idempotent_call(&mut self, id: &Digest) -> Result<Option<IdempotentCall>, StoreError> {
        self.one(idempotent_calls::by_id(id), idempotent_calls::read)
            .await
    }

    async fn put_idempotent_call(&mut self, call: &IdempotentCall) -> Result<(), StoreError> {
        self.write(idempotent_calls::put(call))
    }

    async fn replace_secret(&mut self, old: &Digest, secret: &SecretRow) -> Result<(), StoreError> {
        self.write_all(secrets::delete(old))?;
        self.write(secrets::insert(secret))
    }

    async fn agent(&mut self, id: &AgentId) -> Result<Option<AgentRow>, StoreError> {
        self.lock_owner(OwnerOf::Agent(id));
        self.one(agents::by_id(id), agents::read).await
    }

    async fn has_agent_named(&mut self, owner: &OwnerId, name: &str) -> Result<bool, StoreError> {
        let rows = self.connection.run(agents::named(owner, name)).await?;
        Ok(!rows.is_empty())
    }

    async fn put_agent(&mut self, agent: &AgentRow) -> Result<(), StoreError> {
        self.write_all(agents::put(agent))
    }

    async fn put_agent_limits(&mut self, agent: &AgentRow) -> Result<(), StoreError> {
        self.write(limits::put_of_agent(agent))
    }

    async fn revoke_agent_keys(&mut self, id: &AgentId, at: Timestamp) -> Result<(), StoreError> {
        self.write(keys::revoke_of_agent(id, at))
    }

    async fn service(&mut self, name: &ServiceName) -> Result<Option<ServiceRow>, StoreError> {
        self.one(services::by_name(name), services::read).await
    }

    async fn put_service(&mut self, service: &ServiceRow) -> Result<(), StoreError> {
        self.write(services::put(service))
    }

    async fn delete_service(&mut self, name: &ServiceName) -> Result<(), StoreError> {
        self.write(services::delete(name))
    }

    async fn owner(&mut self, id: &OwnerId) -> Result<Option<OwnerRow>, StoreError> {
        self.lock_owner(OwnerOf::Id(id));
        self.one(owners::by_id(id), owners::read).await
    }

    async fn put_owner(&mut self, owner: &OwnerRow) -> Result<(), StoreError> {
        let put = match self.head {
            Some(_) => owners::put(owner),
            None => owners::add(owner),
        };
        self.write_all([put, owners::adopt(&owner.id)])
    }

    async fn put_owner_limits(&mut self, owner: &OwnerRow) -> Result<(), StoreError> {
        self.write(limits::put_of_owner(owner))
    }

    async fn plan(&mut self, name: &PlanName) -> Result<Option<PlanRow>, StoreError> {
        self.one(plans::by_name(name), plans::read).await
    }

    async fn count_plans(&mut self) -> Result<u64, StoreError> {
        Row::only(&self.connection.run(plans::COUNT).await?)?.get("plans")
    }

    async fn put_plan(&mut self, plan: &PlanRow) -> Result<(), StoreError> {
        self.write(plans::put(plan))
    }

    async fn delete_unused_plan(&mut self, name: &PlanName) -> Result<bool, StoreError> {
        let deleted = self.connection.run(plans::delete_unused(name)).await?;
        Ok(!deleted.is_empty())
    }

    async fn erase_owner(&mut self, id: &OwnerId) -> Result<(), StoreError> {
        if self.connection.dialect() == Dialect::Sqlite {
            self.must_empty_wal = true;
            // An application's own pool may not have this on.
            self.write(SECURE_DELETE_SQLITE)?;
        }
        locks::lock_usage(&mut self.connection);
        self.write(changes::anonymise(id))?;
        self.write_all(owners::erase(id))
    }

    async fn nth_metered_change(
        &mut self,
        owner: &OwnerId,
        nth: u32,
    ) -> Result<Option<Timestamp>, StoreError> {
        self.one(audit::nth_metered(owner, nth), |row| row.get("at"))
            .await
    }

    async fn commit(
        mut self: Box<Self>,
        entry: Option<&AuditRow>,
        changed: &[Change],
    ) -> Result<u64, StoreError> {
        self.write_all(entry.map(audit::insert))?;
        if changed.is_empty() {
            self.connection.commit().await?;
            return Ok(self.head.unwrap_or(0));
        }
        let Some(head) = self.head else {
            return Err(StoreError::message(
                "an addition cannot write to the change log",
            ));
        };
        self.write(changes::append(head, changed))?;
        self.write(changes::PUBLISH)?;
        self.connection.commit().await?;
        self.store.wakeups().wake();
        if self.must_empty_wal {
            empty_wal(self.store.db()).await;
        }
        Ok(head + changed.len() as u64)
    }
}

/// Empties SQLite's write-ahead log, which keeps old copies of the rows that were just erased. The
/// change is committed by now, so a failure is only logged.
async fn empty_wal(db: &Db) {
    let checkpoint = async {
        let rows = db.write(Workload::Other, EMPTY_WAL_SQLITE).await?;
        if Row::only(&rows)?.get("busy")? {
            return Err(StoreError::message(
                "another connection is in a long transaction",
            ));
        }
        Ok(())
    };
    if let Err(error) = checkpoint.await {
        tracing::error!(
            %error,
            "erased data stays in the -wal file until `PRAGMA wal_checkpoint(TRUNCATE)` succeeds"
        );
    }
}
