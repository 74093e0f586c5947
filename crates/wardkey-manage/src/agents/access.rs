//! Which agents a caller may change, and which services they may grant. The rules for an agent's
//! keys depend on both.

use wardkey_core::ServiceName;
use wardkey_core::store::AgentRow;

use crate::edit::Edit;
use crate::{Error, input};

pub(crate) async fn visible_agent(edit: &mut Edit<'_>, id: &str) -> Result<AgentRow, Error> {
    let row = edit.tx.agent(&input::parse_id("agent", id)?).await?;
    row.filter(|row| edit.caller.sees(&row.owner))
        .ok_or_else(|| Error::not_found("agent", id))
}

pub(crate) async fn unretired_agent(edit: &mut Edit<'_>, id: &str) -> Result<AgentRow, Error> {
    let row = visible_agent(edit, id).await?;
    if row.retired_at.is_some() {
        return Err(Error::conflict(
            "the agent is retired, which cannot be undone",
        ));
    }
    Ok(row)
}

/// Checks that the caller may grant a service. An owner is not told whether a service that they may
/// not grant exists.
pub(crate) async fn check_grantable(edit: &mut Edit<'_>, name: &ServiceName) -> Result<(), Error> {
    let service = edit.tx.service(name).await?;
    let Some(owner) = edit.caller.confined_to() else {
        if service.is_none() {
            let message = format!("there is no service `{name}`; add it first");
            return Err(Error::invalid("services", message));
        }
        return Ok(());
    };
    if service.is_some_and(|service| service.open || service.owner.as_ref() == Some(owner)) {
        return Ok(());
    }
    let message = format!("the service `{name}` is neither yours nor open");
    Err(Error::forbidden(message).in_field("services"))
}
