//! `[throttle]`: limits on each client address.

use serde::Deserialize;
use wardkey::RateLimit;

use super::value::OrOff;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct ThrottleSection {
    failures: Option<OrOff<RateLimit>>,
    requests: Option<OrOff<RateLimit>>,
}

impl ThrottleSection {
    /// The limit on failures. A server has one by default, although the library does not.
    pub(super) fn failures(&self) -> Option<RateLimit> {
        match self.failures {
            Some(OrOff(limit)) => limit,
            None => Some(RateLimit::per_minute(100)),
        }
    }

    pub(super) fn requests(&self) -> Option<RateLimit> {
        self.requests.and_then(|OrOff(limit)| limit)
    }
}
