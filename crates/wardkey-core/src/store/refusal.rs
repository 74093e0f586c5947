use std::net::IpAddr;

use crate::{Code, Digest, KeyId, ServiceName, Timestamp};

/// The last time that a key was refused for one cause, service and address.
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
    /// What the client was told.
    pub code: Code,
    /// The real cause, such as `revoked`.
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
