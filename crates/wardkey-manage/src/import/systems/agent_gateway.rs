//! An agent gateway's agents, with their services and grants.

use std::collections::{HashMap, HashSet};

use wardkey_core::ServiceName;
use wardkey_core::store::ServiceRow;

use super::layout::{Layout, Mapped, RowMapper, Setup};
use crate::import::draft::{Draft, Revoked};
use crate::import::export::USERS;
use crate::import::row::{Row, RowResult};
use crate::import::secrets::Secrets;
use crate::import::table::Table;
use crate::{Error, input};

pub(super) const LAYOUT: Layout = Layout {
    files: &["agents"],
    columns: &["key_hash", "id", "user_id", "is_active"],
    users: USERS,
    prepare,
};

/// The services that each agent is granted, by the agent's old id.
type GrantsByAgent = HashMap<String, Vec<ServiceName>>;

fn prepare(setup: &mut Setup<'_>, _: &Table<'_>) -> Result<RowMapper, Error> {
    let grants = read_grants(setup)?;
    Ok(Box::new(move |row| agent_key(row, &grants)))
}

fn read_grants(setup: &mut Setup<'_>) -> Result<GrantsByAgent, Error> {
    let mut grants = GrantsByAgent::new();
    let services = setup.export.companion(&["services"], "name")?;
    let pairs = setup.export.companion(&["agent_services"], "agent_id")?;
    let (Some(mut services), Some(mut pairs)) = (services, pairs) else {
        setup.report.warn(
            "no agent has a grant without the `services` and `agent_services` tables; \
             import a folder that has them",
        );
        return Ok(grants);
    };

    let mut names_by_id = HashMap::new();
    let mut taken = HashSet::new();
    services.for_each_row(&["id", "user_id", "name"], |row| {
        let name = service(setup, row, &taken)?;
        taken.insert(name.clone());
        match names_by_id.insert(row.required_id("id")?.to_owned(), name) {
            Some(_) => Err(row.problem("id", "an earlier row has the same id")),
            None => Ok(()),
        }
    })?;
    pairs.for_each_row(&["agent_id", "service_id"], |row| {
        let Some(name) = names_by_id.get(row.required_id("service_id")?) else {
            return Err(row.problem("service_id", "the services table has no such id"));
        };
        let agent_id = row.required_id("agent_id")?.to_owned();
        grants.entry(agent_id).or_default().push(name.clone());
        Ok(())
    })?;
    services.report_to(setup.report);
    pairs.report_to(setup.report);
    Ok(grants)
}

fn agent_key(row: &Row<'_>, grants: &GrantsByAgent) -> RowResult<Mapped> {
    let mut key = Draft::new(row, "id", "user_id")?;
    key.set_sha256(row.digest("key_hash")?, "agt_", 68..=68);
    key.hint = row.text("key_prefix").unwrap_or_default().into();
    key.last_used_at = row.time("last_used_at")?;
    key.revoked = (!row.required_flag("is_active")?).then_some(Revoked::Sometime);
    let services = grants
        .get(row.required_id("id")?)
        .cloned()
        .unwrap_or_default();
    input::at_most("services", services.len(), input::MAX_GRANTS)
        .map_err(|error| row.problem("id", error))?;
    key.grants = Some(services.into());
    Ok(key.into())
}

/// Finds or adds the service of a row, named by the slug of its title and its old id. A stored
/// service is reused only if an earlier import made it from this row: a grant of any other would
/// widen access.
fn service(
    setup: &mut Setup<'_>,
    row: &Row<'_>,
    taken: &HashSet<ServiceName>,
) -> RowResult<ServiceName> {
    let id = row.required_id("id")?;
    let owner = row.owner("user_id")?;
    let mut title = row.text("name").unwrap_or_default().to_owned();
    Secrets::default().hide(&mut title);
    for column in ["id", "user_id"] {
        if row
            .text(column)
            .is_some_and(|text| Secrets::default().are_in(text))
        {
            return Err(row.problem(column, "it holds a secret key"));
        }
    }
    let origin = format!("(imported from agent-gateway, id {})", slug(id, 12));
    let stem = format!("{}-{}", slug(&title, 40), slug(id, 12));
    for attempt in 1_u32.. {
        let name = if attempt == 1 {
            stem.clone()
        } else {
            format!("{stem}-{attempt}")
        };
        let name: ServiceName = name.parse().map_err(|error| row.problem("name", error))?;
        if taken.contains(&name) {
            continue;
        }
        let Some(stored) = setup.stored_services.get(&name) else {
            let title: String = title
                .replace(char::is_control, " ")
                .chars()
                .take(200)
                .collect();
            let mut service = ServiceRow::new(name.clone(), setup.now);
            service.owner = owner;
            service.description = Some(format!("{title} {origin}"));
            setup.new_services.push(service);
            return Ok(name);
        };
        let description = stored.description.as_deref().unwrap_or_default();
        if stored.owner == owner && description.ends_with(&origin) {
            return Ok(name);
        }
    }
    Err(row.problem("name", "no free name is left for it"))
}

fn slug(text: &str, longest: usize) -> String {
    let words: Vec<&str> = text
        .split(|c: char| !c.is_ascii_alphanumeric())
        .filter(|word| !word.is_empty())
        .collect();
    let slug: String = words
        .join("-")
        .to_ascii_lowercase()
        .chars()
        .take(longest)
        .collect();
    if slug.is_empty() {
        "service".into()
    } else {
        slug
    }
}
