//! Imports. Rows go to temporary tables first, so memory stays flat, and the lock that changes need
//! is held only while they are copied over.

mod statements;

use serde_json::Value;
use wardkey_core::store::{
    Change, ImportCounts, ImportPlan, ImportedKey, Staging, StoreError, Transaction,
};
use wardkey_core::{Digest, KeyFormat, OwnerId, Timestamp, async_trait};

use self::statements as sql;
use crate::db::{Connection, Dialect, Row, Workload, json};
use crate::locks;
use crate::store::SqlStore;
use crate::tables::{formats, services};
use crate::transaction::SqlTransaction;

/// An import under way, on the connection that holds its temporary tables.
pub(crate) struct SqlStaging {
    connection: Connection,
    store: SqlStore,
}

impl SqlStaging {
    pub(crate) async fn open(store: SqlStore) -> Result<Self, StoreError> {
        let mut connection = store.db().connection(Workload::Bulk).await?;
        connection.pin_session();
        if connection.dialect() == Dialect::Sqlite {
            // An import that was abandoned leaves its tables on the connection.
            connection.run(sql::DROP_TABLES).await?;
        }
        connection.run(sql::CREATE_TABLES).await?;
        Ok(Self { connection, store })
    }

    async fn dry_run(mut self) -> Result<ImportCounts, StoreError> {
        let counts = count(&mut self.connection).await?;
        self.connection.run(sql::DROP_TABLES).await?;
        Ok(counts)
    }

    async fn commit(mut self, mut plan: ImportPlan) -> Result<ImportCounts, StoreError> {
        let is_sqlite = self.connection.dialect() == Dialect::Sqlite;
        if is_sqlite {
            self.connection.run(sql::LARGE_CACHE_SQLITE).await?;
        }
        let mut log = locks::lock_log(self.connection).await?;
        let connection = &mut log.connection;
        let mut counts = count(connection).await?;
        // Keys that are stored already may need a format too, or they are never looked up.
        let new_formats = add_formats(connection, &plan.formats).await?;
        if counts.added + counts.revoked > 0 {
            store_all(connection, &plan, counts).await?;
        }
        connection.run(sql::DROP_TABLES).await?;
        if is_sqlite {
            connection.run(sql::USUAL_CACHE_SQLITE).await?;
        }

        let change = if counts.revoked > 0 {
            Some(Change::Everything)
        } else if counts.added > 0 || new_formats > 0 {
            Some(Change::Import)
        } else {
            None
        };
        let detail = &mut plan.audit.detail;
        detail.insert("added".into(), counts.added.into());
        detail.insert("revoked".into(), counts.revoked.into());
        let transaction = Box::new(SqlTransaction::change(self.store, log));
        counts.position = match change {
            Some(change) => transaction.commit(Some(&plan.audit), &[change]).await?,
            None => transaction.commit(None, &[]).await?,
        };
        Ok(counts)
    }
}

#[async_trait]
impl Staging for SqlStaging {
    async fn add_keys(&mut self, keys: &[ImportedKey]) -> Result<(), StoreError> {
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
        Ok(())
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
            Some(plan) => self.commit(plan).await,
            None => self.dry_run().await,
        }
    }
}

/// Matches the staged rows with the stored keys, and counts what storing them would do.
async fn count(connection: &mut Connection) -> Result<ImportCounts, StoreError> {
    connection.run(sql::RECOGNISE).await?;
    let rows = connection.run(sql::COUNT).await?;
    let row = Row::only(&rows)?;
    let mut counts = ImportCounts::default();
    counts.added = row.get("added")?;
    counts.existing = row.get("existing")?;
    counts.revoked = row.get("revoked")?;
    Ok(counts)
}

/// Registers the formats that the database lacks, and returns how many those are.
async fn add_formats(
    connection: &mut Connection,
    wanted: &[KeyFormat],
) -> Result<usize, StoreError> {
    let rows = connection.run(formats::ALL).await?;
    let stored: Vec<KeyFormat> = rows.iter().map(formats::read).collect::<Result<_, _>>()?;
    let mut added = 0;
    for format in wanted {
        if !stored.contains(format) {
            connection.run(formats::insert(format)).await?;
            added += 1;
        }
    }
    Ok(added)
}

async fn store_all(
    connection: &mut Connection,
    plan: &ImportPlan,
    counts: ImportCounts,
) -> Result<(), StoreError> {
    let now = plan.audit.at;
    connection.run(sql::INHERIT_ENDS.bind(now)).await?;
    if counts.revoked > 0 {
        connection.run(sql::REVOKE_DELEGATED.bind(now)).await?;
        connection.run(sql::END_KEYS.bind(now)).await?;
    }
    connection.run(sql::ADD_OWNERS.bind(now)).await?;
    for service in &plan.services {
        if let Some(owner) = &service.owner {
            connection.run(sql::ADD_OWNER.bind(owner).bind(now)).await?;
        }
        let stored = connection.run(services::by_name(&service.name)).await?;
        if !stored.is_empty() {
            return Err(StoreError::message(format!(
                "the service `{}` was added meanwhile; run the import again",
                service.name
            )));
        }
        connection.run(services::put(service)).await?;
    }
    connection.run(sql::ADD_KEYS).await?;
    connection.run(sql::ADD_QUOTAS.bind(now)).await?;
    Ok(())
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
