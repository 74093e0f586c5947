use wardkey_core::store::{KeySource, StoreError};
use wardkey_core::{Digest, KeyRecord, OwnerId, Standing, Timestamp, async_trait};

use crate::db::{Connection, Db, Row, Sql};
use crate::store::SqlStore;
use crate::tables::{agents, owners};

/// One statement, so that the key, its owner and its grants come from one snapshot.
const FIND: &str = "
    SELECT s.digest, s.ends_at, k.id, k.owner_id, k.agent_id, k.scopes, k.rate_limits,
           k.allowed_ips, k.metadata, k.enabled, k.expires_at, k.revoked_at, o.email, o.suspended,
           k.quota, k.minted_by, k.services AS delegated_services,
           (SELECT a.enabled AND a.retired_at IS NULL FROM wardkey_agents a
            WHERE a.id = k.agent_id) AS agent_works,
           (SELECT string_agg(g.service_name, ' ') FROM wardkey_agent_services g
            WHERE g.agent_id = k.agent_id) AS services
    FROM wardkey_secrets s
    JOIN wardkey_keys k ON k.id = s.key_id
    JOIN wardkey_owners o ON o.id = k.owner_id
    WHERE s.digest = ?";

#[async_trait]
impl KeySource for SqlStore {
    async fn find(&self, digest: &Digest) -> Result<Option<KeyRecord>, StoreError> {
        find(Reader::Pool(&self.0.db), digest).await
    }

    async fn upgrade(&self, key: &str) -> Result<bool, StoreError> {
        self.0.upgrades.run(&self.0.db, key).await
    }

    async fn is_suspended(&self, owner: &OwnerId) -> Result<bool, StoreError> {
        self.0
            .db
            .read(owners::by_id(owner))
            .await?
            .first()
            .map_or(Ok(false), |row| row.get("suspended"))
    }
}

/// Longer than any chain that can be minted, so it is reached only by a loop made by hand.
const MAX_CHAIN: usize = 16;

pub(crate) enum Reader<'a> {
    Pool(&'a Db),
    Transaction(&'a mut Connection),
}

/// A delegated key's parents are read one by one. A change between two reads is logged, so the
/// verifier does not keep what it got.
pub(crate) async fn find(
    mut reader: Reader<'_>,
    digest: &Digest,
) -> Result<Option<KeyRecord>, StoreError> {
    let (mut children, mut next) = (Vec::new(), *digest);
    let top = loop {
        let sql = Sql::new(FIND).bind(&next);
        let rows = match &mut reader {
            Reader::Pool(db) => db.read(sql).await?,
            Reader::Transaction(connection) => connection.run(sql).await?,
        };
        let Some(row) = rows.first().filter(|_| children.len() < MAX_CHAIN) else {
            break None;
        };
        let Some(parent) = row.maybe("minted_by")? else {
            break Some(record(row)?);
        };
        let mut child = record(row)?;
        child.services = row.json("delegated_services")?;
        children.push(child);
        next = parent;
    };
    Ok(children
        .into_iter()
        .rev()
        .fold(top, |parent, child| Some(child.held_to(parent))))
}

fn record(row: &Row) -> Result<KeyRecord, StoreError> {
    let mut record = KeyRecord::new(row.get("digest")?, row.parse("id")?, row.parse("owner_id")?);
    record.email = row.maybe("email")?;
    record.agent = row.maybe_parse("agent_id")?;
    record.services = agents::grants(row)?;
    record.scopes = row.json("scopes")?;
    record.rate_limits = row.json("rate_limits")?;
    record.allowed_ips = row.json("allowed_ips")?;
    record.quota = row.json("quota")?;
    record.metadata = row.json("metadata")?;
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
