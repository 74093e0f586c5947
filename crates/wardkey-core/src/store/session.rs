use crate::{Digest, OwnerId, Timestamp};

/// Something that the console keeps for a while, for every node to see.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct SessionRow {
    /// What it is found by.
    pub digest: Digest,
    /// Whose it is. It goes when they are erased.
    pub owner: OwnerId,
    /// Text that only the console reads.
    pub data: String,
    /// When it can be deleted.
    pub expires_at: Timestamp,
}

impl SessionRow {
    /// A row from its parts.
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
