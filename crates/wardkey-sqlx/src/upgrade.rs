//! Checks a key against old hashes, which are slow on purpose, and replaces the one that matches.
//!
//! Guesses cost a hash only if they have a stored visible prefix. Each prefix has a queue of its
//! own and one check under way, so guesses at one key delay no other by more than one hash.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tokio::sync::Semaphore;
use wardkey_core::Digest;
use wardkey_core::store::{OldHash, StoreError};

use crate::db::{Db, Statement, Workload};

const MAX_WAITING_PER_PREFIX: usize = 64;
const NEEDS_FEATURE: &str = "the database has imported keys with bcrypt, scrypt, PBKDF2 or Argon2 \
    hashes, which get 503 until this program is built with Wardkey's `old-hashes` feature";

/// A revoked key is refused alike whether or not it is found, so it is not worth a hash.
const CANDIDATES: Statement = Statement::Portable(
    "SELECT s.digest, s.lookup, s.old_hash
     FROM wardkey_secrets s JOIN wardkey_keys k ON k.id = s.key_id
     WHERE s.lookup IN ($1, $2, $3) AND k.revoked_at IS NULL LIMIT 64",
);

const HAS_DIGEST: Statement =
    Statement::Portable("SELECT 1 FROM wardkey_secrets WHERE digest = $1");

const REPLACE_HASH: Statement = Statement::Portable(
    "UPDATE wardkey_secrets SET digest = $1, lookup = NULL, old_hash = NULL WHERE digest = $2",
);

const HAS_SLOW_HASH: Statement = Statement::Portable(
    "SELECT 1 FROM wardkey_secrets
     WHERE lookup IS NOT NULL AND old_hash NOT LIKE 'sha512%' AND old_hash NOT LIKE 'after_pipe%'
     LIMIT 1",
);

type Queue = tokio::sync::Mutex<()>;

pub(crate) struct HashUpgrader {
    /// Keeps guesses from using up the pool.
    queries: Semaphore,
    /// Keeps guesses from using up the cores.
    hashing: Arc<Semaphore>,
    /// The checks that wait, by visible prefix.
    queues: Mutex<HashMap<String, Weak<Queue>>>,
}

impl Default for HashUpgrader {
    fn default() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self {
            queries: Semaphore::new(2),
            hashing: Semaphore::new(cores.div_ceil(2).min(4)).into(),
            queues: Mutex::default(),
        }
    }
}

impl HashUpgrader {
    /// Whether `key` can be found by its digest, once any old hash that it matches is replaced.
    pub(crate) async fn upgrade(&self, db: &Db, key: &str) -> Result<bool, StoreError> {
        if !key.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Ok(false);
        }
        let lookups = OldHash::lookups(key);
        let lookup = |index: usize| lookups.get(index).copied();
        let digest = Digest::of(key);

        let permit = self.queries.acquire().await?;
        let query = CANDIDATES.bind(lookup(0)).bind(lookup(1)).bind(lookup(2));
        let candidates = db.read(Workload::Lookup, query).await?;
        // Another node may have replaced the hash since the caller looked for the digest.
        if !db
            .read(Workload::Lookup, HAS_DIGEST.bind(&digest))
            .await?
            .is_empty()
        {
            return Ok(true);
        }
        drop(permit);
        let Some(first) = candidates.first() else {
            return Ok(false);
        };

        let queue = self.queue(first.get("lookup")?)?;
        let _guard = queue.lock().await;
        for candidate in &candidates {
            if self.matches(candidate.parse("old_hash")?, key).await? {
                let stand_in: Digest = candidate.get("digest")?;
                db.write(Workload::Lookup, REPLACE_HASH.bind(&digest).bind(&stand_in))
                    .await?;
                return Ok(true);
            }
        }
        Ok(false)
    }

    async fn matches(&self, hash: OldHash, key: &str) -> Result<bool, StoreError> {
        let key = key.to_owned();
        let permit = Arc::clone(&self.hashing).acquire_owned().await?;
        let check = tokio::task::spawn_blocking(move || {
            // The hash runs on if the caller gives up, and must still count.
            let _permit = permit;
            hash.matches(&key)
        });
        check
            .await?
            .ok_or_else(|| StoreError::message(NEEDS_FEATURE))
    }

    fn queue(&self, prefix: String) -> Result<Arc<Queue>, StoreError> {
        let mut queues = self.queues.lock();
        queues.retain(|_, queue| queue.strong_count() > 0);
        let queue = queues
            .get(&prefix)
            .and_then(Weak::upgrade)
            .unwrap_or_default();
        if Arc::strong_count(&queue) > MAX_WAITING_PER_PREFIX {
            return Err(StoreError::message(
                "too many checks of one imported key are waiting",
            ));
        }
        queues.insert(prefix, Arc::downgrade(&queue));
        Ok(queue)
    }
}

pub(crate) async fn warn_if_hashes_unsupported(db: &Db) -> Result<(), StoreError> {
    if !cfg!(feature = "old-hashes") && !db.read(Workload::Other, HAS_SLOW_HASH).await?.is_empty() {
        tracing::error!("{NEEDS_FEATURE}");
    }
    Ok(())
}
