use wardkey_core::store::{KeySource, StoreError};
use wardkey_core::{Digest, KeyRecord, OwnerId, Standing, Timestamp, async_trait};

use crate::db::{Row, Sql};
use crate::store::SqlStore;
use crate::tables::{agents, owners};

/// One statement, so that the key, its owner and its grants come from one snapshot.
const FIND: &str = "
    SELECT s.digest, s.ends_at, k.id, k.owner_id, k.agent_id, k.scopes, k.rate_limits,
           k.allowed_ips, k.metadata, k.enabled, k.expires_at, k.revoked_at, o.email, o.suspended,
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
        self.0.db.read(Sql::new(FIND).bind(digest)).await?.first().map(record).transpose()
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

fn record(row: &Row) -> Result<KeyRecord, StoreError> {
    let mut record = KeyRecord::new(row.get("digest")?, row.parse("id")?, row.parse("owner_id")?);
    record.email = row.maybe("email")?;
    record.agent = row.maybe_parse("agent_id")?;
    record.services = agents::grants(row)?;
    record.scopes = row.json("scopes")?;
    record.rate_limits = row.json("rate_limits")?;
    record.allowed_ips = row.json("allowed_ips")?;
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
