use wardkey_core::store::{
    AgentRow, AuditRow, Change, KeyQuery, KeyRow, OwnerRow, SecretRow, ServiceRow, StoreError,
    Transaction,
};
use wardkey_core::{
    AgentId, Digest, KeyId, KeyRecord, OwnerId, ServiceName, Timestamp, async_trait,
};

use crate::db::{Connection, Db, Row, Sql};
use crate::management::Read;
use crate::source::{self, Reader};
use crate::store::SqlStore;
use crate::tables::{agents, audit, changes, keys, owners, services};

const WRITES_AT_ONCE: usize = 16;

/// A transaction that holds the lock on the log's head.
pub(crate) struct SqlTransaction {
    connection: Connection,
    store: SqlStore,
    head: u64,
    /// A key's update, held back in the hope that the commit comes next and takes it along.
    held: Option<Sql>,
    /// A key that is known to have minted none.
    childless: Option<KeyId>,
    /// Whether an owner is being erased from SQLite, whose write-ahead log must then be emptied.
    must_empty_wal: bool,
}

impl SqlTransaction {
    pub(crate) async fn begin(store: SqlStore) -> Result<Self, StoreError> {
        let lock = "SELECT head FROM wardkey_log {FOR_UPDATE}";
        let (connection, rows) = store.0.db.begin(true, lock).await?;
        Ok(Self::resume(
            connection,
            store,
            Row::only(&rows)?.get("head")?,
        ))
    }

    /// Takes over a transaction that has locked the log's head.
    pub(crate) fn resume(connection: Connection, store: SqlStore, head: u64) -> Self {
        Self {
            connection,
            store,
            head,
            held: None,
            childless: None,
            must_empty_wal: false,
        }
    }

    /// The connection, once nothing is held back.
    async fn connection(&mut self) -> Result<&mut Connection, StoreError> {
        if let Some(sql) = self.held.take() {
            self.connection.run(sql).await?;
        }
        Ok(&mut self.connection)
    }

    async fn one<T>(&mut self, sql: Sql, read: Read<T>) -> Result<Option<T>, StoreError> {
        self.connection()
            .await?
            .run(sql)
            .await?
            .first()
            .map(read)
            .transpose()
    }

    async fn run(&mut self, statements: impl IntoIterator<Item = Sql>) -> Result<(), StoreError> {
        for sql in statements {
            self.connection().await?.run(sql).await?;
        }
        Ok(())
    }
}

#[async_trait]
impl Transaction for SqlTransaction {
    async fn key(&mut self, id: &KeyId) -> Result<Option<KeyRow>, StoreError> {
        let read = |row: &Row| Ok((keys::read(row)?, row.get::<bool>("has_children")?));
        let Some((key, has_children)) = self.one(keys::to_change(id), read).await? else {
            return Ok(None);
        };
        self.childless = (!has_children).then(|| id.clone());
        Ok(Some(key))
    }

    async fn find(&mut self, digest: &Digest) -> Result<Option<KeyRecord>, StoreError> {
        source::find(Reader::Transaction(self.connection().await?), digest).await
    }

    async fn delete_secret(&mut self, digest: &Digest) -> Result<(), StoreError> {
        self.run([keys::delete_secret(digest)]).await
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
        self.run([keys::revoke_children(id, at, only_orphans)])
            .await
    }

    async fn shorten_children(&mut self, id: &KeyId, latest: Timestamp) -> Result<(), StoreError> {
        self.run([keys::shorten_children(id, latest)]).await
    }

    async fn revoke_delegated_keys(
        &mut self,
        owner: &OwnerId,
        agent: Option<&AgentId>,
        at: Timestamp,
    ) -> Result<(), StoreError> {
        self.run([keys::revoke_delegated(owner, agent, at)]).await
    }

    async fn refill_quota(&mut self, id: &KeyId) -> Result<(), StoreError> {
        self.run([crate::quota::refill(id)]).await
    }

    async fn count_keys(&mut self, query: &KeyQuery) -> Result<u64, StoreError> {
        Row::only(&self.connection().await?.run(keys::count(query)).await?)?.get("keys")
    }

    async fn insert_key(&mut self, key: &KeyRow, secret: &SecretRow) -> Result<(), StoreError> {
        self.childless = None;
        self.run([keys::insert(key), keys::insert_secret(secret)])
            .await
    }

    async fn update_key(&mut self, key: &KeyRow) -> Result<(), StoreError> {
        self.connection().await?;
        self.held = Some(keys::update(key));
        Ok(())
    }

    async fn rotate_secret(
        &mut self,
        secret: &SecretRow,
        previous_ends_at: Option<Timestamp>,
    ) -> Result<(), StoreError> {
        self.run(keys::end_secrets(&secret.key, previous_ends_at))
            .await?;
        self.run([keys::insert_secret(secret)]).await
    }

    async fn agent(&mut self, id: &AgentId) -> Result<Option<AgentRow>, StoreError> {
        self.one(agents::by_id(id), agents::read).await
    }

    async fn has_agent_named(&mut self, owner: &OwnerId, name: &str) -> Result<bool, StoreError> {
        Ok(!self
            .connection()
            .await?
            .run(agents::named(owner, name))
            .await?
            .is_empty())
    }

    async fn put_agent(&mut self, agent: &AgentRow) -> Result<(), StoreError> {
        self.run(agents::put(agent)).await
    }

    async fn revoke_agent_keys(&mut self, id: &AgentId, at: Timestamp) -> Result<(), StoreError> {
        self.run([keys::revoke_of_agent(id, at)]).await
    }

    async fn service(&mut self, name: &ServiceName) -> Result<Option<ServiceRow>, StoreError> {
        self.one(services::by_name(name), services::read).await
    }

    async fn put_service(&mut self, service: &ServiceRow) -> Result<(), StoreError> {
        self.run([services::put(service)]).await
    }

    async fn delete_service(&mut self, name: &ServiceName) -> Result<(), StoreError> {
        self.run([services::delete(name)]).await
    }

    async fn owner(&mut self, id: &OwnerId) -> Result<Option<OwnerRow>, StoreError> {
        self.one(owners::by_id(id), owners::read).await
    }

    async fn put_owner(&mut self, owner: &OwnerRow) -> Result<(), StoreError> {
        self.run([owners::put(owner)]).await
    }

    async fn erase_owner(&mut self, id: &OwnerId) -> Result<(), StoreError> {
        if self.connection.is_sqlite() {
            self.must_empty_wal = true;
            // An application's own pool may not have this on.
            self.run([Sql::new("PRAGMA secure_delete = ON")]).await?;
        }
        self.run(owners::erase(id)).await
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
        let mut writes: Vec<Sql> = self
            .held
            .take()
            .into_iter()
            .chain(entry.map(audit::insert))
            .collect();
        for change in changed {
            self.head += 1;
            writes.push(changes::insert(self.head, change));
        }
        if self.connection.is_sqlite() {
            self.run(writes).await?;
        } else {
            let together = writes
                .chunks(WRITES_AT_ONCE)
                .map(|writes| Sql::together(writes.to_vec()));
            self.run(together.collect::<Vec<_>>()).await?;
        }
        if changed.is_empty() {
            self.connection.commit().await?;
            return Ok(self.head);
        }
        let advance = Sql::new("UPDATE wardkey_log SET head =").number(self.head);
        self.connection
            .commit_after(advance.push("; {NOTIFY}"))
            .await?;
        self.store.0.wakeups.wake();
        if self.must_empty_wal {
            empty_wal(&self.store.0.db).await;
        }
        Ok(self.head)
    }
}

/// Empties SQLite's write-ahead log, which keeps old copies of the rows that were just erased. The
/// change is committed by now, so a failure is only logged.
async fn empty_wal(db: &Db) {
    let checkpoint = async {
        let rows = db
            .write(Sql::new("PRAGMA wal_checkpoint(TRUNCATE)"))
            .await?;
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
