//! The plans that owners can be given.

use wardkey_core::PlanName;
use wardkey_core::store::{PlanRow, StoreError};

use crate::db::{ListQuery, Query, Row, Statement, json};

pub(crate) const ALL: Statement = Statement::Portable("SELECT * FROM wardkey_plans");
pub(crate) const COUNT: Statement =
    Statement::Portable("SELECT count(*) AS plans FROM wardkey_plans");

pub(crate) fn list() -> ListQuery {
    ListQuery::new("SELECT * FROM wardkey_plans")
}

pub(crate) fn by_name(name: &PlanName) -> Query {
    const SQL: Statement = Statement::Portable("SELECT * FROM wardkey_plans WHERE name = $1");
    SQL.bind(name)
}

pub(crate) fn put(plan: &PlanRow) -> Query {
    const SQL: Statement = Statement::Portable(
        "INSERT INTO wardkey_plans (name, limits, max_active_keys, scopes, created_at)
         VALUES ($1, $2, $3, $4, $5)
         ON CONFLICT (name) DO UPDATE
         SET limits = excluded.limits, max_active_keys = excluded.max_active_keys,
             scopes = excluded.scopes",
    );
    SQL.bind(&plan.name)
        .bind(json(&plan.limits))
        .bind(plan.max_active_keys)
        .bind(json(&plan.scopes))
        .bind(plan.created_at)
}

/// Returns a row if it has deleted the plan.
pub(crate) fn delete_unused(name: &PlanName) -> Query {
    const SQL: Statement = Statement::Portable(
        "DELETE FROM wardkey_plans
         WHERE name = $1 AND NOT EXISTS (SELECT 1 FROM wardkey_owner_limits WHERE plan = $1)
         RETURNING seq",
    );
    SQL.bind(name)
}

pub(crate) fn read(row: &Row) -> Result<PlanRow, StoreError> {
    let mut plan = PlanRow::new(row.parse("name")?, row.get("created_at")?);
    plan.limits = row.json("limits")?;
    let max_active_keys: Option<u64> = row.maybe("max_active_keys")?;
    plan.max_active_keys = max_active_keys.map(u32::try_from).transpose()?;
    plan.scopes = row.json("scopes")?;
    Ok(plan)
}
