use std::error::Error;
use std::fmt;

use super::quota::Block;
use crate::{Digest, KeyId, KeyRecord, OwnerId, OwnerRecord, Quota, Timestamp, async_trait};

/// Finds a key by its digest. This is all that a key table of your own needs.
///
/// ```
/// use wardkey_core::store::{KeySource, StoreError};
/// use wardkey_core::{Digest, KeyRecord, async_trait};
///
/// struct Fixed(Vec<KeyRecord>);
///
/// #[async_trait]
/// impl KeySource for Fixed {
///     async fn find(&self, digest: &Digest) -> Result<Option<KeyRecord>, StoreError> {
///         Ok(self.0.iter().find(|record| record.digest == *digest).cloned())
///     }
/// }
/// ```
#[async_trait]
pub trait KeySource: Send + Sync + 'static {
    /// The record whose secret has this SHA-256 digest, or `None` if there is none.
    ///
    /// The read must see every committed change, so do not use a lagging replica.
    ///
    /// # Errors
    ///
    /// Return an error whenever the answer is not known: `None` is a 401 and is remembered for a
    /// few seconds, while an error is a 503 and is not.
    async fn find(&self, digest: &Digest) -> Result<Option<KeyRecord>, StoreError>;

    /// The most digests that [`find_many`](Self::find_many) should get at once. Default: 1.
    ///
    /// Raise it if `find_many` takes one round trip. Lookups that wait together then share that
    /// round trip.
    fn max_batch(&self) -> usize {
        1
    }

    /// Finds the record of each digest, in the same order, as [`find`](Self::find) would. By
    /// default it calls `find` for each.
    ///
    /// # Errors
    ///
    /// The outer error is a store that cannot answer. An inner error is one key that cannot be
    /// read, which does not fail the others.
    async fn find_many(
        &self,
        digests: &[Digest],
    ) -> Result<Vec<Result<Option<KeyRecord>, StoreError>>, StoreError> {
        let mut found = Vec::with_capacity(digests.len());
        for digest in digests {
            found.push(Ok(self.find(digest).await?));
        }
        Ok(found)
    }

    /// Whether the owner is suspended. The verifier asks this, and caches the answer like a key,
    /// for callers who present no key, such as JWT users. By default nobody is.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn is_suspended(&self, _owner: &OwnerId) -> Result<bool, StoreError> {
        Ok(false)
    }

    /// The standing and the limits of an owner, who need not be stored. The verifier asks this, and
    /// caches the answer like a key, for callers who present no key. By default it asks
    /// [`is_suspended`](Self::is_suspended), and the owner has no limits.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn owner_record(&self, owner: &OwnerId) -> Result<OwnerRecord, StoreError> {
        Ok(OwnerRecord {
            suspended: self.is_suspended(owner).await?,
            ..OwnerRecord::default()
        })
    }

    /// Reads how much of each quota is spent in the period that holds `at`.
    ///
    /// The answer has one [`Block`] for each [counter](crate::Level::counter), in order, with its
    /// quota's round and the spent units. Units that nodes have reserved count as spent. This is
    /// called only to show what is left.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer. The default implementation always fails.
    async fn quota_spent(
        &self,
        _quotas: &[(KeyId, Quota)],
        _at: Timestamp,
    ) -> Result<Vec<Block>, StoreError> {
        Err(StoreError::message("this store cannot say what is spent"))
    }

    /// Looks for an [`OldHash`](super::OldHash) of `key`, and replaces it with the key's digest.
    /// Returns whether [`find`](Self::find) may now succeed. It is called for a key that was not
    /// found: by a verifier if its format has old hashes, and for any that is reported as leaked. It
    /// must bound its own work.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn upgrade(&self, _key: &str) -> Result<bool, StoreError> {
        Ok(false)
    }
}

/// The error of a store that could not answer. Any error converts into it with `?`.
///
/// `StoreError` does not itself implement [`Error`], as that would rule the conversion out.
///
/// ```
/// use wardkey_core::OwnerId;
/// use wardkey_core::store::StoreError;
///
/// fn read_owner(column: Option<&str>) -> Result<OwnerId, StoreError> {
///     let text = column.ok_or_else(|| StoreError::message("the key has no owner"))?;
///     Ok(text.parse()?)
/// }
///
/// assert!(read_owner(Some("ada")).is_ok());
/// assert_eq!(read_owner(None).unwrap_err().to_string(), "the key has no owner");
/// ```
pub struct StoreError(Box<dyn Error + Send + Sync>);

impl StoreError {
    /// An error that is only a message.
    pub fn message(message: impl Into<String>) -> Self {
        Self(message.into().into())
    }

    /// The underlying error.
    pub fn source(&self) -> &(dyn Error + Send + Sync + 'static) {
        &*self.0
    }
}

impl<E: Error + Send + Sync + 'static> From<E> for StoreError {
    fn from(error: E) -> Self {
        Self(Box::new(error))
    }
}

impl From<StoreError> for Box<dyn Error + Send + Sync> {
    fn from(error: StoreError) -> Self {
        error.0
    }
}

impl From<StoreError> for Box<dyn Error> {
    fn from(error: StoreError) -> Self {
        error.0
    }
}

impl fmt::Display for StoreError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.0, f)
    }
}

impl fmt::Debug for StoreError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.0, f)
    }
}
