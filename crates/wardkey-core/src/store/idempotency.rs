use crate::{Digest, KeyId, Timestamp};

/// A creation or rotation that came with an idempotency key. A store keeps it for at least a day,
/// and removes it with its key.
///
/// ```
/// use wardkey_core::store::{StoreError, Transaction};
/// use wardkey_core::{Digest, KeyId};
///
/// /// The key that an earlier call made, if that call asked for the same thing.
/// async fn earlier_key(
///     tx: &mut dyn Transaction,
///     id: &Digest,
///     request: &Digest,
/// ) -> Result<Option<KeyId>, StoreError> {
///     let earlier = tx.idempotent_call(id).await?;
///     Ok(earlier.filter(|call| call.request == *request).map(|call| call.key))
/// }
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct IdempotentCall {
    /// The digest of the caller and the idempotency key.
    pub id: Digest,
    /// The digest of what was asked for.
    pub request: Digest,
    /// The key that was created or rotated.
    pub key: KeyId,
    /// The digest of the secret that the call last gave.
    pub secret: Digest,
    /// When the call was first made.
    pub at: Timestamp,
}

impl IdempotentCall {
    /// The call `id`, which asked for `request` and gave `key` this secret.
    pub fn new(id: Digest, request: Digest, key: KeyId, secret: Digest, at: Timestamp) -> Self {
        Self {
            id,
            request,
            key,
            secret,
            at,
        }
    }
}
