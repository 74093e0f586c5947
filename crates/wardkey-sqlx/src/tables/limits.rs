//! The limits of owners and agents. One who has never had any has no row.

use wardkey_core::store::{AgentRow, OwnerRow, StoreError};
use wardkey_core::{KeyId, Level, Limits, OwnerLimits, Quota};

use crate::db::{Query, Row, Statement, json};

/// The columns that [`read_of_owner`] needs. A macro, since `concat!` takes no constants.
macro_rules! owner_limit_columns {
    () => {
        "ol.plan, ol.rate_limits AS owner_rate_limits, ol.quota AS owner_quota, p.plan_limits"
    };
}

/// The joins that give those columns for the owner `o`.
macro_rules! join_owner_limits {
    () => {
        " LEFT JOIN wardkey_owner_limits ol ON ol.owner_id = o.id
          LEFT JOIN (SELECT name AS plan_name, limits AS plan_limits FROM wardkey_plans) p
              ON p.plan_name = coalesce(ol.plan, 'default') "
    };
}

pub(crate) use {join_owner_limits, owner_limit_columns};

pub(crate) fn put_of_owner(owner: &OwnerRow) -> Query {
    const SQL: Statement = Statement::Portable(
        "INSERT INTO wardkey_owner_limits (owner_id, counter, plan, rate_limits, quota)
         VALUES ($1, $2, $3, $4, $5)
         ON CONFLICT (owner_id) DO UPDATE
         SET plan = excluded.plan, rate_limits = excluded.rate_limits, quota = excluded.quota",
    );
    SQL.bind(&owner.id)
        .bind(&Level::Owner.counter(&owner.id))
        .bind(owner.limits.plan.as_ref())
        .bind(json(&owner.limits.own.rate_limits))
        .bind(owner.limits.own.quota.as_ref().map(json))
}

pub(crate) fn put_of_agent(agent: &AgentRow) -> Query {
    const SQL: Statement = Statement::Portable(
        "INSERT INTO wardkey_agent_limits (agent_id, counter, limits, imposed)
         VALUES ($1, $2, $3, $4)
         ON CONFLICT (agent_id) DO UPDATE SET limits = excluded.limits, imposed = excluded.imposed",
    );
    SQL.bind(&agent.id)
        .bind(&Level::Agent.counter(&agent.id))
        .bind(json(&agent.limits))
        .bind(json(&agent.imposed))
}

/// Selects one row for [`read_quota`], about the owner or the agent that has this counter.
pub(crate) fn of_counter(counter: &KeyId) -> Query {
    const SQL: Statement = Statement::Portable(concat!(
        "SELECT (SELECT limits FROM wardkey_agent_limits WHERE counter = $1) AS agent_limits, ",
        owner_limit_columns!(),
        " FROM (SELECT (SELECT owner_id FROM wardkey_owner_limits WHERE counter = $1) AS id) o",
        join_owner_limits!()
    ));
    SQL.bind(counter)
}

pub(crate) fn read_quota(row: &Row, level: Level) -> Result<Option<Quota>, StoreError> {
    Ok(match level {
        Level::Agent => read(row, "agent_limits")?.quota,
        _ => read_of_owner(row)?.effective().quota,
    })
}

pub(crate) fn read_of_owner(row: &Row) -> Result<OwnerLimits, StoreError> {
    let rate_limits: Option<_> = row.json("owner_rate_limits")?;
    let mut limits = OwnerLimits::default();
    limits.own = Limits::new(rate_limits.unwrap_or_default(), row.json("owner_quota")?);
    limits.plan = row.maybe_parse("plan")?;
    limits.of_plan = read(row, "plan_limits")?;
    Ok(limits)
}

/// Reads a column of limits, where NULL is none.
pub(crate) fn read(row: &Row, column: &str) -> Result<Limits, StoreError> {
    Ok(row.json::<Option<Limits>>(column)?.unwrap_or_default())
}
