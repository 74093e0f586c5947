use wardkey_core::{Code, Level, Rejection};

/// Why a request is refused: the code that the client is told, and a reason that it is not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Cause {
    pub(crate) code: Code,
    pub(crate) reason: &'static str,
    /// Whose limit refused the request, if a limit did.
    level: Option<Level>,
}

impl Cause {
    /// The key is limited to some networks, and the client's address is unknown. This is usually a
    /// mistake in the host's set-up, so it is logged as an error.
    pub(crate) const NO_ADDRESS: Self = Self::new(Code::IpNotAllowed, "no_client_address");
    /// The reason for refusing a secret that is past its grace period.
    pub(crate) const REPLACED: &str = "replaced_by_rotation";
    /// The reason of a refusal that the host's code decides on before the request is admitted.
    pub(crate) const BY_REQUEST: &str = "request";
    /// The reason of a refusal after the request was admitted.
    pub(crate) const BY_ROUTE: &str = "route";

    pub(crate) const fn new(code: Code, reason: &'static str) -> Self {
        Self {
            code,
            reason,
            level: None,
        }
    }

    pub(crate) fn of(rejection: &Rejection, reason: &'static str) -> Self {
        Self {
            level: rejection.level(),
            ..Self::new(rejection.code(), reason)
        }
    }

    /// The cause as the key's owner is told it.
    pub(crate) fn name(self) -> &'static str {
        match (self.code, self.level) {
            (Code::RateLimited, Some(Level::Key)) => "key_rate_limit",
            (Code::RateLimited, Some(Level::Agent)) => "agent_rate_limit",
            (Code::RateLimited, Some(Level::Owner)) => "owner_rate_limit",
            (Code::RateLimited, Some(Level::Route)) => "route_rate_limit",
            (Code::QuotaExceeded, Some(Level::Key)) => "key_quota",
            (Code::QuotaExceeded, Some(Level::Agent)) => "agent_quota",
            (Code::QuotaExceeded, Some(Level::Owner)) => "owner_quota",
            (Code::InsufficientScope, _) => "missing_scope",
            (Code::ServiceNotGranted | Code::InvalidPath | Code::Unavailable, _) => {
                self.code.as_str()
            }
            _ if [Self::BY_REQUEST, Self::BY_ROUTE].contains(&self.reason) => "application",
            _ => self.reason,
        }
    }
}
