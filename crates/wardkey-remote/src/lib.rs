//! Runs a Wardkey node that has no database credentials. The node finds keys, follows the change
//! log, holds a lease and reports usage through a Wardkey server. It has the same speed and the
//! same revocation promise as a node with a database.
//!
//! ```no_run
//! # async fn connect(key: &str) -> Result<(), Box<dyn std::error::Error>> {
//! // The key needs the scope `wardkey:verify`.
//! let source = wardkey_remote::Remote::new("https://keys.example.com", key).connect().await?;
//! # Ok(())
//! # }
//! ```

mod remote;
mod source;

pub use remote::Remote;
pub use source::RemoteSource;
