use std::net::IpAddr;

use crate::{Code, Digest, KeyId, ServiceName, Timestamp};

/// The last time that a key was refused for one cause, service and address.
///
/// ```
/// use wardkey_core::Code;
/// use wardkey_core::store::RefusalRow;
///
/// // The client was told only `invalid_key`. The row keeps the real cause.
/// let at = "2030-01-01 12:00".parse()?;
/// let mut refusal = RefusalRow::new("key_1".parse()?, at, Code::InvalidKey, "revoked");
/// refusal.address = Some([192, 0, 2, 7].into());
/// # Ok::<(), wardkey_core::InvalidValue>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RefusalRow {
    /// The key that was refused, or [`UsageRow::no_key`](super::UsageRow::no_key).
    pub key: KeyId,
    /// In a batch, the digest of a secret that no key has. If a rotation removed that secret from a
    /// key, the refusal is that key's. Otherwise it is dropped.
    pub unknown_secret: Option<Digest>,
    /// When the request was refused.
    pub at: Timestamp,
    /// The code that the client was told.
    pub code: Code,
    /// The real cause of the refusal, such as `revoked`.
    pub cause: String,
    /// The service that the request was for. In a batch, with the code `service_not_granted`, this
    /// can be any name that a client asked for. Keep it only if it is a stored service.
    pub service: Option<ServiceName>,
    /// Where the request came from.
    pub address: Option<IpAddr>,
}

impl RefusalRow {
    /// A refusal of `key`, for no service and from an unknown address.
    pub fn new(key: KeyId, at: Timestamp, code: Code, cause: impl Into<String>) -> Self {
        Self {
            key,
            unknown_secret: None,
            at,
            code,
            cause: cause.into(),
            service: None,
            address: None,
        }
    }
}
