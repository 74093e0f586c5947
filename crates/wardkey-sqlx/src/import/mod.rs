//! Imports, which are all or nothing and hold up no change.
//!
//! Rows go to temporary tables first, so memory stays flat. The new ones are then copied in short
//! steps, and count as absent. One last step reveals them all at once.

mod copy;
mod last_step;
mod statements;
mod steps;
mod undo;

use serde_json::Value;
use wardkey_core::store::{ImportCounts, ImportPlan, ImportedKey, Staging, StoreError};
use wardkey_core::{Digest, Level, OwnerId, Timestamp, async_trait};

use self::statements as sql;
use self::steps::{ImportLease, Leftovers};
pub(crate) use self::undo::clear_abandoned;
use crate::db::{Connection, Dialect, Row, Workload, json};
use crate::store::SqlStore;

/// An import under way, on the connection that holds its temporary tables.
pub(crate) struct SqlStaging {
    connection: Connection,
    store: SqlStore,
    rows: u64,
}

impl SqlStaging {
    pub(crate) async fn open(store: SqlStore) -> Result<Self, StoreError> {
        let mut connection = store.db().connection(Workload::Bulk).await?;
        connection.pin_session();
        // An import that was abandoned may have left its tables on the connection.
        connection.defer(sql::DROP_ROWS);
        connection.defer(sql::DROP_LAST_STEP);
        connection.run(sql::CREATE_TABLES).await?;
        Ok(Self {
            connection,
            store,
            rows: 0,
        })
    }

    async fn dry_run(mut self) -> Result<ImportCounts, StoreError> {
        let counts = count(&mut self.connection).await?;
        self.connection.defer(sql::DROP_ROWS);
        self.connection.run(sql::DROP_LAST_STEP).await?;
        self.connection.end_session().await?;
        Ok(counts)
    }

    async fn store_all(mut self, plan: ImportPlan) -> Result<ImportCounts, StoreError> {
        let store = self.store.clone();
        let lease = ImportLease::new(self.rows)?;
        let leftovers = lease.claim(&mut self.connection).await?;
        let result = self.copy_and_commit(lease, leftovers, plan).await;
        if let Err(error) = undo::end(store.db(), lease).await {
            tracing::warn!(%error, "could not clear up after an import; a node or the next import will");
        }
        result
    }

    async fn copy_and_commit(
        mut self,
        lease: ImportLease,
        leftovers: Leftovers,
        plan: ImportPlan,
    ) -> Result<ImportCounts, StoreError> {
        let connection = &mut self.connection;
        let now = plan.audit.at;
        if connection.dialect() == Dialect::Sqlite {
            connection.run(sql::LARGE_CACHE_SQLITE).await?;
        }
        undo::clear(connection, lease, leftovers).await?;
        let mut counts = count(connection).await?;
        if counts.added > 0 {
            connection.run(sql::INHERIT_ENDS.bind(now)).await?;
            lease.hide_rows(connection).await?;
            for phase in copy::PHASES {
                lease.run(connection, phase, now).await?;
            }
        }
        counts.position =
            last_step::commit(self.store, self.connection, lease, plan, counts).await?;
        Ok(counts)
    }
}

#[async_trait]
impl Staging for SqlStaging {
    async fn add_keys(&mut self, keys: &[ImportedKey]) -> Result<(), StoreError> {
        self.rows += keys.len() as u64;
        let rows = json(&keys.iter().map(staged_row).collect::<Vec<_>>());
        self.connection
            .run_large(sql::STAGE_KEYS.bind(rows))
            .await?;
        let mut grants = Vec::new();
        for key in keys {
            if let Some(agent) = &key.agent {
                grants.extend(agent.services.iter().map(|service| (key.line, service)));
            }
        }
        if !grants.is_empty() {
            let query = sql::STAGE_GRANTS.bind(json(&grants));
            self.connection.run_large(query).await?;
        }
        let mut limits = Vec::new();
        for key in keys {
            for limit in &key.owner_rate_limits {
                limits.push((key.line, Level::Owner.counter(&key.key.owner), json(limit)));
            }
        }
        if !limits.is_empty() {
            let query = sql::STAGE_LIMITS.bind(json(&limits));
            self.connection.run_large(query).await?;
        }
        Ok(())
    }

    fn keeps_owner_limits(&self) -> bool {
        true
    }

    async fn add_emails(&mut self, emails: &[(OwnerId, String)]) -> Result<(), StoreError> {
        let query = sql::STAGE_EMAILS.bind(json(&emails));
        self.connection.run_large(query).await?;
        Ok(())
    }

    async fn drop_repeats(&mut self) -> Result<(u64, Vec<(u64, u64)>), StoreError> {
        let rows = self.connection.run(sql::FIND_REPEATS).await?;
        let repeats: u64 = Row::only(&rows)?.get("repeats")?;
        let mut lines = Vec::new();
        if repeats > 0 {
            for row in self.connection.run(sql::LIST_REPEATS).await? {
                lines.push((row.get("line")?, row.get("first")?));
            }
            self.connection.run(sql::DROP_REPEATS).await?;
        }
        Ok((repeats, lines))
    }

    async fn finish(self: Box<Self>, plan: Option<ImportPlan>) -> Result<ImportCounts, StoreError> {
        match plan {
            Some(plan) => self.store_all(plan).await,
            None => self.dry_run().await,
        }
    }
}

/// Matches the staged rows with the stored keys, and counts what storing them would do.
async fn count(connection: &mut Connection) -> Result<ImportCounts, StoreError> {
    connection.run(sql::RECOGNISE).await?;
    connection.run(sql::LIST_ENDS).await?;
    let rows = connection.run(sql::COUNT).await?;
    let row = Row::only(&rows)?;
    let mut counts = ImportCounts::default();
    counts.added = row.get("added")?;
    counts.existing = row.get("existing")?;
    counts.revoked = row.get("revoked")?;
    Ok(counts)
}

/// A row of `wardkey_staged`, as an array in the order of its columns.
fn staged_row(imported: &ImportedKey) -> Value {
    let key = &imported.key;
    let settings = &key.settings;
    let old_hash = imported.old_hash.as_ref();
    let hex = |digest: Option<Digest>| digest.map(|digest| hex::encode(digest.as_bytes()));
    serde_json::json!([
        imported.line,
        hex(Some(imported.mark)),
        hex(imported.slot),
        hex(imported.digest),
        hex(old_hash.map(|(_, _, stand_in)| *stand_in)),
        old_hash.map(|(_, lookup, _)| lookup),
        old_hash.map(|(hash, _, _)| hash.as_str()),
        key.id,
        key.owner,
        key.agent,
        settings.name,
        key.prefix,
        key.hint,
        json(&settings.scopes),
        json(&settings.rate_limits),
        settings.quota.as_ref().map(json),
        settings.allowed_ips.as_ref().map(json),
        json(&settings.metadata),
        json(&key.imposed),
        settings.enabled.to_string(),
        imported
            .agent
            .as_ref()
            .map(|agent| agent.enabled.to_string()),
        key.created_at.as_millis(),
        settings.expires_at.map(Timestamp::as_millis),
        key.revoked_at.map(Timestamp::as_millis),
        key.usage_count,
        key.last_used_at.map(Timestamp::as_millis),
        key.quota_spent.map(|(spent, _)| spent),
    ])
}
