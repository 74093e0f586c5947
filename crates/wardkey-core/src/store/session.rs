use crate::{Digest, OwnerId, Timestamp};

/// A console session, or other short-lived console state, stored so that every node sees it.
///
/// ```
/// use wardkey_core::store::{ManagementStore, SessionRow, StoreError};
/// use wardkey_core::{Digest, Timestamp};
///
/// async fn live_session(
///     store: &dyn ManagementStore,
///     digest: &Digest,
///     now: Timestamp,
/// ) -> Result<Option<SessionRow>, StoreError> {
///     // A store returns expired sessions too.
///     Ok(store.session(digest).await?.filter(|session| session.expires_at > now))
/// }
/// ```
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct SessionRow {
    /// The digest that the session is found by.
    pub digest: Digest,
    /// The session's owner. Erasing the owner deletes the session.
    pub owner: OwnerId,
    /// Text that only the console reads.
    pub data: String,
    /// When the session can be deleted.
    pub expires_at: Timestamp,
}

impl SessionRow {
    /// A session of `owner`, to be kept until `expires_at`.
    pub fn new(digest: Digest, owner: OwnerId, data: String, expires_at: Timestamp) -> Self {
        Self {
            digest,
            owner,
            data,
            expires_at,
        }
    }
}

/// Leaves out the data, which can hold a key's digest.
impl std::fmt::Debug for SessionRow {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("SessionRow")
            .field("owner", &self.owner)
            .finish_non_exhaustive()
    }
}
