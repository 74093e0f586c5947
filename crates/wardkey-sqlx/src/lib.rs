//! Wardkey's SQLite and PostgreSQL stores, behind the features `sqlite` and `postgres`.
//!
//! ```
//! # #[cfg(feature = "sqlite")]
//! # tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
//! let store = wardkey_sqlx::SqlStore::connect("sqlite::memory:").await?;
//! store.migrate().await?;
//! # Ok::<(), wardkey_sqlx::OpenError>(())
//! # })?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Every table starts with `wardkey_`, the migration table too, so the store can share a database
//! with an application and its own migrations.
#![cfg_attr(docsrs, feature(doc_cfg))]
#![cfg(any(feature = "sqlite", feature = "postgres-no-provider"))]

mod db;
mod error;
mod events;
mod feed;
mod import;
#[doc(hidden)]
pub mod internal;
#[cfg(feature = "postgres-no-provider")]
mod listener;
mod locks;
mod management;
mod migrate;
mod pragmas;
mod prune;
mod quota;
mod signal;
mod source;
mod store;
mod tables;
mod thresholds;
mod transaction;
mod upgrade;
mod usage;
mod wakeups;

pub use db::Pool;
pub use error::OpenError;
pub use store::SqlStore;
