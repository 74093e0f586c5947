//! What Wardkey's other crates need of this one. It is not part of the API, and can change in any
//! release.

use wardkey_core::store::ManagementStore;

use crate::error::Error;
use crate::manager::Manager;

/// What the server does with a [`Manager`].
pub trait ManagerExt {
    /// The manager's store, for work that changes no key, such as keeping a console session.
    ///
    /// # Errors
    ///
    /// [`Unavailable`](crate::ErrorKind::Unavailable) on a node that has no database.
    fn store(&self) -> Result<&dyn ManagementStore, Error>;
}

impl ManagerExt for Manager {
    fn store(&self) -> Result<&dyn ManagementStore, Error> {
        self.context().store()
    }
}

/// The keys in a small file, read with no store, for the fuzzer.
#[cfg(all(fuzzing, feature = "import"))]
pub fn read_import(import: crate::Import) -> Vec<wardkey_core::store::ImportedKey> {
    import.read_without_store()
}
