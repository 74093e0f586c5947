//! What every management action needs: the store, the settings and the caller.

use std::fmt;
use std::sync::Arc;

use wardkey_core::Timestamp;
use wardkey_core::store::{EventStore, ManagementStore};

use crate::{Caller, Error, ErrorKind, ManagerSettings, Policy};

/// The state behind a `Manager` and each view that it hands out. It is cheap to clone.
#[derive(Clone)]
pub(crate) struct Context {
    store: Option<Arc<dyn ManagementStore>>,
    settings: Arc<ManagerSettings>,
    caller: Arc<Caller>,
}

impl Context {
    pub(crate) fn new(
        store: Option<Arc<dyn ManagementStore>>,
        settings: ManagerSettings,
        caller: Caller,
    ) -> Self {
        Self {
            store,
            settings: settings.into(),
            caller: caller.into(),
        }
    }

    pub(crate) fn acting_as(&self, caller: Caller) -> Self {
        Self {
            caller: caller.into(),
            ..self.clone()
        }
    }

    pub(crate) fn caller(&self) -> &Caller {
        &self.caller
    }

    pub(crate) fn settings(&self) -> &ManagerSettings {
        &self.settings
    }

    pub(crate) fn policy(&self) -> &Policy {
        &self.settings.policy
    }

    pub(crate) fn now(&self) -> Timestamp {
        self.settings.clock.now()
    }

    /// The store, or `unavailable` on a node that has none.
    pub(crate) fn store(&self) -> Result<&dyn ManagementStore, Error> {
        self.store.as_deref().ok_or_else(|| {
            let message = "this node has no database, so it can only verify; ask one that has";
            Error::new(ErrorKind::Unavailable, message)
        })
    }

    pub(crate) fn event_store(&self) -> Result<&dyn EventStore, Error> {
        let events = self.store()?.event_store();
        events.ok_or_else(|| Error::new(ErrorKind::Unavailable, "this store keeps no events"))
    }
}

/// Prints as `Manager`, which is the name that users know this state by.
impl fmt::Debug for Context {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Manager")
            .field("caller", &self.caller)
            .finish_non_exhaustive()
    }
}
