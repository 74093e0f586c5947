use std::fmt;
use std::sync::Arc;

use wardkey_core::store::ManagementStore;
use wardkey_core::{Identity, Timestamp};

use crate::{Agents, Caller, Error, ErrorKind, Keys, ManagerSettings, Owners, Policy, Services};

/// Manages keys, agents, services and owners on behalf of one [`Caller`]. It is cheap to clone.
#[derive(Clone)]
pub struct Manager {
    store: Option<Arc<dyn ManagementStore>>,
    pub(crate) settings: Arc<ManagerSettings>,
    pub(crate) caller: Arc<Caller>,
}

impl Manager {
    /// A manager that acts as an operator. Without a store, every action says that it needs one.
    pub fn new(store: Option<Arc<dyn ManagementStore>>, settings: ManagerSettings) -> Self {
        Self {
            store,
            settings: settings.into(),
            caller: Caller::operator("library").into(),
        }
    }

    /// The same manager, for another caller.
    pub fn acting_as(&self, caller: Caller) -> Self {
        Self {
            caller: caller.into(),
            ..self.clone()
        }
    }

    /// The caller that an authenticated identity makes. A key needs `wardkey:admin` or
    /// `wardkey:manage`. An agent's key and the static key are always refused.
    pub fn caller_for(&self, who: &Identity) -> Result<Caller, Error> {
        Caller::from_identity(who, &self.settings)
    }

    /// Who is managing.
    pub fn caller(&self) -> &Caller {
        &self.caller
    }

    /// What owners may do for themselves.
    pub fn policy(&self) -> &Policy {
        &self.settings.policy
    }

    /// The time on the manager's clock.
    pub fn now(&self) -> Timestamp {
        self.settings.clock.now()
    }

    /// Keys.
    pub fn keys(&self) -> Keys {
        Keys(self.clone())
    }

    /// Agents and their grants.
    pub fn agents(&self) -> Agents {
        Agents(self.clone())
    }

    /// Services.
    pub fn services(&self) -> Services {
        Services(self.clone())
    }

    /// Owners.
    pub fn owners(&self) -> Owners {
        Owners(self.clone())
    }

    /// The store, or `unavailable` on a node that has none.
    pub(crate) fn store(&self) -> Result<&dyn ManagementStore, Error> {
        self.store.as_deref().ok_or_else(|| {
            let message = "this node has no database, so it can only verify; ask one that has";
            Error::new(ErrorKind::Unavailable, message)
        })
    }
}

impl fmt::Debug for Manager {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Manager")
            .field("caller", &self.caller)
            .finish_non_exhaustive()
    }
}
