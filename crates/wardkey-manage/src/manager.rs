use std::fmt;
use std::sync::Arc;

use wardkey_core::store::ManagementStore;
use wardkey_core::{Identity, Timestamp};

use crate::context::Context;
use crate::{
    Agents, AuditEntry, AuditFilter, Caller, Error, Events, Keys, ManagerSettings, Node, Owners,
    Page, PageRequest, Plans, Policy, Services, Usage, UsageQuery, audit, nodes, usage,
};
#[cfg(feature = "import")]
use crate::{Import, ImportReport, import};

/// Manages keys, agents, services and owners on behalf of one [`Caller`]. It is cheap to clone.
///
/// # Examples
///
/// ```
/// use wardkey_manage::{Caller, ErrorKind, NewKey};
///
/// # async fn example(manager: wardkey_manage::Manager) -> Result<(), wardkey_manage::Error> {
/// // A new manager acts as an operator, who may manage the keys of any owner.
/// let issued = manager.keys().create(NewKey::new("ada", "laptop")).await?;
///
/// // An owner sees only their own keys.
/// let grace = manager.acting_as(Caller::owner("grace".parse()?));
/// let error = grace.keys().get(issued.id()).await.unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::NotFound);
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct Manager {
    context: Context,
}

impl Manager {
    /// Makes a manager that acts as an operator. Without a store, every action fails as
    /// [`Unavailable`](crate::ErrorKind::Unavailable).
    pub fn new(store: Option<Arc<dyn ManagementStore>>, settings: ManagerSettings) -> Self {
        Self {
            context: Context::new(store, settings, Caller::operator("library")),
        }
    }

    /// Returns a manager with the same store and settings that acts for `caller`.
    pub fn acting_as(&self, caller: Caller) -> Self {
        Self {
            context: self.context.acting_as(caller),
        }
    }

    /// Turns an authenticated identity into the caller to manage as. A key needs `wardkey:admin` or
    /// `wardkey:manage`.
    ///
    /// # Errors
    ///
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if a key has neither scope, a user did not sign
    ///   in with every method of [`require_amr`](ManagerSettings::require_amr), or the identity is
    ///   an agent's key or the static key.
    pub fn caller_for(&self, who: &Identity) -> Result<Caller, Error> {
        Caller::from_identity(who, self.context.settings())
    }

    /// The caller that this manager acts for.
    pub fn caller(&self) -> &Caller {
        self.context.caller()
    }

    /// The policy that says what owners may do for themselves.
    pub fn policy(&self) -> &Policy {
        self.context.policy()
    }

    /// The time on the manager's clock.
    pub fn now(&self) -> Timestamp {
        self.context.now()
    }

    /// Manages keys, as this manager's caller.
    pub fn keys(&self) -> Keys {
        Keys::new(self.context.clone())
    }

    /// Manages agents and their grants, as this manager's caller.
    pub fn agents(&self) -> Agents {
        Agents::new(self.context.clone())
    }

    /// Manages services, as this manager's caller.
    pub fn services(&self) -> Services {
        Services::new(self.context.clone())
    }

    /// Manages owners, as this manager's caller.
    pub fn owners(&self) -> Owners {
        Owners::new(self.context.clone())
    }

    /// Manages plans, as this manager's caller.
    pub fn plans(&self) -> Plans {
        Plans::new(self.context.clone())
    }

    /// Lists a page of the audit trail, newest first. An owner sees the changes to their own data.
    ///
    /// # Errors
    ///
    /// - [`Invalid`](crate::ErrorKind::Invalid) if the filter, or the page's limit or cursor, is
    ///   not valid.
    /// - [`NotFound`](crate::ErrorKind::NotFound) if an owner filters by another owner.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn audit(
        &self,
        filter: AuditFilter,
        page: PageRequest,
    ) -> Result<Page<AuditEntry>, Error> {
        audit::list(&self.context, filter, page).await
    }

    /// Follows the events that webhooks are sent, from after `cursor`. With `None` the stream
    /// starts now, and with [`Events::START`] at the oldest event. Only for operators.
    ///
    /// # Errors
    ///
    /// - [`Invalid`](crate::ErrorKind::Invalid) if the cursor is not an event's.
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if the caller is not an operator.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails or keeps no events, or
    ///   this node has none.
    #[doc(alias = "subscribe", alias = "outbox")]
    pub async fn events(&self, cursor: Option<&str>) -> Result<Events, Error> {
        Events::open(&self.context, cursor).await
    }

    /// Lists the nodes, with each one's lease and lag. Only for operators.
    ///
    /// # Errors
    ///
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if the caller is not an operator.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn nodes(&self) -> Result<Page<Node>, Error> {
        nodes::list(&self.context).await
    }

    /// Reads the requests of all keys, and the refusals of other credentials. Only for operators.
    ///
    /// # Errors
    ///
    /// - [`Invalid`](crate::ErrorKind::Invalid) if the query's service is not a valid name.
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if the caller is not an operator.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn traffic(&self, query: UsageQuery) -> Result<Usage, Error> {
        usage::traffic(&self.context, query).await
    }

    /// Imports keys, so that their holders keep using them. Only for operators.
    ///
    /// An import is all or nothing. It never widens access, grants a `wardkey:` scope or revives a
    /// key, and running it again adds only new rows and new revocations.
    ///
    /// # Errors
    ///
    /// - [`Invalid`](crate::ErrorKind::Invalid) if an option is not valid, a file cannot be read as
    ///   a table, or a row is bad and [`Import::skip_invalid`] is off.
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if the caller is not an operator.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    #[cfg(feature = "import")]
    pub async fn import(&self, import: Import) -> Result<ImportReport, Error> {
        import::run(&self.context, import).await
    }

    pub(crate) fn context(&self) -> &Context {
        &self.context
    }
}

impl fmt::Debug for Manager {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.context.fmt(f)
    }
}
