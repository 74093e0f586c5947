//! Why a database could not be opened.

use std::error::Error;

use wardkey_core::store::StoreError;

/// A database could not be opened or migrated. No message repeats the URL's password.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum OpenError {
    /// The URL names no database that this build supports.
    #[error(
        "the database URL must start with sqlite: or postgres:, as in sqlite://wardkey.db (a \
         library build needs that feature too)"
    )]
    UnknownScheme,
    /// A newer Wardkey has migrated the database.
    #[error(
        "the database has format {found}, from a newer release of Wardkey; this one knows formats \
         up to {known}. Upgrade Wardkey"
    )]
    TooNew {
        /// The database's format.
        found: i64,
        /// The newest format that this release knows.
        known: i64,
    },
    /// Migrations are turned off, and the database needs them.
    #[error(
        "the database has format {found} and this release needs {needed}. Run `wardkey migrate`"
    )]
    NotMigrated {
        /// The database's format; 0 if it has no Wardkey tables.
        found: i64,
        /// The format that this release needs.
        needed: i64,
    },
    /// The database could not be reached, or refused.
    #[error("cannot open the database: {0}")]
    Database(Box<dyn Error + Send + Sync>),
}

impl From<StoreError> for OpenError {
    fn from(error: StoreError) -> Self {
        Self::Database(error.into())
    }
}
