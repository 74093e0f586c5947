//! An import's last step, the only one that takes the change log's lock.
//!
//! It reveals the copied rows, and makes the changes to what was stored already. Those are listed
//! beforehand, so the lock is held for them alone, however many keys are new.

use wardkey_core::store::{Change, ImportCounts, ImportPlan, StoreError, Transaction};
use wardkey_core::{KeyFormat, Timestamp};

use super::statements::{DROP_LAST_STEP, DROP_ROWS, USUAL_CACHE_SQLITE, select_new_owner_limits};
use super::steps::ImportLease;
use crate::db::{Connection, Dialect, Statement};
use crate::locks;
use crate::store::SqlStore;
use crate::tables::{formats, services};
use crate::transaction::SqlTransaction;

/// An import that changes more keys or owners than this logs one change to everything, as nodes would take a
/// much longer stretch of the log for that anyway.
const MAX_LOGGED_CHANGES: u64 = 5000;

const LIST: Statement = Statement::Portable(
    "CREATE TEMP TABLE wardkey_last_emails AS
     SELECT e.id, min(e.email) AS email
     FROM wardkey_staged_emails e JOIN wardkey_owners o ON o.id = e.id
     WHERE o.email IS NULL AND e.id IN (SELECT owner_id FROM wardkey_staged WHERE known IS NULL)
     GROUP BY e.id;
     ANALYZE wardkey_last_emails;

     CREATE TEMP TABLE wardkey_last_grants AS
     SELECT s.agent_id, g.service
     FROM wardkey_staged_grants g JOIN wardkey_staged s ON s.line = g.line WHERE s.known IS NULL;

     CREATE TEMP TABLE wardkey_last_marks AS
     SELECT mark, known AS id FROM wardkey_staged s
     WHERE known IS NOT NULL
         AND NOT EXISTS (SELECT 1 FROM wardkey_import_marks m WHERE m.mark = s.mark)
     UNION ALL SELECT slot, id FROM (
         SELECT slot, min(id) AS id FROM wardkey_staged
         WHERE known IS NULL AND slot IS NOT NULL GROUP BY slot) s
     WHERE EXISTS (SELECT 1 FROM wardkey_import_marks m WHERE m.mark = s.slot AND m.key_id <> s.id)",
);

const LIST_LIMITS: Statement = Statement::Portable(concat!(
    "CREATE TEMP TABLE wardkey_last_limits AS ",
    select_new_owner_limits!(),
));

/// Selects at most `$1` of the stored owners who get a limit.
const LIMITED_OWNERS: Statement =
    Statement::Portable("SELECT owner_id FROM wardkey_last_limits LIMIT $1");

const ADD_LIMITS: Statement = Statement::Portable(
    "INSERT INTO wardkey_owner_limits AS o (owner_id, counter, rate_limits)
     SELECT owner_id, counter, '[' || rate_limits || ']' FROM wardkey_last_limits l
     WHERE EXISTS (SELECT 1 FROM wardkey_owners WHERE id = l.owner_id)
     ON CONFLICT (owner_id) DO UPDATE
     SET rate_limits = CASE WHEN o.rate_limits = '[]' THEN excluded.rate_limits
                            ELSE rtrim(o.rate_limits, ']') || ',' || ltrim(excluded.rate_limits, '[') END",
);

const ENDED_KEYS: Statement = Statement::Portable("SELECT DISTINCT id FROM wardkey_last_ends");

/// At time `$1`, revokes the keys that end for good and disables the others that end, and revokes
/// what they have minted.
const END_KEYS: Statement = Statement::Portable(
    "UPDATE wardkey_keys SET revoked_at = $1
     WHERE revoked_at IS NULL AND root_id IN (SELECT id FROM wardkey_last_ends);

     UPDATE wardkey_keys
     SET revoked_at = CASE WHEN id IN (SELECT id FROM wardkey_last_ends WHERE for_good) THEN $1 END,
         enabled = enabled AND id IN (SELECT id FROM wardkey_last_ends WHERE for_good),
         imposed = CASE WHEN imposed LIKE '%\"disabled\"%' THEN imposed
                        WHEN imposed = '{}' THEN '{\"disabled\":true}'
                        ELSE '{\"disabled\":true,' || substr(imposed, 2) END
     WHERE revoked_at IS NULL AND id IN (SELECT id FROM wardkey_last_ends)",
);

/// Adds owner `$1` unless it is stored, as created at time `$2`.
const ADD_OWNER: Statement = Statement::Portable(
    "INSERT INTO wardkey_owners (id, created_at) VALUES ($1, $2) ON CONFLICT DO NOTHING",
);

const ADD_LISTED: Statement = Statement::Portable(
    "UPDATE wardkey_owners SET email = e.email FROM wardkey_last_emails e
     WHERE e.id = wardkey_owners.id AND wardkey_owners.email IS NULL;

     INSERT INTO wardkey_agent_services (agent_id, service_name)
     SELECT agent_id, service FROM wardkey_last_grants g
     WHERE EXISTS (SELECT 1 FROM wardkey_agents a WHERE a.id = g.agent_id);

     INSERT INTO wardkey_import_marks (mark, key_id)
     SELECT mark, id FROM wardkey_last_marks WHERE TRUE
     ON CONFLICT (mark) DO UPDATE SET key_id = excluded.key_id",
);

/// Commits the import, and returns the head of the change log.
pub(super) async fn commit(
    store: SqlStore,
    mut connection: Connection,
    lease: ImportLease,
    mut plan: ImportPlan,
    counts: ImportCounts,
) -> Result<u64, StoreError> {
    let mut changes = ended_keys(&mut connection, counts).await?;
    changes.extend(limited_owners(&mut connection).await?);
    connection.defer(LIST);
    connection.run(DROP_ROWS).await?;

    lease.begin_step(&mut connection).await?;
    let mut log = locks::lock_log(connection).await?;
    let connection = &mut log.connection;
    // Keys that are stored already may need a format too, or they are never looked up.
    let new_formats = add_formats(connection, &plan.formats).await?;
    if counts.added + counts.revoked > 0 {
        connection.defer(END_KEYS.bind(plan.audit.at));
        add_services(connection, &plan, plan.audit.at).await?;
        connection.defer(ADD_LISTED);
        connection.defer(ADD_LIMITS);
    }
    ImportLease::reveal_rows(connection);
    connection.defer(DROP_LAST_STEP);
    if connection.dialect() == Dialect::Sqlite {
        connection.defer(USUAL_CACHE_SQLITE);
    }

    if counts.added > 0 || new_formats > 0 {
        changes.push(Change::Import);
    }
    let detail = &mut plan.audit.detail;
    detail.insert("added".into(), counts.added.into());
    detail.insert("revoked".into(), counts.revoked.into());
    let audit = (!changes.is_empty()).then_some(&plan.audit);
    let transaction = Box::new(SqlTransaction::change(store, log));
    transaction.commit(audit, &changes).await
}

async fn ended_keys(
    connection: &mut Connection,
    counts: ImportCounts,
) -> Result<Vec<Change>, StoreError> {
    if counts.revoked > MAX_LOGGED_CHANGES {
        return Ok(vec![Change::Everything]);
    }
    let rows = connection.run(ENDED_KEYS).await?;
    rows.iter()
        .map(|row| row.parse("id").map(Change::Key))
        .collect()
}

async fn limited_owners(connection: &mut Connection) -> Result<Vec<Change>, StoreError> {
    connection.defer(LIST_LIMITS);
    let rows = connection
        .run(LIMITED_OWNERS.bind(MAX_LOGGED_CHANGES + 1))
        .await?;
    if rows.len() as u64 > MAX_LOGGED_CHANGES {
        return Ok(vec![Change::Everything]);
    }
    rows.iter()
        .map(|row| row.parse("owner_id").map(Change::Owner))
        .collect()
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
            connection.defer(formats::insert(format));
            added += 1;
        }
    }
    Ok(added)
}

async fn add_services(
    connection: &mut Connection,
    plan: &ImportPlan,
    now: Timestamp,
) -> Result<(), StoreError> {
    for service in &plan.services {
        if let Some(owner) = &service.owner {
            connection.defer(ADD_OWNER.bind(owner).bind(now));
        }
        let stored = connection.run(services::by_name(&service.name)).await?;
        if !stored.is_empty() {
            return Err(StoreError::message(format!(
                "the service `{}` was added meanwhile; run the import again",
                service.name
            )));
        }
        connection.defer(services::put(service));
    }
    Ok(())
}
