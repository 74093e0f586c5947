pub(crate) mod access;
mod types;

use serde_json::json;
use wardkey_core::store::{AgentQuery, AgentRow, Change, UsageGroup};
use wardkey_core::{AgentId, Grants, Quota, RateLimit, ServiceName};

pub use self::types::{Agent, AgentFilter, AgentPatch, IssuedAgent, NewAgent};
use crate::context::Context;
use crate::edit::{Edit, difference};
use crate::keys::issue;
use crate::{Changed, Error, NewKey, Page, PageRequest, Usage, UsageQuery, input, limits, usage};

/// Manages agents and their grants. An agent's keys are managed like any other.
///
/// # Examples
///
/// ```
/// use wardkey_manage::NewAgent;
///
/// # async fn example(manager: wardkey_manage::Manager) -> Result<(), wardkey_manage::Error> {
/// let agents = manager.agents();
/// let issued = agents.create(NewAgent::new("ada", "report-writer")).await?;
///
/// let agent = agents.grant(issued.id(), "reports").await?;
/// assert!(agent.services.permit("reports").is_some());
///
/// // Retiring the agent also revokes its keys.
/// agents.retire(issued.id()).await?;
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct Agents(Context);

impl Agents {
    pub(crate) fn new(context: Context) -> Self {
        Self(context)
    }

    /// Creates an agent with its grants and a first key.
    ///
    /// # Errors
    ///
    /// - [`Invalid`](crate::ErrorKind::Invalid) if a field is not valid, no owner is known, or an
    ///   operator names a service that does not exist.
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if an owner names another owner or a service
    ///   that is neither theirs nor open, or the caller is a suspended owner.
    /// - [`Conflict`](crate::ErrorKind::Conflict) if an owner has an agent or a key of that name,
    ///   or too many active keys.
    /// - [`RateLimited`](crate::ErrorKind::RateLimited) if an owner has made too many changes in
    ///   the last minute.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn create(&self, new: NewAgent) -> Result<IssuedAgent, Error> {
        new.mistake.check()?;
        let name = input::name(&new.name)?;
        let owner = self.0.caller().owner_for(new.owner)?;
        let mut edit = Edit::begin_addition(&self.0, &owner).await?;
        let mut row = AgentRow::new(AgentId::generate()?, owner, name, edit.now);
        let services = new.services.unwrap_or_default().into();
        set_grants(&mut edit, &mut row, services).await?;
        set_limits(&edit, &mut row, Some(&new.rate_limits), Some(new.quota))?;
        check_agent_name(&mut edit, &row).await?;
        edit.ensure_owner(&row.owner).await?;
        edit.tx.put_agent(&row).await?;
        if !row.limits.is_empty() {
            edit.tx.put_agent_limits(&row).await?;
        }
        let key = issue::issue_key(&mut edit, NewKey::named(&row.name), Some(&row)).await?;
        edit.count_toward_change_limit().await?;
        let detail = json!({
            "name": row.name,
            "services": row.services,
            "rateLimits": row.limits.rate_limits,
            "quota": row.limits.quota,
            "keyId": key.id(),
        });
        edit.set_audit_row(
            "agent.create",
            Some(&row.owner),
            Some(row.id.as_str()),
            detail,
        );
        edit.commit().await?;
        let mut agent = Agent::from_row(row);
        limits::show_left_after_change(&self.0, &mut agent).await;
        Ok(IssuedAgent {
            agent,
            key_id: key.id().clone(),
            secret: key.secret().clone(),
        })
    }

    /// Reads one agent by its public id.
    ///
    /// # Errors
    ///
    /// - [`NotFound`](crate::ErrorKind::NotFound) if there is no such agent, or it is another
    ///   owner's.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn get(&self, id: impl AsRef<str>) -> Result<Agent, Error> {
        let id = id.as_ref();
        let row = self
            .0
            .store()?
            .agent(&input::parse_id("agent", id)?)
            .await?;
        let row = row.filter(|row| self.0.caller().sees(&row.owner));
        let mut agent = Agent::from_row(row.ok_or_else(|| Error::not_found("agent", id))?);
        limits::show_left(&self.0, std::slice::from_mut(&mut agent)).await?;
        Ok(agent)
    }

    /// Reads the requests of all an agent's keys, by time, outcome and service.
    ///
    /// # Errors
    ///
    /// - [`Invalid`](crate::ErrorKind::Invalid) if the query's service is not a valid name.
    /// - [`NotFound`](crate::ErrorKind::NotFound) if there is no such agent, or it is another
    ///   owner's.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn usage(&self, id: impl AsRef<str>, query: UsageQuery) -> Result<Usage, Error> {
        let agent = self.get(id).await?;
        usage::of_group(&self.0, UsageGroup::Agent(&agent.id), query).await
    }

    /// Lists a page of the agents that match, newest first.
    ///
    /// # Errors
    ///
    /// - [`Invalid`](crate::ErrorKind::Invalid) if the filter, or the page's limit or cursor, is
    ///   not valid.
    /// - [`NotFound`](crate::ErrorKind::NotFound) if an owner filters by another owner.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn list(&self, filter: AgentFilter, page: PageRequest) -> Result<Page<Agent>, Error> {
        filter.mistake.check()?;
        let mut query = AgentQuery::default();
        query.owner = self.0.caller().owner_filter(filter.owner)?;
        query.service = filter.service;
        let paging = page.paging()?;
        let rows = self.0.store()?.agents(&query, paging).await?;
        let mut page = Page::from_rows(rows, paging, Agent::from_row);
        limits::show_left(&self.0, &mut page.items).await?;
        Ok(page)
    }

    /// Changes the agent's settings that the patch names, and keeps the rest.
    ///
    /// # Errors
    ///
    /// - [`Invalid`](crate::ErrorKind::Invalid) if a field is not valid, or an operator names a
    ///   service that does not exist.
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if an owner adds a service that is neither
    ///   theirs nor open, enables an agent that an operator disabled, loosens a limit that an
    ///   operator set, or is suspended.
    /// - [`NotFound`](crate::ErrorKind::NotFound) if there is no such agent, or it is another
    ///   owner's.
    /// - [`Conflict`](crate::ErrorKind::Conflict) if the agent is retired, or an owner has another
    ///   agent of that name.
    /// - [`RateLimited`](crate::ErrorKind::RateLimited) if an owner has made too many changes in
    ///   the last minute, unless the change only takes access away.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn update(
        &self,
        id: impl AsRef<str>,
        patch: AgentPatch,
    ) -> Result<Changed<Agent>, Error> {
        patch.mistake.check()?;
        let mut edit = Edit::begin(&self.0).await?;
        let before = access::unretired_agent(&mut edit, id.as_ref()).await?;
        let mut after = before.clone();
        if let Some(name) = &patch.name {
            after.name = input::name(name)?;
        }
        if after.name != before.name {
            check_agent_name(&mut edit, &after).await?;
        }
        if let Some(enabled) = patch.enabled {
            if edit.caller.is_operator() {
                after.disabled_by_operator = !enabled;
            } else if enabled && before.disabled_by_operator {
                let message = "an operator disabled this agent, and only an operator may enable it";
                return Err(Error::forbidden(message).in_field("enabled"));
            }
            after.enabled = enabled;
        }
        if let Some(services) = patch.services {
            set_grants(&mut edit, &mut after, services.unwrap_or_default()).await?;
        }
        set_limits(&edit, &mut after, patch.rate_limits.as_ref(), patch.quota)?;
        save_agent(edit, "agent.update", before, after).await
    }

    /// Lets the agent reach a service.
    ///
    /// # Errors
    ///
    /// - [`Invalid`](crate::ErrorKind::Invalid) if the agent would have more than 1,000 grants.
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if an owner names a service that is neither
    ///   theirs nor open, or is suspended.
    /// - [`NotFound`](crate::ErrorKind::NotFound) if the caller sees no such agent, `service` is
    ///   not a valid name, or an operator names a service that does not exist.
    /// - [`Conflict`](crate::ErrorKind::Conflict) if the agent is retired.
    /// - [`RateLimited`](crate::ErrorKind::RateLimited) if an owner has made too many changes in
    ///   the last minute.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn grant(
        &self,
        id: impl AsRef<str>,
        service: impl AsRef<str>,
    ) -> Result<Changed<Agent>, Error> {
        let mut edit = Edit::begin(&self.0).await?;
        let before = access::unretired_agent(&mut edit, id.as_ref()).await?;
        let service = named_service(&mut edit, service.as_ref()).await?;
        let mut after = before.clone();
        let services = before.services.iter().cloned().chain([service]).collect();
        set_grants(&mut edit, &mut after, services).await?;
        save_agent(edit, "agent.grant", before, after).await
    }

    /// Takes a service away from the agent, and waits for every node to confirm.
    ///
    /// # Errors
    ///
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if the caller is a suspended owner.
    /// - [`NotFound`](crate::ErrorKind::NotFound) if the caller sees no such agent, `service` is
    ///   not a valid name, or an operator names a service that does not exist.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    #[doc(alias = "revoke_grant")]
    pub async fn ungrant(
        &self,
        id: impl AsRef<str>,
        service: impl AsRef<str>,
    ) -> Result<Changed<Agent>, Error> {
        let mut edit = Edit::begin(&self.0).await?;
        let before = access::visible_agent(&mut edit, id.as_ref()).await?;
        let service = named_service(&mut edit, service.as_ref()).await?;
        let mut after = before.clone();
        after.services = before
            .services
            .iter()
            .filter(|name| **name != service)
            .cloned()
            .collect();
        save_agent(edit, "agent.ungrant", before, after).await
    }

    /// Ends the agent for good and revokes its keys. The agent's history is kept, and retiring an
    /// agent twice is no error.
    ///
    /// # Errors
    ///
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if the caller is a suspended owner.
    /// - [`NotFound`](crate::ErrorKind::NotFound) if there is no such agent, or it is another
    ///   owner's.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    #[doc(alias = "delete")]
    pub async fn retire(&self, id: impl AsRef<str>) -> Result<Changed<Agent>, Error> {
        let mut edit = Edit::begin(&self.0).await?;
        let before = access::visible_agent(&mut edit, id.as_ref()).await?;
        let mut after = before.clone();
        after.enabled = false;
        after.retired_at.get_or_insert(edit.now);
        edit.tx.revoke_agent_keys(&after.id, edit.now).await?;
        save_agent(edit, "agent.retire", before, after).await
    }
}

/// Parses the service of a grant or ungrant. A misspelt name must not look like a grant that was
/// taken away.
async fn named_service(edit: &mut Edit<'_>, name: &str) -> Result<ServiceName, Error> {
    let service = input::parse_id("service", name)?;
    if edit.caller.is_operator() && edit.tx.service(&service).await?.is_none() {
        return Err(Error::not_found("service", name));
    }
    Ok(service)
}

async fn set_grants(
    edit: &mut Edit<'_>,
    agent: &mut AgentRow,
    services: Grants,
) -> Result<(), Error> {
    input::at_most("services", services.iter().len(), input::MAX_GRANTS)?;
    for service in services.iter() {
        if !agent.services.contains(service) {
            access::check_grantable(edit, service).await?;
        }
    }
    agent.services = services;
    Ok(())
}

/// Applies the limits that a request gives. What an operator sets is recorded as imposed.
fn set_limits(
    edit: &Edit<'_>,
    agent: &mut AgentRow,
    rate_limits: Option<&Option<Vec<RateLimit>>>,
    quota: Option<Option<Quota>>,
) -> Result<(), Error> {
    agent.limits = limits::patched(&agent.limits, rate_limits, quota)?;
    if edit.caller.is_operator() {
        agent.imposed = limits::patched(&agent.imposed, rate_limits, quota)?;
    } else if let Some(field) = limits::looser_field(&agent.limits, &agent.imposed) {
        let message = "an operator set this limit of the agent, and only an operator may loosen it";
        return Err(Error::forbidden(message).in_field(field));
    }
    Ok(())
}

async fn check_agent_name(edit: &mut Edit<'_>, agent: &AgentRow) -> Result<(), Error> {
    if !edit.caller.is_operator() && edit.tx.has_agent_named(&agent.owner, &agent.name).await? {
        let message = format!("you already have an agent named {:?}", agent.name);
        return Err(Error::conflict(message).in_field("name"));
    }
    Ok(())
}

async fn save_agent(
    mut edit: Edit<'_>,
    action: &'static str,
    before: AgentRow,
    after: AgentRow,
) -> Result<Changed<Agent>, Error> {
    let mut agent = Agent::from_row(after.clone());
    if after != before {
        if only_takes_away(&before, &after) {
            edit.only_takes_away();
        } else {
            edit.count_toward_change_limit().await?;
        }
        edit.tx.put_agent(&after).await?;
        if (&after.limits, &after.imposed) != (&before.limits, &before.imposed) {
            edit.tx.put_agent_limits(&after).await?;
        }
        if after.enabled != before.enabled {
            edit.tx
                .revoke_delegated_keys(&after.owner, Some(&after.id), edit.now)
                .await?;
        }
        let detail = difference(&Agent::from_row(before), &agent);
        edit.set_audit_row(action, Some(&after.owner), Some(after.id.as_str()), detail);
        edit.log_change(Change::Agent(after.id));
        agent.updated_at = edit.now;
    }
    edit.commit_and_show_left(agent).await
}

/// Whether an edit gives the agent nothing, so that no limit may refuse it.
fn only_takes_away(before: &AgentRow, after: &AgentRow) -> bool {
    after.name == before.name
        && (before.enabled || !after.enabled)
        && limits::looser_field(&after.limits, &before.limits).is_none()
        && after
            .services
            .iter()
            .all(|service| before.services.contains(service))
}
