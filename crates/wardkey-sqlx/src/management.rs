use wardkey_core::store::{
    AgentQuery, AgentRow, AuditQuery, AuditRow, Backlog, KeyQuery, KeyRow, ManagementStore,
    NodeRow, Outcome, OwnerRow, Paging, Positioned, ServiceRow, SessionRow, Staging, StoreError,
    Transaction, UsageRow,
};
use wardkey_core::{AgentId, Digest, KeyId, OwnerId, ServiceName, Timestamp, async_trait};

use crate::db::{Row, Sql};
use crate::store::SqlStore;
use crate::tables::{self, agents, audit, keys, nodes, owners, services, sessions};
use crate::transaction::SqlTransaction;

pub(crate) type Read<T> = fn(&Row) -> Result<T, StoreError>;

#[async_trait]
impl ManagementStore for SqlStore {
    async fn begin(&self) -> Result<Box<dyn Transaction>, StoreError> {
        Ok(Box::new(SqlTransaction::begin(self.clone()).await?))
    }

    async fn stage(&self) -> Result<Box<dyn Staging>, StoreError> {
        Ok(Box::new(
            crate::import::SqlStaging::open(self.clone()).await?,
        ))
    }

    async fn key(&self, id: &KeyId) -> Result<Option<KeyRow>, StoreError> {
        self.one(keys::by_id(id), keys::read).await
    }

    async fn keys(
        &self,
        query: &KeyQuery,
        paging: Paging,
    ) -> Result<Vec<Positioned<KeyRow>>, StoreError> {
        self.page(keys::matching(query), paging, keys::read).await
    }

    async fn agent(&self, id: &AgentId) -> Result<Option<AgentRow>, StoreError> {
        self.one(agents::by_id(id), agents::read).await
    }

    async fn agents(
        &self,
        query: &AgentQuery,
        paging: Paging,
    ) -> Result<Vec<Positioned<AgentRow>>, StoreError> {
        self.page(agents::matching(query), paging, agents::read)
            .await
    }

    async fn service(&self, name: &ServiceName) -> Result<Option<ServiceRow>, StoreError> {
        self.one(services::by_name(name), services::read).await
    }

    async fn services(
        &self,
        grantable_by: Option<&OwnerId>,
        paging: Paging,
    ) -> Result<Vec<Positioned<ServiceRow>>, StoreError> {
        self.page(services::grantable_by(grantable_by), paging, services::read)
            .await
    }

    async fn owner(&self, id: &OwnerId) -> Result<Option<OwnerRow>, StoreError> {
        self.one(owners::by_id(id), owners::read).await
    }

    async fn owners(&self, paging: Paging) -> Result<Vec<Positioned<OwnerRow>>, StoreError> {
        self.page(owners::all(), paging, owners::read).await
    }

    async fn audit(
        &self,
        query: &AuditQuery,
        paging: Paging,
    ) -> Result<Vec<Positioned<AuditRow>>, StoreError> {
        self.page(audit::matching(query), paging, audit::read).await
    }

    async fn usage(&self, key: &KeyId, since: Timestamp) -> Result<Vec<UsageRow>, StoreError> {
        let sql = Sql::new("SELECT * FROM wardkey_usage WHERE key_id = ? AND hour >= ?");
        self.counts(key, sql.bind(key).bind(since)).await
    }

    async fn traffic(&self, since: Timestamp) -> Result<Vec<UsageRow>, StoreError> {
        self.counts(
            &UsageRow::no_key(),
            Sql::new("SELECT * FROM wardkey_traffic WHERE hour >= ?").bind(since),
        )
        .await
    }

    async fn insert_session(&self, session: &SessionRow) -> Result<bool, StoreError> {
        self.0.db.write(sessions::trim(&session.owner)).await?;
        Ok(!self.0.db.write(sessions::insert(session)).await?.is_empty())
    }

    async fn session(&self, digest: &Digest) -> Result<Option<SessionRow>, StoreError> {
        self.one(sessions::by_digest(digest), sessions::read).await
    }

    async fn delete_session(&self, digest: &Digest) -> Result<(), StoreError> {
        self.0.db.write(sessions::delete(digest)).await.map(drop)
    }

    async fn nodes(&self) -> Result<Vec<NodeRow>, StoreError> {
        self.0
            .db
            .read(nodes::all())
            .await?
            .iter()
            .map(nodes::read)
            .collect()
    }

    async fn backlog(&self, position: u64) -> Result<Backlog, StoreError> {
        nodes::read_backlog(Row::only(&self.0.db.read(nodes::behind(position)).await?)?)
    }
}

impl SqlStore {
    async fn counts(&self, key: &KeyId, sql: Sql) -> Result<Vec<UsageRow>, StoreError> {
        let mut counts = Vec::new();
        for row in self.0.db.read(sql.push("ORDER BY hour, outcome")).await? {
            // A newer node may count outcomes that this one has no name for.
            if let Some(outcome) = Outcome::from_name(&row.get::<String>("outcome")?) {
                counts.push(UsageRow::new(
                    key.clone(),
                    row.get("hour")?,
                    outcome,
                    row.get("requests")?,
                ));
            }
        }
        Ok(counts)
    }

    async fn one<T>(&self, sql: Sql, read: Read<T>) -> Result<Option<T>, StoreError> {
        self.0.db.read(sql).await?.first().map(read).transpose()
    }

    async fn page<T>(
        &self,
        sql: Sql,
        paging: Paging,
        read: Read<T>,
    ) -> Result<Vec<Positioned<T>>, StoreError> {
        let rows = self.0.db.read(tables::paged(sql, paging)).await?;
        rows.iter()
            .map(|row| Ok((row.get("seq")?, read(row)?)))
            .collect()
    }
}
