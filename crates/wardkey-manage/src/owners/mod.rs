mod types;

use wardkey_core::store::{Change, OwnerRow, UsageGroup};
use wardkey_core::{Level, OwnerId, PlanName, Timestamp};

pub use self::types::{Owner, OwnerData, OwnerPatch};
use crate::context::Context;
use crate::edit::{Edit, difference};
use crate::page::MAX_LIMIT;
use crate::{
    AgentFilter, Agents, AuditFilter, Changed, Error, KeyFilter, Keys, Page, PageRequest, Services,
    Usage, UsageQuery, audit, input, limits, usage,
};

/// Manages owners. Only operators change them.
///
/// # Examples
///
/// ```
/// # async fn example(manager: wardkey_manage::Manager) -> Result<(), wardkey_manage::Error> {
/// // All of Ada's keys, agents and tokens are refused until she is resumed.
/// let ada = manager.owners().suspend("ada").await?;
/// assert!(ada.suspended);
///
/// manager.owners().resume("ada").await?;
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct Owners(Context);

impl Owners {
    pub(crate) fn new(context: Context) -> Self {
        Self(context)
    }

    /// Lists a page of owners, newest first. Only for operators.
    ///
    /// # Errors
    ///
    /// - [`Invalid`](crate::ErrorKind::Invalid) if the page's limit or cursor is not valid.
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if the caller is not an operator.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn list(&self, page: PageRequest) -> Result<Page<Owner>, Error> {
        self.0.caller().require_operator("list owners")?;
        let paging = page.paging()?;
        let rows = self.0.store()?.owners(paging).await?;
        let mut page = Page::from_rows(rows, paging, Owner::from_row);
        limits::show_left(&self.0, &mut page.items).await?;
        Ok(page)
    }

    /// Reads one owner by their id. An owner who has only used tokens is not listed, and is found
    /// here for as long as their usage is kept.
    ///
    /// # Errors
    ///
    /// - [`NotFound`](crate::ErrorKind::NotFound) if there is no such owner, or the caller may not
    ///   see them.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn get(&self, id: impl AsRef<str>) -> Result<Owner, Error> {
        let id = self.visible_id(id.as_ref())?;
        let mut owner = Owner::from_row(self.stored_or_seen(&id).await?);
        limits::show_left(&self.0, std::slice::from_mut(&mut owner)).await?;
        Ok(owner)
    }

    /// Reads the requests of all an owner's keys and tokens, by time, outcome and service.
    ///
    /// # Errors
    ///
    /// - [`Invalid`](crate::ErrorKind::Invalid) if the query's service is not a valid name.
    /// - [`NotFound`](crate::ErrorKind::NotFound) if there is no such owner, or the caller may not
    ///   see them.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn usage(&self, id: impl AsRef<str>, query: UsageQuery) -> Result<Usage, Error> {
        let id = self.visible_id(id.as_ref())?;
        self.stored_or_seen(&id).await?;
        usage::of_group(&self.0, UsageGroup::Owner(&id), query).await
    }

    /// Reads all that is stored about an owner: their keys, agents, services and audit trail.
    ///
    /// # Errors
    ///
    /// - [`NotFound`](crate::ErrorKind::NotFound) if there is no such owner, or the caller may not
    ///   see them.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    #[doc(alias = "export", alias = "gdpr")]
    pub async fn data(&self, id: impl AsRef<str>) -> Result<OwnerData, Error> {
        let owner = self.get(id).await?;
        let id = &owner.id;
        let all = PageRequest::default().limit(MAX_LIMIT);
        let key_filter = KeyFilter::default().owner(id).include_delegated(true);
        let keys = Keys::new(self.0.clone())
            .list(key_filter, all.clone())
            .await?;
        let agents = Agents::new(self.0.clone())
            .list(AgentFilter::default().owner(id), all.clone())
            .await?;
        let services = Services::new(self.0.clone()).owned_by(id, &all).await?;
        let audit = audit::list(&self.0, AuditFilter::default().owner(id), all).await?;
        let cursors = [
            keys.next_cursor,
            agents.next_cursor,
            services.next_cursor,
            audit.next_cursor,
        ];
        Ok(OwnerData {
            owner,
            keys: keys.items,
            agents: agents.items,
            services: services.items,
            audit: audit.items,
            complete: cursors.iter().all(Option::is_none),
        })
    }

    /// Changes the owner's settings that the patch names, and waits for every node to confirm.
    ///
    /// # Errors
    ///
    /// - [`Invalid`](crate::ErrorKind::Invalid) if a field is not valid, there is no such plan, or
    ///   a new owner's id holds a secret key.
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if the caller is not an operator.
    /// - [`NotFound`](crate::ErrorKind::NotFound) if the caller may not see the owner, or the owner
    ///   is not stored and neither [`OwnerPatch::create`] nor
    ///   [`owners_sign_in`](crate::ManagerSettings::owners_sign_in) is set.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn update(
        &self,
        id: impl AsRef<str>,
        patch: OwnerPatch,
    ) -> Result<Changed<Owner>, Error> {
        let id = self.visible_id(id.as_ref())?;
        self.0.caller().require_operator("change an owner")?;
        patch.mistake.check()?;
        let may_add = patch.create || self.0.settings().owners_sign_in;
        if !may_add {
            self.stored_or_seen(&id).await?;
        }
        let mut edit = Edit::begin(&self.0).await?;
        let stored = edit.tx.owner(&id).await?;
        let before = match &stored {
            Some(row) => row.clone(),
            None => {
                input::refuse_secret("id", id.as_str())?;
                let mut row = OwnerRow::new(id.clone(), edit.now);
                set_plan(&mut edit, &mut row, None).await?;
                row
            }
        };
        let after = patched(&mut edit, &before, patch).await?;
        let owner = Owner::from_row(after.clone());
        if stored.as_ref() != Some(&after) {
            edit.tx.put_owner(&after).await?;
            if after.limits != before.limits {
                edit.tx.put_owner_limits(&after).await?;
            }
            if after.suspended != before.suspended {
                edit.tx.revoke_delegated_keys(&id, None, edit.now).await?;
            }
            if only_takes_away(&before, &after) {
                edit.only_takes_away();
            }
            let action = match (before.suspended, after.suspended) {
                (false, true) => "owner.suspend",
                (true, false) => "owner.resume",
                _ => "owner.update",
            };
            let detail = difference(&Owner::from_row(before), &owner);
            edit.set_audit_row(action, Some(&id), None, detail);
            edit.log_change(Change::Owner(id));
        }
        edit.commit_and_show_left(owner).await
    }

    /// Starts the owner's quota afresh, and ends any overdraft. The quotas of their keys and agents
    /// stay as they are.
    ///
    /// # Errors
    ///
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if the caller is not an operator.
    /// - [`NotFound`](crate::ErrorKind::NotFound) if there is no such owner, or the caller may not
    ///   see them.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    #[doc(alias = "reset_quota")]
    pub async fn refill(&self, id: impl AsRef<str>) -> Result<Changed<Owner>, Error> {
        let id = self.visible_id(id.as_ref())?;
        self.0.caller().require_operator("refill a quota")?;
        let row = self.stored_or_seen(&id).await?;
        let mut edit = Edit::begin(&self.0).await?;
        edit.tx.refill_quota(&Level::Owner.counter(&id)).await?;
        edit.set_audit_row("owner.refill", Some(&id), None, ());
        edit.log_change(Change::Owner(id));
        edit.commit_and_show_left(Owner::from_row(row)).await
    }

    /// Refuses all the owner's credentials until they are resumed.
    ///
    /// # Errors
    ///
    /// Fails as [`update`](Self::update) does.
    pub async fn suspend(&self, id: impl AsRef<str>) -> Result<Changed<Owner>, Error> {
        self.update(id, OwnerPatch::new().suspended(true)).await
    }

    /// Ends an owner's suspension.
    ///
    /// # Errors
    ///
    /// Fails as [`update`](Self::update) does.
    pub async fn resume(&self, id: impl AsRef<str>) -> Result<Changed<Owner>, Error> {
        self.update(id, OwnerPatch::new().suspended(false)).await
    }

    /// Removes the owner with their keys, agents and usage, and takes their personal data out of
    /// the audit trail. Erasing cannot be undone.
    ///
    /// # Errors
    ///
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if the caller is not an operator.
    /// - [`NotFound`](crate::ErrorKind::NotFound) if there is no such owner, or the caller may not
    ///   see them.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    #[doc(alias = "delete", alias = "gdpr")]
    pub async fn erase(&self, id: impl AsRef<str>) -> Result<Changed<Owner>, Error> {
        let id = self.visible_id(id.as_ref())?;
        self.0.caller().require_operator("erase an owner")?;
        let seen = self.stored_or_seen(&id).await?;
        let mut edit = Edit::begin(&self.0).await?;
        // Reading the owner in the change also waits for the keys that are being added.
        let row = edit.tx.owner(&id).await?.unwrap_or(seen);
        edit.only_takes_away();
        edit.tx.erase_owner(&id).await?;
        let entry = edit.set_audit_row("owner.erase", None, None, ());
        // An operator who erases themselves must not stay in the trail as the actor.
        if entry.actor_owner.as_ref() == Some(&id) {
            entry.actor_owner = None;
            entry.address = None;
        }
        edit.log_change(Change::erasure_of(&id));
        edit.commit_and_confirm(Owner::from_row(row)).await
    }

    /// The stored owner, or else one who is known only by their tokens' usage or quota.
    async fn stored_or_seen(&self, id: &OwnerId) -> Result<OwnerRow, Error> {
        let store = self.0.store()?;
        if let Some(row) = store.owner(id).await? {
            return Ok(row);
        }
        let usage = store
            .group_usage(UsageGroup::Owner(id), Timestamp::MIN)
            .await?;
        let first_seen = usage.first().map(|row| row.at);
        let row = limits::unstored_owner(&self.0, id, first_seen.unwrap_or(self.0.now())).await?;
        // Usage is written every few seconds, and a quota at the first request.
        let mut is_seen = first_seen.is_some();
        if !is_seen && let Some(quota) = row.limits.effective().quota {
            let quotas = [(Level::Owner.counter(id), quota)];
            let spent = store.quota_spent(&quotas, self.0.now()).await?;
            is_seen = spent.iter().any(|spent| spent.units > 0);
        }
        if !is_seen {
            return Err(Error::not_found("owner", id.as_str()));
        }
        Ok(row)
    }

    fn visible_id(&self, id: &str) -> Result<OwnerId, Error> {
        let owner = input::parse_id("owner", id)?;
        if self.0.caller().sees(&owner) {
            Ok(owner)
        } else {
            Err(Error::not_found("owner", id))
        }
    }
}

async fn patched(
    edit: &mut Edit<'_>,
    before: &OwnerRow,
    patch: OwnerPatch,
) -> Result<OwnerRow, Error> {
    let mut row = before.clone();
    if let Some(email) = patch.email {
        row.email = email.as_deref().map(input::email).transpose()?;
    }
    row.suspended = patch.suspended.unwrap_or(row.suspended);
    row.limits.own = limits::patched(&row.limits.own, patch.rate_limits.as_ref(), patch.quota)?;
    if let Some(plan) = patch.plan {
        set_plan(edit, &mut row, plan).await?;
    }
    Ok(row)
}

async fn set_plan(
    edit: &mut Edit<'_>,
    owner: &mut OwnerRow,
    name: Option<PlanName>,
) -> Result<(), Error> {
    let plan = edit
        .tx
        .plan(name.as_ref().unwrap_or(&PlanName::DEFAULT))
        .await?;
    if let (Some(name), None) = (&name, &plan) {
        return Err(Error::invalid(
            "plan",
            format_args!("there is no plan `{name}`; add it first"),
        ));
    }
    owner.limits.plan = name;
    owner.limits.of_plan = plan.map(|plan| plan.limits).unwrap_or_default();
    Ok(())
}

/// Whether an edit gives the owner nothing, so that no limit may refuse it.
fn only_takes_away(before: &OwnerRow, after: &OwnerRow) -> bool {
    after.email == before.email
        && (after.suspended || !before.suspended)
        && after.limits.plan == before.limits.plan
        && limits::looser_field(&after.limits.effective(), &before.limits.effective()).is_none()
}
