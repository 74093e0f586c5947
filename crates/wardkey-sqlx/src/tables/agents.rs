use wardkey_core::store::{AgentQuery, AgentRow, StoreError};
use wardkey_core::{AgentId, Grants, OwnerId};

use crate::db::{Row, Sql, json};

const SELECT: &str = "
    SELECT a.*, (SELECT string_agg(g.service_name, ' ') FROM wardkey_agent_services g
                 WHERE g.agent_id = a.id) AS services
    FROM wardkey_agents a";

pub(crate) fn by_id(id: &AgentId) -> Sql {
    Sql::new(SELECT).push("WHERE a.id = ?").bind(id)
}

pub(crate) fn matching(query: &AgentQuery) -> Sql {
    Sql::new(SELECT)
        .push("WHERE TRUE")
        .and("a.owner_id = ?", query.owner.as_ref())
        .and(
            "a.id IN (SELECT agent_id FROM wardkey_agent_services WHERE service_name = ?)",
            query.service.as_ref(),
        )
}

pub(crate) fn named(owner: &OwnerId, name: &str) -> Sql {
    Sql::new("SELECT 1 FROM wardkey_agents WHERE owner_id = ? AND name = ? AND retired_at IS NULL")
        .push("LIMIT 1")
        .bind(owner)
        .bind(name)
}

pub(crate) fn put(agent: &AgentRow) -> [Sql; 3] {
    let upsert = Sql::new(
        "INSERT INTO wardkey_agents (id, owner_id, name, enabled, disabled_by_operator, created_at,
                                     retired_at)
         VALUES (?, ?, ?, ?, ?, ?, ?)
         ON CONFLICT (id) DO UPDATE
         SET name = excluded.name, enabled = excluded.enabled, retired_at = excluded.retired_at,
             disabled_by_operator = excluded.disabled_by_operator",
    );
    let upsert = upsert
        .bind(&agent.id)
        .bind(&agent.owner)
        .bind(&agent.name)
        .bind(agent.enabled);
    let services: Vec<_> = agent.services.iter().map(|name| [name]).collect();
    let grant = "INSERT INTO wardkey_agent_services (agent_id, service_name)
                 SELECT ?, value ->> 0 FROM {EACH}(CAST(? AS {JSON}))";
    [
        upsert
            .bind(agent.disabled_by_operator)
            .bind(agent.created_at)
            .bind(agent.retired_at),
        Sql::new("DELETE FROM wardkey_agent_services WHERE agent_id = ?").bind(&agent.id),
        Sql::new(grant).bind(&agent.id).bind(json(&services)),
    ]
}

pub(crate) fn read(row: &Row) -> Result<AgentRow, StoreError> {
    let (id, owner) = (row.parse("id")?, row.parse("owner_id")?);
    let mut agent = AgentRow::new(id, owner, row.get("name")?, row.get("created_at")?);
    agent.services = grants(row)?;
    agent.enabled = row.get("enabled")?;
    agent.disabled_by_operator = row.get("disabled_by_operator")?;
    agent.retired_at = row.maybe("retired_at")?;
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
