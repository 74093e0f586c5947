use std::fmt;
use std::sync::Arc;

use wardkey_core::store::ManagementStore;
use wardkey_core::{Identity, Timestamp};

use crate::context::Context;
use crate::keys::usage;
use crate::{
    Agents, AuditEntry, AuditFilter, Caller, Error, Keys, ManagerSettings, Node, Owners, Page,
    PageRequest, Policy, Services, Usage, UsageQuery, audit, nodes,
};
#[cfg(feature = "import")]
use crate::{Import, ImportReport, import};

/// Manages keys, agents, services and owners on behalf of one [`Caller`]. It is cheap to clone.
#[derive(Clone)]
pub struct Manager {
    context: Context,
}

impl Manager {
    /// A manager that acts as an operator. Without a store, every action says that it needs one.
    pub fn new(store: Option<Arc<dyn ManagementStore>>, settings: ManagerSettings) -> Self {
        Self {
            context: Context::new(store, settings, Caller::operator("library")),
        }
    }

    /// The same manager, for another caller.
    pub fn acting_as(&self, caller: Caller) -> Self {
        Self {
            context: self.context.acting_as(caller),
        }
    }

    /// The caller that an authenticated identity makes. A key needs `wardkey:admin` or
    /// `wardkey:manage`. An agent's key and the static key are always refused.
    pub fn caller_for(&self, who: &Identity) -> Result<Caller, Error> {
        Caller::from_identity(who, self.context.settings())
    }

    /// Who is managing.
    pub fn caller(&self) -> &Caller {
        self.context.caller()
    }

    /// What owners may do for themselves.
    pub fn policy(&self) -> &Policy {
        self.context.policy()
    }

    /// The time on the manager's clock.
    pub fn now(&self) -> Timestamp {
        self.context.now()
    }

    /// Keys.
    pub fn keys(&self) -> Keys {
        Keys::new(self.context.clone())
    }

    /// Agents and their grants.
    pub fn agents(&self) -> Agents {
        Agents::new(self.context.clone())
    }

    /// Services.
    pub fn services(&self) -> Services {
        Services::new(self.context.clone())
    }

    /// Owners.
    pub fn owners(&self) -> Owners {
        Owners::new(self.context.clone())
    }

    /// A page of the audit trail, newest first. An owner sees the changes to their own data.
    pub async fn audit(
        &self,
        filter: AuditFilter,
        page: PageRequest,
    ) -> Result<Page<AuditEntry>, Error> {
        audit::list(&self.context, filter, page).await
    }

    /// The nodes, with each one's lease and lag. Only for operators.
    pub async fn nodes(&self) -> Result<Page<Node>, Error> {
        nodes::list(&self.context).await
    }

    /// The requests of all keys, and the refusals of other credentials. Only for operators.
    pub async fn traffic(&self, query: UsageQuery) -> Result<Usage, Error> {
        usage::traffic(&self.context, query).await
    }

    /// Imports keys, so that their holders keep using them. Only for operators.
    ///
    /// It is all or nothing. It never widens access, grants a `wardkey:` scope or revives a key,
    /// and running it again adds only new rows and new revocations.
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
