//! Imports. Rows go to temporary tables first, so memory stays flat, and the lock that changes need
//! is held only while they are copied over.

mod statements;

use serde_json::{Value, json};
use wardkey_core::store::{
    Change, ImportCounts, ImportPlan, ImportedKey, Staging, StoreError, Transaction,
};
use wardkey_core::{Digest, KeyFormat, OwnerId, Timestamp, async_trait};

use self::statements::*;
use crate::db::{Connection, Row, Sql, json as text};
use crate::store::SqlStore;
use crate::tables::{formats, services};
use crate::transaction::SqlTransaction;

pub(crate) struct SqlStaging {
    connection: Connection,
    store: SqlStore,
}

impl SqlStaging {
    pub(crate) async fn open(store: SqlStore) -> Result<Self, StoreError> {
        let mut connection = store.0.db.for_bulk().await?;
        if connection.is_sqlite() {
            connection.run(Sql::new(DROP)).await?;
        } else {
            // One transaction throughout, which keeps PgBouncer on one server connection.
            connection
                .begin(Sql::new("BEGIN ISOLATION LEVEL READ COMMITTED"))
                .await?;
        }
        connection.run(Sql::new(CREATE)).await?;
        Ok(Self { connection, store })
    }

    async fn run(&mut self, sql: Sql) -> Result<Vec<Row>, StoreError> {
        self.connection.run(sql).await
    }

    async fn count(&mut self) -> Result<ImportCounts, StoreError> {
        self.run(Sql::new(RECOGNISE)).await?;
        let rows = self.run(Sql::new(ENDING).push(COUNT)).await?;
        let (row, mut counts) = (Row::only(&rows)?, ImportCounts::default());
        (counts.added, counts.existing, counts.revoked) =
            (row.get("added")?, row.get("existing")?, row.get("revoked")?);
        Ok(counts)
    }

    /// Registers the formats that the database lacks, and returns how many those are.
    async fn add_formats(&mut self, wanted: &[KeyFormat]) -> Result<usize, StoreError> {
        let rows = self.run(formats::all()).await?;
        let stored: Vec<KeyFormat> = rows.iter().map(formats::read).collect::<Result<_, _>>()?;
        let missing: Vec<&KeyFormat> = wanted
            .iter()
            .filter(|format| !stored.contains(format))
            .collect();
        for format in &missing {
            self.run(formats::insert(format)).await?;
        }
        Ok(missing.len())
    }

    async fn store_all(
        &mut self,
        plan: &ImportPlan,
        counts: ImportCounts,
    ) -> Result<(), StoreError> {
        let now = plan.audit.at;
        self.run(Sql::new(INHERIT_ENDS).bind(now)).await?;
        for statement in END.into_iter().filter(|_| counts.revoked > 0) {
            self.run(Sql::new(ENDING).push(statement).bind(now)).await?;
        }
        self.run(Sql::new(ADD_OWNERS).bind(now)).await?;
        for service in &plan.services {
            if let Some(owner) = &service.owner {
                let add = "INSERT INTO wardkey_owners (id, created_at) VALUES (?, ?) ON CONFLICT \
                 DO NOTHING";
                self.run(Sql::new(add).bind(owner).bind(now)).await?;
            }
            if !self.run(services::by_name(&service.name)).await?.is_empty() {
                return Err(StoreError::message(format!(
                    "the service `{}` was added meanwhile; run the import again",
                    service.name
                )));
            }
            self.run(services::put(service)).await?;
        }

        self.run(Sql::new(ADD_THE_REST)).await?;
        self.run(Sql::new(ADD_QUOTAS).bind(now)).await.map(drop)
    }
}

#[async_trait]
impl Staging for SqlStaging {
    async fn add_keys(&mut self, keys: &[ImportedKey]) -> Result<(), StoreError> {
        self.run(Sql::new(ADD_KEYS).bind(text(&keys.iter().map(columns).collect::<Vec<_>>())))
            .await?;
        let agents = keys
            .iter()
            .filter_map(|key| Some((key.line, key.agent.as_ref()?)));
        let grants: Vec<_> = agents
            .flat_map(|(line, agent)| agent.services.iter().map(move |name| (line, name)))
            .collect();
        if !grants.is_empty() {
            self.run(Sql::new(ADD_GRANTS).bind(text(&grants))).await?;
        }
        Ok(())
    }

    async fn add_emails(&mut self, emails: &[(OwnerId, String)]) -> Result<(), StoreError> {
        self.run(Sql::new(ADD_EMAILS).bind(text(&emails)))
            .await
            .map(drop)
    }

    async fn drop_repeats(&mut self) -> Result<(u64, Vec<(u64, u64)>), StoreError> {
        let count: u64 = Row::only(&self.run(Sql::new(FIND_REPEATS)).await?)?.get("repeats")?;
        let mut lines = Vec::new();
        if count > 0 {
            for row in self.run(Sql::new(LIST_REPEATS)).await? {
                lines.push((row.get("line")?, row.get("first")?));
            }
            self.run(Sql::new(DROP_REPEATS)).await?;
        }
        Ok((count, lines))
    }

    async fn finish(
        mut self: Box<Self>,
        plan: Option<ImportPlan>,
    ) -> Result<ImportCounts, StoreError> {
        let Some(mut plan) = plan else {
            let counts = self.count().await?;
            return self.run(Sql::new(DROP)).await.map(|_| counts);
        };
        let begin = if self.connection.is_sqlite() {
            "{LARGE_CACHE} {BEGIN_WRITE};"
        } else {
            ""
        };
        let locked = self
            .connection
            .begin(Sql::new(begin).push("SELECT head FROM wardkey_log {FOR_UPDATE}"))
            .await?;
        let head = Row::only(&locked)?.get("head")?;
        let mut counts = self.count().await?;
        // Keys that are stored already may need a format too, or they are never looked up.
        let new_formats = self.add_formats(&plan.formats).await?;
        let change = if counts.revoked > 0 {
            Some(Change::Everything)
        } else if counts.added > 0 || new_formats > 0 {
            Some(Change::Import)
        } else {
            None
        };
        if counts.added + counts.revoked > 0 {
            self.store_all(&plan, counts).await?;
        }
        self.run(Sql::new(DROP).push("{USUAL_CACHE}")).await?;
        plan.audit.detail.extend(
            [("added", counts.added), ("revoked", counts.revoked)]
                .map(|(name, count)| (name.into(), count.into())),
        );
        let transaction = Box::new(SqlTransaction::resume(self.connection, self.store, head));
        counts.position = transaction
            .commit(change.as_ref().map(|_| &plan.audit), change.as_slice())
            .await?;
        Ok(counts)
    }
}

/// A row of `wardkey_staged`.
fn columns(imported: &ImportedKey) -> Value {
    let (key, settings, old) = (
        &imported.key,
        &imported.key.settings,
        imported.old_hash.as_ref(),
    );
    let hex = |digest: Option<Digest>| digest.map(|digest| hex::encode(digest.as_bytes()));
    json!([
        imported.line,
        hex(Some(imported.mark)),
        hex(imported.slot),
        hex(imported.digest),
        hex(old.map(|it| it.2)),
        old.map(|it| &it.1),
        old.map(|it| it.0.as_str()),
        key.id,
        key.owner,
        key.agent,
        settings.name,
        key.prefix,
        key.hint,
        text(&settings.scopes),
        text(&settings.rate_limits),
        settings.quota.as_ref().map(text),
        settings.allowed_ips.as_ref().map(text),
        text(&settings.metadata),
        text(&key.imposed),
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
