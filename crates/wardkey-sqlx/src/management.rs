//! What the manager reads outside a transaction, and where its transactions and imports start.

use wardkey_core::store::{
    AgentQuery, AgentRow, AuditQuery, AuditRow, Backlog, Busiest, EventStore, KeyQuery, KeyRow,
    ManagementStore, NodeRow, OwnerRow, Paging, PlanRow, Positioned, RefusalRow, ServiceRow,
    SessionRow, Staging, StoreError, Transaction, UsageGroup, UsageRow,
};
use wardkey_core::{
    AgentId, Digest, KeyId, OwnerId, PlanName, Quota, ServiceName, Timestamp, async_trait,
};

use crate::db::{Db, ListQuery, Query, ReadRow, Row, Workload};
use crate::import::SqlStaging;
use crate::store::SqlStore;
use crate::tables::{
    agents, audit, busy_keys, keys, nodes, owners, plans, refusals, services, sessions, usage,
};
use crate::transaction::SqlTransaction;
use crate::usage::Additions;
use crate::{locks, quota};

#[async_trait]
impl ManagementStore for SqlStore {
    async fn begin(&self) -> Result<Box<dyn Transaction>, StoreError> {
        let log = locks::begin_change(self.db()).await?;
        Ok(Box::new(SqlTransaction::change(self.clone(), log)))
    }

    async fn begin_addition(
        &self,
        owner: &OwnerId,
        root: Option<&KeyId>,
    ) -> Result<Box<dyn Transaction>, StoreError> {
        let connection = locks::begin_addition(self.db(), owner, root).await?;
        Ok(Box::new(SqlTransaction::addition(self.clone(), connection)))
    }

    fn event_store(&self) -> Option<&dyn EventStore> {
        Some(self)
    }

    async fn stage(&self) -> Result<Box<dyn Staging>, StoreError> {
        Ok(Box::new(SqlStaging::open(self.clone()).await?))
    }

    async fn key(&self, id: &KeyId) -> Result<Option<KeyRow>, StoreError> {
        one(self.db(), keys::by_id(id), keys::read).await
    }

    async fn keys(
        &self,
        query: &KeyQuery,
        paging: Paging,
    ) -> Result<Vec<Positioned<KeyRow>>, StoreError> {
        page(self.db(), keys::matching(query), paging, keys::read).await
    }

    async fn agent(&self, id: &AgentId) -> Result<Option<AgentRow>, StoreError> {
        one(self.db(), agents::by_id(id), agents::read).await
    }

    async fn agents(
        &self,
        query: &AgentQuery,
        paging: Paging,
    ) -> Result<Vec<Positioned<AgentRow>>, StoreError> {
        page(self.db(), agents::matching(query), paging, agents::read).await
    }

    async fn service(&self, name: &ServiceName) -> Result<Option<ServiceRow>, StoreError> {
        one(self.db(), services::by_name(name), services::read).await
    }

    async fn services(
        &self,
        grantable_by: Option<&OwnerId>,
        paging: Paging,
    ) -> Result<Vec<Positioned<ServiceRow>>, StoreError> {
        page(
            self.db(),
            services::grantable_by(grantable_by),
            paging,
            services::read,
        )
        .await
    }

    async fn owner(&self, id: &OwnerId) -> Result<Option<OwnerRow>, StoreError> {
        one(self.db(), owners::by_id(id), owners::read).await
    }

    async fn owners(&self, paging: Paging) -> Result<Vec<Positioned<OwnerRow>>, StoreError> {
        page(self.db(), owners::all(), paging, owners::read).await
    }

    async fn plan(&self, name: &PlanName) -> Result<Option<PlanRow>, StoreError> {
        one(self.db(), plans::by_name(name), plans::read).await
    }

    async fn plans(&self, paging: Paging) -> Result<Vec<Positioned<PlanRow>>, StoreError> {
        page(self.db(), plans::list(), paging, plans::read).await
    }

    async fn charge(
        &self,
        id: &Digest,
        key: &KeyRow,
        quotas: &[(KeyId, Quota)],
        units: u64,
        at: Timestamp,
    ) -> Result<bool, StoreError> {
        let mut transaction = locks::begin_usage(self.db()).await?;
        let is_first = quota::charge(&mut transaction, id, &key.owner, quotas, units, at).await?;
        if is_first {
            Additions::of_charge(key, units, at)
                .into_writes()
                .defer(&mut transaction);
        }
        transaction.commit().await?;
        Ok(is_first)
    }

    async fn audit(
        &self,
        query: &AuditQuery,
        paging: Paging,
    ) -> Result<Vec<Positioned<AuditRow>>, StoreError> {
        page(self.db(), audit::matching(query), paging, audit::read).await
    }

    async fn usage(&self, key: &KeyId, since: Timestamp) -> Result<Vec<UsageRow>, StoreError> {
        usage::read_all(
            key,
            &self
                .db()
                .read(Workload::Other, usage::of_key(key, since))
                .await?,
        )
    }

    async fn group_usage(
        &self,
        group: UsageGroup<'_>,
        since: Timestamp,
    ) -> Result<Vec<UsageRow>, StoreError> {
        let query = usage::of_group(group, since)?;
        usage::read_all(
            &UsageRow::no_key(),
            &self.db().read(Workload::Other, query).await?,
        )
    }

    async fn busiest(&self, since: Timestamp, limit: u32) -> Result<Busiest, StoreError> {
        let mut busiest = Busiest::default();
        for row in self
            .db()
            .read(Workload::Other, busy_keys::top_keys(since, limit))
            .await?
        {
            busiest.keys.push(row.parse("id")?);
        }
        for row in self
            .db()
            .read(Workload::Other, busy_keys::top_agents(since, limit))
            .await?
        {
            busiest.agents.push(row.parse("id")?);
        }
        Ok(busiest)
    }

    async fn refusals(&self, key: &KeyId) -> Result<Vec<RefusalRow>, StoreError> {
        refusals::read_all(
            &self
                .db()
                .read(Workload::Other, refusals::of_key(key))
                .await?,
        )
    }

    async fn traffic(&self, since: Timestamp) -> Result<Vec<UsageRow>, StoreError> {
        let rows = self
            .db()
            .read(Workload::Other, usage::traffic(since))
            .await?;
        usage::read_all(&UsageRow::no_key(), &rows)
    }

    async fn insert_session(&self, session: &SessionRow) -> Result<bool, StoreError> {
        self.db()
            .write(Workload::Other, sessions::trim(&session.owner))
            .await?;
        let inserted = self
            .db()
            .write(Workload::Other, sessions::insert(session))
            .await?;
        Ok(!inserted.is_empty())
    }

    async fn session(&self, digest: &Digest) -> Result<Option<SessionRow>, StoreError> {
        one(self.db(), sessions::by_digest(digest), sessions::read).await
    }

    async fn delete_session(&self, digest: &Digest) -> Result<(), StoreError> {
        self.db()
            .write(Workload::Other, sessions::delete(digest))
            .await?;
        Ok(())
    }

    async fn nodes(&self) -> Result<Vec<NodeRow>, StoreError> {
        let rows = self.db().read(Workload::Other, nodes::ALL).await?;
        rows.iter().map(nodes::read).collect()
    }

    async fn backlog(&self, position: u64) -> Result<Backlog, StoreError> {
        let rows = self
            .db()
            .read(Workload::Feed, nodes::behind(position))
            .await?;
        nodes::read_backlog(Row::only(&rows)?)
    }
}

async fn one<T>(db: &Db, query: Query, read: ReadRow<T>) -> Result<Option<T>, StoreError> {
    db.read(Workload::Other, query)
        .await?
        .first()
        .map(read)
        .transpose()
}

async fn page<T>(
    db: &Db,
    list: ListQuery,
    paging: Paging,
    read: ReadRow<T>,
) -> Result<Vec<Positioned<T>>, StoreError> {
    let rows = db.read(Workload::Other, list.page(paging)).await?;
    rows.iter()
        .map(|row| Ok((row.get("seq")?, read(row)?)))
        .collect()
}
