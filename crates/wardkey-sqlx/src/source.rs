//! Looks a key up by its secret's digest.

use std::collections::HashMap;
use std::time::Duration;

use wardkey_core::store::{Block, KeySource, StoreError};
use wardkey_core::{
    Digest, KeyId, KeyRecord, Level, Limits, OwnerId, OwnerRecord, Quota, Standing, Timestamp,
    async_trait,
};

use crate::db::{Connection, Db, Query, Row, Statement, Workload, json};
use crate::quota;
use crate::store::SqlStore;
use crate::tables::limits::{self, join_owner_limits, owner_limit_columns};
use crate::tables::unfinished::is_visible;
use crate::tables::{agents, owners, windows};

/// Enough that a far database serves many keys a round trip, and few enough that a batch holds up
/// no other for long.
const MAX_BATCH: usize = 32;
/// Nodes save no window that is shorter than this.
const SHORTEST_SAVED_WINDOW: Duration = Duration::from_secs(3600);

/// One statement, so that a key, its owner and its grants come from one snapshot. A macro, since
/// `concat!` takes no constants.
macro_rules! select_records {
    () => {
        concat!(
            "SELECT s.digest, s.ends_at, k.id, k.owner_id, k.agent_id, k.scopes, k.rate_limits,
                k.allowed_ips, k.metadata, k.enabled, k.expires_at, k.revoked_at, o.email,
                o.suspended, k.quota, k.minted_by, k.services AS delegated_services,
                (SELECT a.enabled AND a.retired_at IS NULL FROM wardkey_agents a
                 WHERE a.id = k.agent_id) AS agent_works,
                (SELECT string_agg(g.service_name, ' ') FROM wardkey_agent_services g
                 WHERE g.agent_id = k.agent_id) AS services,
                (SELECT '[' || coalesce(string_agg(w.data, ','), '') || ']'
                 FROM wardkey_saved_windows w WHERE w.key_id = k.id) AS saved_windows,
                (SELECT l.limits FROM wardkey_agent_limits l WHERE l.agent_id = k.agent_id)
                    AS agent_limits, ",
            owner_limit_columns!(),
            " FROM wardkey_secrets s
              JOIN wardkey_keys k ON k.id = s.key_id
              JOIN wardkey_owners o ON o.id = k.owner_id",
            join_owner_limits!(),
            "WHERE ",
            is_visible!("key", "k.id"),
            " AND "
        )
    };
}

/// Takes a JSON array of digests in hex.
const FIND: Statement = Statement::PerDialect {
    sqlite: concat!(
        select_records!(),
        "s.digest IN (SELECT unhex(value) FROM json_each($1))"
    ),
    // With a plain `IN`, the planner expects 100 digests and may read the whole table.
    postgres: concat!(
        select_records!(),
        "s.digest = ANY (ARRAY(
             SELECT decode(value, 'hex') FROM json_array_elements_text(CAST($1 AS json))))"
    ),
};

#[async_trait]
impl KeySource for SqlStore {
    async fn find(&self, digest: &Digest) -> Result<Option<KeyRecord>, StoreError> {
        let mut found = self.find_many(&[*digest]).await?;
        found.pop().unwrap_or(Ok(None))
    }

    fn max_batch(&self) -> usize {
        MAX_BATCH
    }

    async fn find_many(
        &self,
        digests: &[Digest],
    ) -> Result<Vec<Result<Option<KeyRecord>, StoreError>>, StoreError> {
        let rows = read_chains(Reader::Pool(self.db()), digests).await?;
        let mut found: Vec<_> = digests
            .iter()
            .map(|digest| resolve(&rows, digest))
            .collect();
        let records = found.iter_mut().flatten().flatten().collect();
        add_shared_windows(self.db(), records).await?;
        Ok(found)
    }

    async fn upgrade(&self, key: &str) -> Result<bool, StoreError> {
        self.hash_upgrader().upgrade(self.db(), key).await
    }

    async fn is_suspended(&self, owner: &OwnerId) -> Result<bool, StoreError> {
        Ok(self.owner_record(owner).await?.suspended)
    }

    async fn owner_record(&self, owner: &OwnerId) -> Result<OwnerRecord, StoreError> {
        let rows = self
            .db()
            .read(Workload::Lookup, owners::record(owner))
            .await?;
        owners::read_record(Row::only(&rows)?)
    }

    async fn quota_spent(
        &self,
        quotas: &[(KeyId, Quota)],
        at: Timestamp,
    ) -> Result<Vec<Block>, StoreError> {
        quota::spent(self.db(), quotas, at).await
    }
}

/// Adds the saved windows of each key's agent and owner. SQL cannot compute their counters, so this
/// takes a second statement, which is sent only if one of them has a long limit.
async fn add_shared_windows(db: &Db, records: Vec<&mut KeyRecord>) -> Result<(), StoreError> {
    let counters: Vec<Vec<KeyId>> = records.iter().map(|record| long_counters(record)).collect();
    let wanted: Vec<&KeyId> = counters.iter().flatten().collect();
    if wanted.is_empty() {
        return Ok(());
    }
    let rows = db.read(Workload::Lookup, windows::of_keys(&wanted)).await?;
    let saved: Vec<_> = rows.iter().map(windows::read).collect::<Result<_, _>>()?;
    for (record, counters) in records.into_iter().zip(counters) {
        let own = saved.iter().filter(|window| counters.contains(&window.key));
        record.saved_windows.extend(own.cloned());
    }
    Ok(())
}

/// The counters of the key's agent and owner, as far as they can have saved windows.
fn long_counters(record: &KeyRecord) -> Vec<KeyId> {
    let is_long = |limits: &Limits| {
        let mut windows = limits.rate_limits.iter().map(|limit| limit.window());
        windows.any(|window| window >= SHORTEST_SAVED_WINDOW)
    };
    let mut counters = Vec::new();
    if let Some(agent) = &record.agent
        && is_long(&record.agent_limits)
    {
        counters.push(Level::Agent.counter(agent));
    }
    if is_long(&record.owner_limits.effective()) {
        counters.push(Level::Owner.counter(&record.owner));
    }
    counters
}

/// The most delegated keys that a lookup follows. No chain this long can be minted, so only a loop
/// made by hand reaches the limit.
const MAX_CHAIN: usize = 16;

/// Where a lookup runs its statements.
pub(crate) enum Reader<'a> {
    Pool(&'a Db),
    Transaction(&'a mut Connection),
}

impl Reader<'_> {
    async fn read(&mut self, query: Query) -> Result<Vec<Row>, StoreError> {
        match self {
            Self::Pool(db) => db.read(Workload::Lookup, query).await,
            Self::Transaction(connection) => connection.run(query).await,
        }
    }
}

/// Finds the key with this digest, held to the limits of every key above it.
pub(crate) async fn find(
    reader: Reader<'_>,
    digest: &Digest,
) -> Result<Option<KeyRecord>, StoreError> {
    resolve(&read_chains(reader, &[*digest]).await?, digest)
}

/// Reads the rows of these digests, and of every secret above them in a chain of delegation.
///
/// Each level of the chains takes one statement. A change between two is logged, so the verifier
/// does not keep what it got.
async fn read_chains(
    mut reader: Reader<'_>,
    digests: &[Digest],
) -> Result<HashMap<Digest, Row>, StoreError> {
    let mut rows: HashMap<Digest, Row> = HashMap::new();
    let mut wanted = digests.to_vec();
    for _ in 0..MAX_CHAIN {
        wanted.retain(|digest| !rows.contains_key(digest));
        if wanted.is_empty() {
            break;
        }
        let in_hex: Vec<String> = wanted
            .drain(..)
            .map(|digest| hex::encode(digest.as_bytes()))
            .collect();
        for row in reader.read(FIND.bind(json(&in_hex))).await? {
            // `resolve` reports a column that cannot be read, for that key alone.
            wanted.extend(row.maybe::<Digest>("minted_by").ok().flatten());
            rows.insert(row.get("digest")?, row);
        }
    }
    Ok(rows)
}

fn resolve(rows: &HashMap<Digest, Row>, digest: &Digest) -> Result<Option<KeyRecord>, StoreError> {
    let mut delegated = Vec::new();
    let mut root = None;
    let mut next = *digest;
    while delegated.len() < MAX_CHAIN
        && let Some(row) = rows.get(&next)
    {
        let mut record = read_record(row)?;
        let Some(minted_by) = row.maybe("minted_by")? else {
            root = Some(record);
            break;
        };
        record.services = row.json("delegated_services")?;
        delegated.push(record);
        next = minted_by;
    }
    let mut found = root;
    for child in delegated.into_iter().rev() {
        found = Some(child.held_to(found));
    }
    Ok(found)
}

fn read_record(row: &Row) -> Result<KeyRecord, StoreError> {
    let mut record = KeyRecord::new(row.get("digest")?, row.parse("id")?, row.parse("owner_id")?);
    record.email = row.maybe("email")?;
    record.agent = row.maybe_parse("agent_id")?;
    record.services = agents::grants(row)?;
    record.scopes = row.json("scopes")?;
    record.rate_limits = row.json("rate_limits")?;
    record.allowed_ips = row.json("allowed_ips")?;
    record.quota = row.json("quota")?;
    record.agent_limits = limits::read(row, "agent_limits")?;
    record.owner_limits = limits::read_of_owner(row)?;
    record.metadata = row.json("metadata")?;
    record.saved_windows = row.json("saved_windows")?;
    record.expires_at = row.maybe("expires_at")?;
    record.secret_ends_at = row.maybe("ends_at")?;
    record.standing = if row.maybe::<Timestamp>("revoked_at")?.is_some() {
        Standing::Revoked
    } else if !row.get::<bool>("enabled")? {
        Standing::Disabled
    } else if row.get("suspended")? {
        Standing::OwnerSuspended
    } else if record.agent.is_some() && row.maybe("agent_works")? != Some(true) {
        Standing::AgentDisabled
    } else {
        Standing::Active
    };
    Ok(record)
}
