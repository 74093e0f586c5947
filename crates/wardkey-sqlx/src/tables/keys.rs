use wardkey_core::store::{
    Delegated, KeyQuery, KeyRow, KeySettings, KeyStatus, SecretRow, StoreError,
};
use wardkey_core::{AgentId, Digest, KeyId, OwnerId, Timestamp};

use crate::db::{Row, Sql, json};

const SELECT: &str = "
    SELECT k.*, t.admitted, t.last_used_at, q.spent, q.reserved_at,
           (SELECT max(s.ends_at) FROM wardkey_secrets s WHERE s.key_id = k.id) AS previous_ends_at";
const FROM: &str = "
    FROM wardkey_keys k
    LEFT JOIN wardkey_usage_totals t ON t.key_id = k.id
    LEFT JOIN wardkey_quotas q ON q.key_id = k.id";

pub(crate) fn by_id(id: &KeyId) -> Sql {
    Sql::new(SELECT).push(FROM).push("WHERE k.id = ?").bind(id)
}

/// The same, with `has_children`.
pub(crate) fn to_change(id: &KeyId) -> Sql {
    let children =
        ", EXISTS (SELECT 1 FROM wardkey_keys c WHERE c.parent_id = k.id) AS has_children";
    Sql::new(SELECT)
        .push(children)
        .push(FROM)
        .push("WHERE k.id = ?")
        .bind(id)
}

pub(crate) fn matching(query: &KeyQuery) -> Sql {
    filter(Sql::new(SELECT), query)
}

pub(crate) fn count(query: &KeyQuery) -> Sql {
    filter(Sql::new("SELECT count(*) AS keys"), query)
}

pub(crate) fn insert(key: &KeyRow) -> Sql {
    let sql = Sql::new(
        "INSERT INTO wardkey_keys (name, hint, scopes, rate_limits, allowed_ips, metadata, imposed,
                                   quota, enabled, expires_at, revoked_at, id, owner_id, agent_id,
                                   prefix, created_at, parent_id, root_id, chain, minted_by, services)
         VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
    );
    let sql = bind_editable(sql, key)
        .bind(&key.id)
        .bind(&key.owner)
        .bind(key.agent.as_ref());
    let delegated = key.delegated.as_ref();
    sql.bind(key.prefix.as_str())
        .bind(key.created_at)
        .bind(delegated.and_then(|it| it.chain.last()))
        .bind(delegated.and_then(|it| it.chain.first()))
        .bind(delegated.map(|it| json(&it.chain)))
        .bind(delegated.map(|it| &it.minted_by))
        .bind(delegated.map(|it| json(&it.services)))
}

pub(crate) fn update(key: &KeyRow) -> Sql {
    let sql = Sql::new(
        "UPDATE wardkey_keys
         SET name = ?, hint = ?, scopes = ?, rate_limits = ?, allowed_ips = ?, metadata = ?,
             imposed = ?, quota = ?, enabled = ?, expires_at = ?, revoked_at = ?
         WHERE id = ?",
    );
    bind_editable(sql, key).bind(&key.id)
}

pub(crate) fn revoke_of_agent(agent: &AgentId, at: Timestamp) -> Sql {
    Sql::new("UPDATE wardkey_keys SET revoked_at = ? WHERE agent_id = ? AND revoked_at IS NULL")
        .bind(at)
        .bind(agent)
}

pub(crate) fn revoke_children(parent: &KeyId, at: Timestamp, only_orphans: bool) -> Sql {
    let sql = "
        WITH RECURSIVE below (id) AS (
            SELECT id FROM wardkey_keys k
            WHERE parent_id = ?
                AND NOT (? AND EXISTS (SELECT 1 FROM wardkey_secrets WHERE digest = k.minted_by))
            UNION SELECT k.id FROM wardkey_keys k JOIN below ON k.parent_id = below.id
        )
        UPDATE wardkey_keys SET revoked_at = ? WHERE id IN (SELECT id FROM below) AND revoked_at IS NULL";
    Sql::new(sql).bind(parent).bind(only_orphans).bind(at)
}

pub(crate) fn shorten_children(parent: &KeyId, latest: Timestamp) -> Sql {
    let sql = "
        WITH RECURSIVE below (id) AS (
            SELECT id FROM wardkey_keys WHERE parent_id = ?
            UNION SELECT k.id FROM wardkey_keys k JOIN below ON k.parent_id = below.id
        )
        UPDATE wardkey_keys SET expires_at = ? WHERE id IN (SELECT id FROM below) AND expires_at > ?";
    Sql::new(sql).bind(parent).bind(latest).bind(latest)
}

pub(crate) fn revoke_delegated(owner: &OwnerId, agent: Option<&AgentId>, at: Timestamp) -> Sql {
    let sql = "
        UPDATE wardkey_keys SET revoked_at = ?
        WHERE owner_id = ? AND chain IS NOT NULL AND revoked_at IS NULL";
    Sql::new(sql)
        .bind(at)
        .bind(owner)
        .and("agent_id = ?", agent)
}

pub(crate) fn delete_secret(digest: &Digest) -> Sql {
    Sql::new("DELETE FROM wardkey_secrets WHERE ends_at IS NOT NULL AND key_id =")
        .push("(SELECT key_id FROM wardkey_secrets WHERE digest = ?)")
        .bind(digest)
}

pub(crate) fn insert_secret(secret: &SecretRow) -> Sql {
    Sql::new("INSERT INTO wardkey_secrets (digest, key_id, created_at) VALUES (?, ?, ?)")
        .bind(&secret.digest)
        .bind(&secret.key)
        .bind(secret.created_at)
}

/// Leaves only the key's newest secret, ending at `ends_at`; with `None`, leaves none.
pub(crate) fn end_secrets(key: &KeyId, ends_at: Option<Timestamp>) -> Vec<Sql> {
    let delete = Sql::new("DELETE FROM wardkey_secrets WHERE key_id = ?").bind(key);
    let Some(ends_at) = ends_at else {
        return vec![delete];
    };
    let end = Sql::new("UPDATE wardkey_secrets SET ends_at = ? WHERE key_id = ?");
    vec![
        delete.push("AND ends_at IS NOT NULL"),
        end.bind(ends_at).bind(key),
    ]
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
    let (id, owner) = (row.parse("id")?, row.parse("owner_id")?);
    let mut key = KeyRow::new(id, owner, settings, row.get("created_at")?);
    key.agent = row.maybe_parse("agent_id")?;
    key.prefix = row.parse("prefix")?;
    key.hint = row.get("hint")?;
    key.imposed = row.json("imposed")?;
    key.revoked_at = row.maybe("revoked_at")?;
    key.previous_secret_ends_at = row.maybe("previous_ends_at")?;
    key.last_used_at = row.maybe("last_used_at")?;
    key.usage_count = row.maybe("admitted")?.unwrap_or(0);
    key.quota_spent = row.maybe("spent")?.zip(row.maybe("reserved_at")?);
    if let Some(minted_by) = row.maybe("minted_by")? {
        key.delegated = Some(Delegated::new(
            row.json("chain")?,
            minted_by,
            row.json("services")?,
        ));
    }
    Ok(key)
}

fn bind_editable(sql: Sql, key: &KeyRow) -> Sql {
    let settings = &key.settings;
    sql.bind(&settings.name)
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

fn filter(sql: Sql, query: &KeyQuery) -> Sql {
    const LIVE: &str = "AND k.revoked_at IS NULL AND (k.expires_at IS NULL OR k.expires_at > ?)";
    let sql = sql.push(FROM).push(if query.with_delegated {
        "WHERE TRUE"
    } else {
        "WHERE k.chain IS NULL"
    });
    let sql = match query.status {
        None => sql,
        Some(KeyStatus::Active) => sql.push(LIVE).bind(query.now).push("AND k.enabled"),
        Some(KeyStatus::Disabled) => sql.push(LIVE).bind(query.now).push("AND NOT k.enabled"),
        Some(KeyStatus::Expired) => sql
            .push("AND k.revoked_at IS NULL AND k.expires_at <= ?")
            .bind(query.now),
        Some(KeyStatus::Revoked) => sql.push("AND k.revoked_at IS NOT NULL"),
        Some(_) => sql.push("AND FALSE"),
    };
    let pattern = query.search.as_ref().map(|text| {
        format!(
            "%{}%",
            text.replace('!', "!!")
                .replace('%', "!%")
                .replace('_', "!_")
        )
    });
    sql.and("k.owner_id = ?", query.owner.as_ref())
        .and("k.agent_id = ?", query.agent.as_ref())
        .and("k.parent_id = ?", query.parent.as_ref())
        .and("k.root_id = ?", query.root.as_ref())
        .and("k.name = ?", query.name.as_ref())
        .and(
            "coalesce(t.last_used_at, k.created_at) < ?",
            query.unused_since,
        )
        .and("k.expires_at <= ?", query.expires_by)
        .and("k.expires_at > ?", query.expires_by.map(|_| query.now))
        .and(
            "lower(k.name || ' ' || k.hint || ' ' || k.id || ' ' || k.owner_id) LIKE ? ESCAPE '!'",
            pattern.map(|pattern| pattern.to_ascii_lowercase()),
        )
}
