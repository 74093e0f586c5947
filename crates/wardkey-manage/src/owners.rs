use serde::{Deserialize, Serialize};
use wardkey_core::store::{Change, OwnerRow};
use wardkey_core::{OwnerId, Timestamp};

use crate::context::Context;
use crate::edit::{Edit, difference};
use crate::input::{self, given};
use crate::page::MAX_LIMIT;
use crate::{
    Agent, AgentFilter, Agents, AuditEntry, AuditFilter, Changed, Error, Key, KeyFilter, Keys,
    Page, PageRequest, Service, Services, audit,
};

/// A user or organisation. One is made when its first key, agent or service is.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Owner {
    /// The owner's id in the host application.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub id: OwnerId,
    /// A contact address.
    pub email: Option<String>,
    /// Whether all the owner's credentials are refused.
    pub suspended: bool,
    /// When the owner was first used.
    #[cfg_attr(feature = "openapi", schema(value_type = String, format = DateTime))]
    pub created_at: Timestamp,
}

impl Owner {
    fn from_row(row: OwnerRow) -> Self {
        Self {
            id: row.id,
            email: row.email,
            suspended: row.suspended,
            created_at: row.created_at,
        }
    }
}

/// All that is held on an owner, up to the newest 1,000 of each kind.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct OwnerData {
    /// The owner.
    #[serde(flatten)]
    pub owner: Owner,
    /// The owner's keys, with usage totals.
    pub keys: Vec<Key>,
    /// The owner's agents.
    pub agents: Vec<Agent>,
    /// The owner's services.
    pub services: Vec<Service>,
    /// The audit trail of the owner's data.
    pub audit: Vec<AuditEntry>,
    /// Whether these lists are whole. If not, page through the lists with an owner filter.
    pub complete: bool,
}

/// Changes to an owner. What is absent is kept, and null clears.
#[derive(Clone, Debug, Default, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
#[must_use]
pub struct OwnerPatch {
    /// A contact address.
    #[serde(default, deserialize_with = "given")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>, max_length = 254))]
    email: Option<Option<String>>,
    /// Whether all the owner's credentials are refused.
    #[serde(default, deserialize_with = "given")]
    #[cfg_attr(feature = "openapi", schema(nullable = false))]
    suspended: Option<bool>,
    #[serde(skip)]
    create: bool,
}

impl OwnerPatch {
    /// A patch that changes nothing.
    ///
    /// ```
    /// use wardkey_manage::OwnerPatch;
    ///
    /// # async fn example(manager: wardkey_manage::Manager) -> Result<(), wardkey_manage::Error> {
    /// let patch = OwnerPatch::new().email("ada@example.com").create(true);
    /// manager.owners().update("ada", patch).await?;
    /// # Ok(())
    /// # }
    /// ```
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets or clears the email.
    pub fn email<'a>(self, email: impl Into<Option<&'a str>>) -> Self {
        Self {
            email: Some(email.into().map(Into::into)),
            ..self
        }
    }

    /// Suspends or resumes the owner.
    pub fn suspended(self, suspended: bool) -> Self {
        Self {
            suspended: Some(suspended),
            ..self
        }
    }

    /// Sets whether to add the owner if they are not stored yet.
    pub fn create(self, create: bool) -> Self {
        Self { create, ..self }
    }
}

/// Manages owners. Only operators change them.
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
        Ok(Page::from_rows(rows, paging, Owner::from_row))
    }

    /// Reads one owner by their id.
    ///
    /// # Errors
    ///
    /// - [`NotFound`](crate::ErrorKind::NotFound) if there is no such owner, or the caller may not
    ///   see them.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn get(&self, id: impl AsRef<str>) -> Result<Owner, Error> {
        let id = self.visible_id(id.as_ref())?;
        let row = self.0.store()?.owner(&id).await?;
        row.map(Owner::from_row)
            .ok_or_else(|| Error::not_found("owner", id.as_str()))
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
    /// - [`Invalid`](crate::ErrorKind::Invalid) if the email is not valid, or a new owner's id
    ///   holds a secret key.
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
        let mut edit = Edit::begin(&self.0).await?;
        let stored = edit.tx.owner(&id).await?;
        if stored.is_none() {
            if !patch.create && !self.0.settings().owners_sign_in {
                return Err(Error::not_found("owner", id.as_str()));
            }
            input::refuse_secret("id", id.as_str())?;
        }
        let mut row = stored
            .clone()
            .unwrap_or_else(|| OwnerRow::new(id.clone(), edit.now));
        let before = Owner::from_row(row.clone());
        if let Some(email) = patch.email {
            row.email = email.as_deref().map(input::email).transpose()?;
        }
        row.suspended = patch.suspended.unwrap_or(row.suspended);
        let after = Owner::from_row(row.clone());
        if stored.as_ref() != Some(&row) {
            edit.tx.put_owner(&row).await?;
            if after.suspended != before.suspended {
                edit.tx.revoke_delegated_keys(&id, None, edit.now).await?;
            }
            let action = match (before.suspended, after.suspended) {
                (false, true) => "owner.suspend",
                (true, false) => "owner.resume",
                _ => "owner.update",
            };
            edit.set_audit_row(action, Some(&id), None, difference(&before, &after));
            edit.log_change(Change::Owner(id));
        }
        edit.commit_and_confirm(after).await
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
        let mut edit = Edit::begin(&self.0).await?;
        let row = edit
            .tx
            .owner(&id)
            .await?
            .ok_or_else(|| Error::not_found("owner", id.as_str()))?;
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

    fn visible_id(&self, id: &str) -> Result<OwnerId, Error> {
        let owner = input::parse_id("owner", id)?;
        if self.0.caller().sees(&owner) {
            Ok(owner)
        } else {
            Err(Error::not_found("owner", id))
        }
    }
}
