use wardkey_core::OwnerId;
use wardkey_core::store::{AuditQuery, AuditRow, StoreError};

use crate::db::{Row, Sql, json};

pub(crate) fn matching(query: &AuditQuery) -> Sql {
    Sql::new("SELECT * FROM wardkey_audit WHERE TRUE")
        .and("owner_id = ?", query.owner.as_ref())
        .and("target = ?", query.target.as_ref())
        .and("action = ?", query.action.as_ref())
}

pub(crate) fn nth_metered(owner: &OwnerId, nth: u32) -> Sql {
    Sql::new("SELECT at FROM wardkey_audit WHERE actor_owner = ? AND metered = TRUE")
        .push("ORDER BY seq DESC LIMIT 1 OFFSET")
        .number(nth.saturating_sub(1))
        .bind(owner)
}

pub(crate) fn insert(entry: &AuditRow) -> Sql {
    Sql::new(
        "INSERT INTO wardkey_audit (at, action, actor, actor_owner, address, owner_id, target,
                                    detail, metered)
         VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
    )
    .bind(entry.at)
    .bind(&entry.action)
    .bind(&entry.actor)
    .bind(entry.actor_owner.as_ref())
    .bind(entry.address.map(|address| address.to_string()))
    .bind(entry.owner.as_ref())
    .bind(entry.target.as_ref())
    .bind(json(&entry.detail))
    .bind(entry.metered)
}

pub(crate) fn read(row: &Row) -> Result<AuditRow, StoreError> {
    let (action, actor): (String, String) = (row.get("action")?, row.get("actor")?);
    let mut entry = AuditRow::new(row.get("at")?, action, actor);
    entry.actor_owner = row.maybe_parse("actor_owner")?;
    entry.address = row.maybe_parse("address")?;
    entry.owner = row.maybe_parse("owner_id")?;
    entry.target = row.maybe("target")?;
    entry.detail = row.json("detail")?;
    entry.metered = row.get("metered")?;
    Ok(entry)
}
