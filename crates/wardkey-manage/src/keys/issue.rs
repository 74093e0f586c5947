//! Makes a key and its first secret.

use wardkey_core::store::{AgentRow, Imposed, KeyRow, KeySettings, SecretRow};
use wardkey_core::{KeyId, KeyPrefix, OwnerId, Secret};

use super::{IssuedKey, Key, NewKey, confinement, rules};
use crate::Error;
use crate::context::Context;
use crate::edit::Edit;

/// Whom a new key will belong to. An agent never changes hands, so this needs no transaction.
pub(super) async fn owner_of(context: &Context, new: &NewKey) -> Result<OwnerId, Error> {
    let store = context.store()?;
    let Some(id) = &new.agent_id else {
        return context.caller().owner_for(new.owner.clone());
    };
    match store.agent(id).await? {
        Some(agent) if context.caller().sees(&agent.owner) => Ok(agent.owner),
        _ => Err(Error::not_found("agent", id.as_str())),
    }
}

/// Stores a new key, for `agent` if there is one.
pub(crate) async fn issue_key(
    edit: &mut Edit<'_>,
    new: NewKey,
    agent: Option<&AgentRow>,
) -> Result<IssuedKey, Error> {
    let agents_owner = agent.map(|agent| agent.owner.clone());
    let owner = edit.caller.owner_for(new.owner.clone().or(agents_owner))?;
    if agent.is_some_and(|agent| agent.owner != owner) {
        return Err(Error::invalid(
            "agentId",
            "the agent belongs to another owner",
        ));
    }
    let default_prefix = if agent.is_some() {
        KeyPrefix::AGENT
    } else {
        KeyPrefix::KEY
    };
    let prefix = new.prefix.clone().unwrap_or(default_prefix);
    let secret = Secret::generate(&prefix)?;
    let policy = edit.caller.confined_to().map(|_| edit.policy);
    let confinement = confinement::of_caller(edit).await?;
    let settings = new.settings(policy, &confinement, edit.now)?;
    confinement.check(&settings)?;
    let mut row = KeyRow::new(KeyId::generate()?, owner, settings, edit.now);
    row.agent = agent.map(|agent| agent.id.clone());
    row.prefix = prefix;
    row.hint = secret.hint().to_owned();
    if edit.caller.is_operator() {
        row.imposed = imposed_by_operator(&row.settings);
    }
    rules::check_new(edit, &row).await?;
    edit.ensure_owner(&row.owner).await?;
    let stored = SecretRow::new(secret.digest(), row.id.clone(), edit.now);
    edit.tx.insert_key(&row, &stored).await?;
    Ok(IssuedKey::new(Key::from_row(row, edit.now), secret))
}

/// The restrictions of a key that an operator makes.
pub(crate) fn imposed_by_operator(settings: &KeySettings) -> Imposed {
    let mut imposed = Imposed::default();
    imposed.rate_limits = settings.rate_limits.clone();
    imposed.allowed_ips = settings.allowed_ips.clone();
    imposed.expires_at = settings.expires_at;
    imposed.quota = settings.quota;
    imposed.disabled = !settings.enabled;
    imposed
}
