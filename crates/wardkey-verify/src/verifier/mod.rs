//! The `Verifier`, which calls the crate's parts in order.
//!
//! A decision has two halves. `identifier` asks `Revocations` for the lease and `KeyCache` for the
//! key. `admitter` then charges `QuotaLedger` and `RateLimiter`, and tells `UsageRecorder`. Each
//! half first tries with no I/O, and only otherwise allocates a future.

mod admitter;
mod authenticators;
mod background;
mod builder;
mod ext;
mod formats;
mod handle;
mod identifier;
mod parts;

pub use self::builder::VerifierBuilder;
pub use self::ext::{StoreParts, VerifierExt};
pub use self::handle::Verifier;
