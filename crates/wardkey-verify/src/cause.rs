use wardkey_core::Code;

/// Why a request is refused: the code that the client is told, and a reason for the log alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Cause {
    pub(crate) code: Code,
    pub(crate) reason: &'static str,
}

impl Cause {
    /// The key is limited to some networks, and the client's address is unknown. This is usually a
    /// mistake in the host's set-up, so it is logged as a warning.
    pub(crate) const NO_ADDRESS: Self = Self::new(Code::IpNotAllowed, "no_client_address");

    pub(crate) const fn new(code: Code, reason: &'static str) -> Self {
        Self { code, reason }
    }
}
