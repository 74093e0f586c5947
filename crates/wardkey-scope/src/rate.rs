use std::time::Duration;

/// A rule's rate limit. `RateLimit` belongs to a crate above this one, and converts into this.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(clippy::exhaustive_structs, reason = "it is no part of the API")]
pub struct RuleRate {
    /// The most requests in any window.
    pub limit: u32,
    /// The length of the window.
    pub window: Duration,
}
