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

mod admit;
mod attempt;
mod authenticate;
mod background;
mod builder;
mod cache;
mod entry;
mod follower;
mod freshness;
#[doc(hidden)]
pub mod internal;
mod lanes;
mod loader;
mod meter;
mod meters;
mod miss;
mod plan;
mod quota;
mod shared;
mod static_key;
mod telemetry;
mod throttle;
mod time;
mod usage;
mod verdict;
mod verifier;
mod watch;
mod window;

pub use attempt::{Admission, Attempt, Candidate};
pub use builder::{BuildError, Settings, VerifierBuilder};
pub use shared::LimitOutage;
pub use static_key::StaticKey;
pub use throttle::AddressLimit;
pub use verdict::Verdict;
pub use verifier::Verifier;
