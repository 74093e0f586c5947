use std::fmt::Display;

use serde::{Deserialize, Serialize};
use wardkey_core::store::{Change, ServiceRow, UsageGroup};
use wardkey_core::{OwnerId, ServiceName, Timestamp};

use crate::context::Context;
use crate::edit::{Edit, difference};
use crate::input::{self, Mistake, given};
use crate::{Changed, Error, Page, PageRequest, Usage, UsageQuery, usage};

/// A service that agents can be granted access to.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Service {
    /// The service's unique name.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub name: ServiceName,
    /// A note on the service, for people.
    pub description: Option<String>,
    /// The owner who may grant the service to their agents. Other owners are not shown who that is.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub owner: Option<OwnerId>,
    /// Whether every owner may grant the service.
    pub open: bool,
    /// When the service was added.
    #[cfg_attr(feature = "openapi", schema(value_type = String, format = DateTime))]
    pub created_at: Timestamp,
}

impl Service {
    fn from_row(row: ServiceRow) -> Self {
        Self {
            name: row.name,
            description: row.description,
            owner: row.owner,
            open: row.open,
            created_at: row.created_at,
        }
    }
}

/// A service to add. Setters take typed values or their text. Text that does not parse is reported
/// by `create`.
///
/// # Examples
///
/// ```
/// use wardkey_manage::NewService;
///
/// # async fn example(manager: wardkey_manage::Manager) -> Result<(), wardkey_manage::Error> {
/// // Ada may grant the service to her agents, and other owners may not.
/// let new = NewService::new("reports").description("The reporting API").owner("ada");
/// let service = manager.services().create(new).await?;
/// assert!(!service.open);
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, Default, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
#[must_use]
pub struct NewService {
    /// The service's unique name.
    #[cfg_attr(feature = "openapi", schema(pattern = "^[a-z0-9][a-z0-9_.-]{0,63}$"))]
    name: String,
    /// A note on the service, for people.
    #[cfg_attr(feature = "openapi", schema(max_length = 500))]
    description: Option<String>,
    /// The owner who may grant the service to their agents.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    owner: Option<OwnerId>,
    /// Whether every owner may grant the service.
    open: Option<bool>,
    #[serde(skip)]
    mistake: Mistake,
}

impl NewService {
    /// A service that only operators can grant.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            ..Self::default()
        }
    }

    /// Sets a note on the service, for people.
    pub fn description(self, text: impl Into<String>) -> Self {
        Self {
            description: Some(text.into()),
            ..self
        }
    }

    /// Lets this owner grant the service to their agents.
    pub fn owner(mut self, owner: impl Display) -> Self {
        self.owner = self.mistake.parse("owner", owner);
        self
    }

    /// Sets whether every owner may grant the service.
    pub fn open(self, open: bool) -> Self {
        Self {
            open: Some(open),
            ..self
        }
    }
}

impl From<&str> for NewService {
    fn from(name: &str) -> Self {
        Self::new(name)
    }
}

/// Changes to a service. A field that is not set keeps its value. In JSON, null clears a field.
/// Grants already made stay.
///
/// # Examples
///
/// ```
/// use wardkey_manage::ServicePatch;
///
/// # async fn example(manager: wardkey_manage::Manager) -> Result<(), wardkey_manage::Error> {
/// // Let every owner grant the service, and clear its own owner.
/// let patch = ServicePatch::new().open(true).owner(None);
/// let service = manager.services().update("reports", patch).await?;
/// assert_eq!(service.owner, None);
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, Default, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
#[must_use]
pub struct ServicePatch {
    /// A note on the service, for people.
    #[serde(default, deserialize_with = "given")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>, max_length = 500))]
    description: Option<Option<String>>,
    /// The owner who may grant the service to their agents.
    #[serde(default, deserialize_with = "given")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    owner: Option<Option<OwnerId>>,
    /// Whether every owner may grant the service.
    #[serde(default, deserialize_with = "given")]
    #[cfg_attr(feature = "openapi", schema(nullable = false))]
    open: Option<bool>,
}

impl ServicePatch {
    /// A patch that changes nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets or clears the service's description.
    pub fn description(self, text: impl Into<Option<String>>) -> Self {
        Self {
            description: Some(text.into()),
            ..self
        }
    }

    /// Sets or clears the owner who may grant the service.
    pub fn owner(self, owner: impl Into<Option<OwnerId>>) -> Self {
        Self {
            owner: Some(owner.into()),
            ..self
        }
    }

    /// Sets whether every owner may grant the service.
    pub fn open(self, open: bool) -> Self {
        Self {
            open: Some(open),
            ..self
        }
    }
}

/// Manages services. Only operators change them.
///
/// # Examples
///
/// ```
/// use wardkey_manage::NewAgent;
///
/// # async fn example(manager: wardkey_manage::Manager) -> Result<(), wardkey_manage::Error> {
/// manager.services().create("reports").await?;
/// let issued = manager.agents().create(NewAgent::new("ada", "writer").service("reports")).await?;
///
/// // Removing a service takes it away from every agent.
/// manager.services().remove("reports").await?;
/// assert!(manager.agents().get(issued.id()).await?.services.is_empty());
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct Services(Context);

impl Services {
    pub(crate) fn new(context: Context) -> Self {
        Self(context)
    }

    /// Adds a service, given as a [`NewService`] or just its name.
    ///
    /// # Errors
    ///
    /// - [`Invalid`](crate::ErrorKind::Invalid) if the name, description or owner is not valid.
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if the caller is not an operator.
    /// - [`Conflict`](crate::ErrorKind::Conflict) if a service has that name already.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn create(&self, new: impl Into<NewService>) -> Result<Service, Error> {
        let new = new.into();
        self.0.caller().require_operator("add a service")?;
        new.mistake.check()?;
        let name: ServiceName = new
            .name
            .parse()
            .map_err(|error| Error::invalid("name", error))?;
        let mut edit = Edit::begin(&self.0).await?;
        if edit.tx.service(&name).await?.is_some() {
            return Err(
                Error::conflict(format!("the service `{name}` exists already")).in_field("name"),
            );
        }
        let patch = ServicePatch {
            description: Some(new.description),
            owner: Some(new.owner),
            open: new.open,
        };
        let row = ServiceRow::new(name, edit.now);
        let service = save_service(&mut edit, "service.create", row, patch).await?;
        edit.commit().await?;
        Ok(service)
    }

    /// Reads one service by its name. Only for operators.
    ///
    /// # Errors
    ///
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if the caller is not an operator.
    /// - [`NotFound`](crate::ErrorKind::NotFound) if there is no such service.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn get(&self, name: impl AsRef<str>) -> Result<Service, Error> {
        self.0.caller().require_operator("see a service")?;
        let row = self
            .0
            .store()?
            .service(&input::parse_id("service", name.as_ref())?)
            .await?;
        row.map(Service::from_row)
            .ok_or_else(|| Error::not_found("service", name.as_ref()))
    }

    /// Reads everyone's requests for a service, by time and outcome. Only for operators. A service
    /// that is only configured, or was removed, is found for as long as its usage is kept.
    ///
    /// # Errors
    ///
    /// - [`Invalid`](crate::ErrorKind::Invalid) if the query's service is not a valid name.
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if the caller is not an operator.
    /// - [`NotFound`](crate::ErrorKind::NotFound) if the service is not stored and has no usage.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn usage(&self, name: impl AsRef<str>, query: UsageQuery) -> Result<Usage, Error> {
        self.0.caller().require_operator("see a service's usage")?;
        let service = input::parse_id("service", name.as_ref())?;
        let usage = usage::of_group(&self.0, UsageGroup::Service(&service), query).await?;
        if usage.items.is_empty() {
            self.get(name).await?;
        }
        Ok(usage)
    }

    /// Lists a page of the services that the caller may grant, newest first.
    ///
    /// # Errors
    ///
    /// - [`Invalid`](crate::ErrorKind::Invalid) if the page's limit or cursor is not valid.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn list(&self, page: PageRequest) -> Result<Page<Service>, Error> {
        let caller = self.0.caller();
        let paging = page.paging()?;
        let rows = self
            .0
            .store()?
            .services(caller.confined_to(), paging)
            .await?;
        Ok(Page::from_rows(rows, paging, |mut row| {
            row.owner.take_if(|owner| !caller.sees(owner));
            Service::from_row(row)
        }))
    }

    /// Changes the service's settings that the patch names, and keeps the rest.
    ///
    /// # Errors
    ///
    /// - [`Invalid`](crate::ErrorKind::Invalid) if the description or owner is not valid.
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if the caller is not an operator.
    /// - [`NotFound`](crate::ErrorKind::NotFound) if there is no such service.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn update(
        &self,
        name: impl AsRef<str>,
        patch: ServicePatch,
    ) -> Result<Changed<Service>, Error> {
        self.0.caller().require_operator("change a service")?;
        let mut edit = Edit::begin(&self.0).await?;
        let row = stored_service(&mut edit, name.as_ref()).await?;
        let service = save_service(&mut edit, "service.update", row, patch).await?;
        edit.commit_and_confirm(service).await
    }

    /// Removes a service with its grants, and waits for every node to confirm.
    ///
    /// # Errors
    ///
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if the caller is not an operator.
    /// - [`NotFound`](crate::ErrorKind::NotFound) if there is no such service.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn remove(&self, name: impl AsRef<str>) -> Result<Changed<Service>, Error> {
        self.0.caller().require_operator("remove a service")?;
        let mut edit = Edit::begin(&self.0).await?;
        let row = stored_service(&mut edit, name.as_ref()).await?;
        edit.tx.delete_service(&row.name).await?;
        edit.only_takes_away();
        edit.set_audit_row(
            "service.remove",
            row.owner.as_ref(),
            Some(row.name.as_str()),
            (),
        );
        edit.log_change(Change::Service(row.name.clone()));
        edit.commit_and_confirm(Service::from_row(row)).await
    }

    pub(crate) async fn owned_by(
        &self,
        owner: &OwnerId,
        page: &PageRequest,
    ) -> Result<Page<Service>, Error> {
        let paging = page.paging()?;
        let rows = self.0.store()?.services(Some(owner), paging).await?;
        let mut page = Page::from_rows(rows, paging, Service::from_row);
        page.items
            .retain(|service| service.owner.as_ref() == Some(owner));
        Ok(page)
    }
}

async fn stored_service(edit: &mut Edit<'_>, name: &str) -> Result<ServiceRow, Error> {
    let row = edit.tx.service(&input::parse_id("service", name)?).await?;
    row.ok_or_else(|| Error::not_found("service", name))
}

async fn save_service(
    edit: &mut Edit<'_>,
    action: &'static str,
    mut row: ServiceRow,
    patch: ServicePatch,
) -> Result<Service, Error> {
    let before = Service::from_row(row.clone());
    if let Some(text) = patch.description {
        row.description = text.as_deref().map(input::description).transpose()?;
    }
    row.owner = patch.owner.unwrap_or(row.owner);
    row.open = patch.open.unwrap_or(row.open);
    if let Some(owner) = &row.owner {
        edit.ensure_owner(owner).await?;
    }
    edit.tx.put_service(&row).await?;
    let after = Service::from_row(row);
    edit.set_audit_row(
        action,
        after.owner.as_ref(),
        Some(after.name.as_str()),
        difference(&before, &after),
    );
    Ok(after)
}
