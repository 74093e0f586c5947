//! Agents, and the services that each is granted.

use wardkey_core::store::{AgentQuery, AgentRow, StoreError};
use wardkey_core::{AgentId, Grants, OwnerId};

use super::audit::updated_at_column;
use super::limits;
use super::unfinished::is_visible;
use crate::db::{ListQuery, Query, Row, Statement, json};

/// What [`read`] needs. A macro, since `concat!` takes no constants.
macro_rules! select_agents {
    () => {
        concat!(
            "SELECT a.*, l.limits, l.imposed, ",
            updated_at_column!("agent", "a.id"),
            ",
             (SELECT max(t.last_used_at) FROM wardkey_keys k
              JOIN wardkey_usage_totals t ON t.key_id = k.id
              WHERE k.agent_id = a.id AND k.chain IS NULL) AS last_used_at,
             (SELECT string_agg(g.service_name, ' ') FROM wardkey_agent_services g
              WHERE g.agent_id = a.id) AS services
         FROM wardkey_agents a LEFT JOIN wardkey_agent_limits l ON l.agent_id = a.id"
        )
    };
}

pub(crate) fn by_id(id: &AgentId) -> Query {
    const SQL: Statement = Statement::Portable(concat!(select_agents!(), " WHERE a.id = $1"));
    SQL.bind(id)
}

pub(crate) fn matching(query: &AgentQuery) -> ListQuery {
    let mut list = ListQuery::new(select_agents!());
    list.push(concat!("AND ", is_visible!("agent", "a.id")));
    list.filter("AND a.owner_id =", query.owner.as_ref());
    if let Some(service) = &query.service {
        list.push("AND a.id IN (SELECT agent_id FROM wardkey_agent_services WHERE service_name =")
            .push_bind(service)
            .push(")");
    }
    list
}

pub(crate) fn named(owner: &OwnerId, name: &str) -> Query {
    const SQL: Statement = Statement::Portable(concat!(
        "SELECT 1 FROM wardkey_agents a
         WHERE owner_id = $1 AND name = $2 AND retired_at IS NULL AND ",
        is_visible!("agent", "a.id"),
        " LIMIT 1"
    ));
    SQL.bind(owner).bind(name)
}

pub(crate) fn put(agent: &AgentRow) -> [Query; 3] {
    const UPSERT: Statement = Statement::Portable(
        "INSERT INTO wardkey_agents (id, owner_id, name, enabled, disabled_by_operator, created_at,
                                     retired_at)
         VALUES ($1, $2, $3, $4, $5, $6, $7)
         ON CONFLICT (id) DO UPDATE
         SET name = excluded.name, enabled = excluded.enabled, retired_at = excluded.retired_at,
             disabled_by_operator = excluded.disabled_by_operator",
    );
    const DELETE_GRANTS: Statement =
        Statement::Portable("DELETE FROM wardkey_agent_services WHERE agent_id = $1");
    const INSERT_GRANTS: Statement = Statement::PerDialect {
        sqlite: "
            INSERT INTO wardkey_agent_services (agent_id, service_name)
            SELECT $1, value FROM json_each($2)",
        postgres: "
            INSERT INTO wardkey_agent_services (agent_id, service_name)
            SELECT $1, value FROM jsonb_array_elements_text(CAST($2 AS jsonb))",
    };
    let services: Vec<_> = agent.services.iter().collect();
    [
        UPSERT
            .bind(&agent.id)
            .bind(&agent.owner)
            .bind(&agent.name)
            .bind(agent.enabled)
            .bind(agent.disabled_by_operator)
            .bind(agent.created_at)
            .bind(agent.retired_at),
        DELETE_GRANTS.bind(&agent.id),
        INSERT_GRANTS.bind(&agent.id).bind(json(&services)),
    ]
}

pub(crate) fn read(row: &Row) -> Result<AgentRow, StoreError> {
    let id = row.parse("id")?;
    let owner = row.parse("owner_id")?;
    let mut agent = AgentRow::new(id, owner, row.get("name")?, row.get("created_at")?);
    agent.services = grants(row)?;
    agent.enabled = row.get("enabled")?;
    agent.disabled_by_operator = row.get("disabled_by_operator")?;
    agent.updated_at = row.maybe("updated_at")?.unwrap_or(agent.created_at);
    agent.last_used_at = row.maybe("last_used_at")?;
    agent.retired_at = row.maybe("retired_at")?;
    agent.limits = limits::read(row, "limits")?;
    agent.imposed = limits::read(row, "imposed")?;
    Ok(agent)
}

/// The `services` column: names joined by spaces, which a name cannot contain.
pub(crate) fn grants(row: &Row) -> Result<Grants, StoreError> {
    let names: String = row.maybe("services")?.unwrap_or_default();
    Ok(names
        .split_whitespace()
        .map(str::parse)
        .collect::<Result<_, _>>()?)
}
