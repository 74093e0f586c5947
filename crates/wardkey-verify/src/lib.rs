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

#[path = "verifier/admitter.rs"]
mod admit;
mod attempt;
#[path = "verifier/authenticate.rs"]
mod authenticate;
#[path = "verifier/background.rs"]
mod background;
#[path = "verifier/builder.rs"]
mod builder;
#[path = "cache/mod.rs"]
mod cache;
#[path = "cache/key.rs"]
mod entry;
#[path = "revocations/follower.rs"]
mod follower;
#[path = "cache/freshness.rs"]
mod freshness;
#[doc(hidden)]
pub mod internal;
#[path = "store_queue.rs"]
mod lanes;
#[path = "cache/loader.rs"]
mod loader;
#[path = "meter/mod.rs"]
mod meter;
#[path = "meter/table.rs"]
mod meters;
#[path = "verifier/identifier.rs"]
mod miss;
#[path = "cache/profile.rs"]
mod plan;
mod quota;
#[path = "rate/shared.rs"]
mod shared;
mod static_key;
mod telemetry;
#[path = "address/throttle.rs"]
mod throttle;
mod time;
#[path = "usage/mod.rs"]
mod usage;
mod verdict;
#[path = "verifier/mod.rs"]
mod verifier;
#[path = "revocations/watch.rs"]
mod watch;
mod window;

pub use attempt::{Admission, Attempt, Candidate};
pub use builder::{BuildError, Settings, VerifierBuilder};
pub use shared::LimitOutage;
pub use static_key::StaticKey;
pub use throttle::AddressLimit;
pub use verdict::Verdict;
pub use verifier::Verifier;
