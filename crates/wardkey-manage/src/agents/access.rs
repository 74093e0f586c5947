//! Which agents a caller may change, and which services they may grant. The rules for an agent's
//! keys depend on both.

use wardkey_core::ServiceName;
use wardkey_core::store::AgentRow;

use crate::edit::Edit;
use crate::{Error, ErrorKind, input};

pub(crate) async fn visible_agent(edit: &mut Edit<'_>, id: &str) -> Result<AgentRow, Error> {
    let row = edit.tx.agent(&input::id("agent", id)?).await?;
    row.filter(|row| edit.caller.sees(&row.owner))
        .ok_or_else(|| Error::not_found("agent", id))
}

pub(crate) async fn working_agent(edit: &mut Edit<'_>, id: &str) -> Result<AgentRow, Error> {
    let row = visible_agent(edit, id).await?;
    if row.retired_at.is_some() {
        return Err(Error::conflict(
            "the agent is retired, which cannot be undone",
        ));
    }
    Ok(row)
}

/// An owner is not told whether a service that they may not grant exists.
pub(crate) async fn check_grantable(edit: &mut Edit<'_>, name: &ServiceName) -> Result<(), Error> {
    let error = match (edit.tx.service(name).await?, edit.caller.confined_to()) {
        (Some(_), None) => return Ok(()),
        (Some(it), owner) if it.open || it.owner.as_ref() == owner => return Ok(()),
        (None, None) => Error::new(
            ErrorKind::Invalid,
            format!("there is no service `{name}`; add it first"),
        ),
        _ => Error::forbidden(format!("the service `{name}` is neither yours nor open")),
    };
    Err(error.in_field("services"))
}
