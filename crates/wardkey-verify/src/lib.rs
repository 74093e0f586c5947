//! Wardkey's verifier: the one place that decides whether a key is admitted.
//!
//! ```
//! use std::sync::Arc;
//! use wardkey_core::store::{KeySource, StoreError};
//! use wardkey_core::{Code, Digest, KeyRecord, async_trait};
//! use wardkey_verify::{Attempt, Verifier};
//!
//! struct NoKeys;
//!
//! #[async_trait]
//! impl KeySource for NoKeys {
//!     async fn find(&self, _: &Digest) -> Result<Option<KeyRecord>, StoreError> {
//!         Ok(None)
//!     }
//! }
//!
//! # #[tokio::main]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let verifier = Verifier::builder(Arc::new(NoKeys)).build()?;
//! let refusal = verifier.verify(Attempt::new("wk_guess")).await.unwrap_err();
//! assert_eq!(refusal.code(), Code::InvalidKey);
//! # Ok(())
//! # }
//! ```

mod address;
mod admission;
mod admitted;
mod attempt;
mod cache;
mod caller;
mod cause;
mod epoch;
#[doc(hidden)]
pub mod internal;
mod levels;
mod link;
mod lost_writes;
mod meter;
mod quota;
mod rate;
mod request_details;
mod revocations;
mod settings;
mod static_key;
mod store_queue;
mod telemetry;
mod time;
mod usage;
mod verdict;
mod verifier;
mod window;

pub use address::AddressLimit;
pub use admission::{Admission, Candidate};
pub use attempt::Attempt;
pub use settings::{BuildError, LimitOutage, Settings};
pub use static_key::StaticKey;
pub use verdict::Verdict;
pub use verifier::{Verifier, VerifierBuilder};
