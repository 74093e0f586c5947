//! Keys, with their usage totals and quotas.

use wardkey_core::store::{Delegated, KeyQuery, KeyRow, KeySettings, KeyStatus, StoreError};
use wardkey_core::{AgentId, KeyId, OwnerId, Quota, Timestamp};

use super::audit::updated_at_column;
use super::quotas;
use super::unfinished::is_visible;
use crate::db::{ListQuery, Query, Row, Statement, json};

/// The columns that [`read`] needs. A macro, since `concat!` takes no constants.
macro_rules! select_keys {
    () => {
        concat!(
            "SELECT k.*, t.admitted, t.last_used_at, q.spent, q.reserved_at,
             q.month_carried, q.total_carried,
             (SELECT max(s.ends_at) FROM wardkey_secrets s WHERE s.key_id = k.id)
                 AS previous_ends_at, ",
            updated_at_column!("key", "k.id")
        )
    };
}

macro_rules! from_keys {
    () => {
        " FROM wardkey_keys k
          LEFT JOIN wardkey_usage_totals t ON t.key_id = k.id
          LEFT JOIN wardkey_quotas q ON q.key_id = k.id"
    };
}

pub(crate) fn by_id(id: &KeyId) -> Query {
    const SQL: Statement =
        Statement::Portable(concat!(select_keys!(), from_keys!(), " WHERE k.id = $1"));
    SQL.bind(id)
}

/// Selects a key, and in `has_children` whether it has minted any.
pub(crate) fn by_id_with_has_children(id: &KeyId) -> Query {
    const SQL: Statement = Statement::Portable(concat!(
        select_keys!(),
        ", EXISTS (SELECT 1 FROM wardkey_keys c WHERE c.parent_id = k.id) AS has_children",
        from_keys!(),
        " WHERE k.id = $1"
    ));
    SQL.bind(id)
}

pub(crate) fn matching(query: &KeyQuery) -> ListQuery {
    filtered(concat!(select_keys!(), from_keys!()), query)
}

pub(crate) fn count(query: &KeyQuery) -> Query {
    filtered(concat!("SELECT count(*) AS keys", from_keys!()), query).into()
}

pub(crate) fn insert(key: &KeyRow) -> Query {
    const SQL: Statement = Statement::Portable(
        "INSERT INTO wardkey_keys (
             name, hint, scopes, rate_limits, allowed_ips, metadata, imposed, quota, enabled,
             expires_at, revoked_at,
             id, owner_id, agent_id, prefix, created_at, parent_id, root_id, chain, minted_by,
             services)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11,
                 $12, $13, $14, $15, $16, $17, $18, $19, $20, $21)",
    );
    let delegated = key.delegated.as_ref();
    bind_editable(SQL, key)
        .bind(&key.id)
        .bind(&key.owner)
        .bind(key.agent.as_ref())
        .bind(key.prefix.as_str())
        .bind(key.created_at)
        .bind(delegated.and_then(|delegated| delegated.chain.last()))
        .bind(delegated.and_then(|delegated| delegated.chain.first()))
        .bind(delegated.map(|delegated| json(&delegated.chain)))
        .bind(delegated.map(|delegated| &delegated.minted_by))
        .bind(delegated.map(|delegated| json(&delegated.services)))
}

pub(crate) fn update(key: &KeyRow) -> Query {
    const SQL: Statement = Statement::Portable(
        "UPDATE wardkey_keys
         SET name = $1, hint = $2, scopes = $3, rate_limits = $4, allowed_ips = $5, metadata = $6,
             imposed = $7, quota = $8, enabled = $9, expires_at = $10, revoked_at = $11
         WHERE id = $12",
    );
    bind_editable(SQL, key).bind(&key.id)
}

pub(crate) fn revoke_of_agent(agent: &AgentId, at: Timestamp) -> Query {
    const SQL: Statement = Statement::Portable(
        "UPDATE wardkey_keys SET revoked_at = $1 WHERE agent_id = $2 AND revoked_at IS NULL",
    );
    SQL.bind(at).bind(agent)
}

/// Revokes the keys below `parent`. An orphan is a child whose minting secret is gone.
pub(crate) fn revoke_children(parent: &KeyId, at: Timestamp, only_orphans: bool) -> Query {
    const SQL: Statement = Statement::Portable(
        "WITH RECURSIVE below (id) AS (
             SELECT id FROM wardkey_keys k
             WHERE parent_id = $1
                 AND NOT ($2 AND EXISTS (SELECT 1 FROM wardkey_secrets WHERE digest = k.minted_by))
             UNION SELECT k.id FROM wardkey_keys k JOIN below ON k.parent_id = below.id
         )
         UPDATE wardkey_keys SET revoked_at = $3
         WHERE id IN (SELECT id FROM below) AND revoked_at IS NULL",
    );
    SQL.bind(parent).bind(only_orphans).bind(at)
}

pub(crate) fn shorten_children(parent: &KeyId, latest: Timestamp) -> Query {
    const SQL: Statement = Statement::Portable(
        "WITH RECURSIVE below (id) AS (
             SELECT id FROM wardkey_keys WHERE parent_id = $1
             UNION SELECT k.id FROM wardkey_keys k JOIN below ON k.parent_id = below.id
         )
         UPDATE wardkey_keys SET expires_at = $2
         WHERE id IN (SELECT id FROM below) AND expires_at > $2",
    );
    SQL.bind(parent).bind(latest)
}

pub(crate) fn revoke_delegated(owner: &OwnerId, agent: Option<&AgentId>, at: Timestamp) -> Query {
    const OF_OWNER: Statement = Statement::Portable(
        "UPDATE wardkey_keys SET revoked_at = $1
         WHERE owner_id = $2 AND chain IS NOT NULL AND revoked_at IS NULL",
    );
    const OF_AGENT: Statement = Statement::Portable(
        "UPDATE wardkey_keys SET revoked_at = $1
         WHERE owner_id = $2 AND agent_id = $3 AND chain IS NOT NULL AND revoked_at IS NULL",
    );
    match agent {
        Some(agent) => OF_AGENT.bind(at).bind(owner).bind(agent),
        None => OF_OWNER.bind(at).bind(owner),
    }
}

pub(crate) fn read(row: &Row) -> Result<KeyRow, StoreError> {
    let mut settings = KeySettings::named(row.get::<String>("name")?);
    settings.scopes = row.json("scopes")?;
    settings.rate_limits = row.json("rate_limits")?;
    settings.allowed_ips = row.json("allowed_ips")?;
    settings.metadata = row.json("metadata")?;
    settings.quota = row.json("quota")?;
    settings.enabled = row.get("enabled")?;
    settings.expires_at = row.maybe("expires_at")?;
    let id = row.parse("id")?;
    let owner = row.parse("owner_id")?;
    let mut key = KeyRow::new(id, owner, settings, row.get("created_at")?);
    key.agent = row.maybe_parse("agent_id")?;
    key.prefix = row.parse("prefix")?;
    key.hint = row.get("hint")?;
    key.imposed = row.json("imposed")?;
    key.revoked_at = row.maybe("revoked_at")?;
    // A key that is revoked with its parent or its agent has no audit row for that.
    let changed_at = key.revoked_at.max(row.maybe("updated_at")?);
    key.updated_at = changed_at.unwrap_or(key.created_at);
    key.previous_secret_ends_at = row.maybe("previous_ends_at")?;
    key.last_used_at = row.maybe("last_used_at")?;
    // During a roll-up, a request that was taken back can be subtracted before it is added.
    let admitted: Option<i64> = row.maybe("admitted")?;
    key.usage_count = admitted.unwrap_or(0).try_into().unwrap_or(0);
    let period = key.settings.quota.map(Quota::period);
    key.quota_spent = quotas::read_spent(row, period)?.zip(row.maybe("reserved_at")?);
    if let Some(minted_by) = row.maybe("minted_by")? {
        key.delegated = Some(Delegated::new(
            row.json("chain")?,
            minted_by,
            row.json("services")?,
        ));
    }
    Ok(key)
}

/// Binds `$1` to `$11`, which [`insert`] and [`update`] have in common.
fn bind_editable(statement: Statement, key: &KeyRow) -> Query {
    let settings = &key.settings;
    statement
        .bind(&settings.name)
        .bind(&key.hint)
        .bind(json(&settings.scopes))
        .bind(json(&settings.rate_limits))
        .bind(settings.allowed_ips.as_ref().map(json))
        .bind(json(&settings.metadata))
        .bind(json(&key.imposed))
        .bind(settings.quota.as_ref().map(json))
        .bind(settings.enabled)
        .bind(settings.expires_at)
        .bind(key.revoked_at)
}

fn filtered(select: &'static str, query: &KeyQuery) -> ListQuery {
    let mut list = ListQuery::new(select);
    list.push(concat!("AND ", is_visible!("key", "k.id")));
    if !query.with_delegated {
        list.push("AND k.chain IS NULL");
    }
    if let Some(status) = query.status {
        filter_by_status(&mut list, status, query.now);
    }
    list.filter("AND k.owner_id =", query.owner.as_ref());
    list.filter("AND k.agent_id =", query.agent.as_ref());
    list.filter("AND k.parent_id =", query.parent.as_ref());
    list.filter("AND k.root_id =", query.root.as_ref());
    list.filter("AND k.name =", query.name.as_ref());
    list.filter(
        "AND coalesce(t.last_used_at, k.created_at) <",
        query.unused_since,
    );
    if let Some(expires_by) = query.expires_by {
        list.push("AND k.expires_at <=").push_bind(expires_by);
        list.push("AND k.expires_at >").push_bind(query.now);
    }
    if let Some(text) = &query.search {
        list.push("AND lower(k.name || ' ' || k.hint || ' ' || k.id || ' ' || k.owner_id) LIKE")
            .push_bind(contains_pattern(text))
            .push("ESCAPE '!'");
    }
    list
}

fn filter_by_status(list: &mut ListQuery, status: KeyStatus, now: Timestamp) {
    match status {
        KeyStatus::Active => list
            .push("AND k.revoked_at IS NULL AND (k.expires_at IS NULL OR k.expires_at >")
            .push_bind(now)
            .push(") AND k.enabled"),
        KeyStatus::Disabled => list
            .push("AND k.revoked_at IS NULL AND (k.expires_at IS NULL OR k.expires_at >")
            .push_bind(now)
            .push(") AND NOT k.enabled"),
        KeyStatus::Expired => list
            .push("AND k.revoked_at IS NULL AND k.expires_at <=")
            .push_bind(now),
        KeyStatus::Revoked => list.push("AND k.revoked_at IS NOT NULL"),
        _ => list.push("AND FALSE"),
    };
}

/// The `LIKE` pattern for lower-case text that contains `text`, with `!` as its escape.
fn contains_pattern(text: &str) -> String {
    let escaped = text
        .replace('!', "!!")
        .replace('%', "!%")
        .replace('_', "!_");
    format!("%{}%", escaped.to_ascii_lowercase())
}
