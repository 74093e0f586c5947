//! Checks a key against old hashes, which are slow on purpose, and replaces the one that matches.
//!
//! Guesses cost a hash only if they have a stored visible prefix. Each prefix has a queue of its
//! own and one check under way, so guesses at one key delay no other by more than one hash.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, Weak};

use tokio::sync::Semaphore;
use wardkey_core::Digest;
use wardkey_core::store::{OldHash, StoreError};

use crate::db::{Db, Sql};

const MAX_WAITING_PER_PREFIX: usize = 64;
const NEEDS_FEATURE: &str = "the database has imported keys with bcrypt, scrypt, PBKDF2 or Argon2 \
    hashes, which get 503 until this program is built with Wardkey's `old-hashes` feature";

/// A revoked key is refused alike whether or not it is found, so it is not worth a hash.
const CANDIDATES: &str = "
    SELECT s.digest, s.lookup, s.old_hash FROM wardkey_secrets s JOIN wardkey_keys k ON k.id = s.key_id
    WHERE s.lookup IN (?, ?, ?) AND k.revoked_at IS NULL LIMIT 64";

type Queue = tokio::sync::Mutex<()>;

pub(crate) struct Upgrades {
    queries: Semaphore,
    hashing: Arc<Semaphore>,
    queues: Mutex<HashMap<String, Weak<Queue>>>,
}

impl Default for Upgrades {
    fn default() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self {
            queries: Semaphore::new(2),
            hashing: Semaphore::new(cores.div_ceil(2).min(4)).into(),
            queues: Mutex::default(),
        }
    }
}

impl Upgrades {
    pub(crate) async fn run(&self, db: &Db, key: &str) -> Result<bool, StoreError> {
        if !key.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Ok(false);
        }
        let (lookups, digest) = (OldHash::lookups(key), Digest::of(key));
        let turn = self.queries.acquire().await?;
        let rows = db
            .read((0..3).fold(Sql::new(CANDIDATES), |sql, n| {
                sql.bind(lookups.get(n).copied())
            }))
            .await?;
        // Another node may have replaced the hash since the caller looked for the digest.
        let stored = db
            .read(Sql::new("SELECT 1 FROM wardkey_secrets WHERE digest = ?").bind(&digest))
            .await?;
        drop(turn);
        let (Some(first), true) = (rows.first(), stored.is_empty()) else {
            return Ok(!stored.is_empty());
        };

        let queue = self.queue(first.get("lookup")?)?;
        let _turn = queue.lock().await;
        for row in &rows {
            let (hash, key): (OldHash, _) = (row.parse("old_hash")?, key.to_owned());
            let core = Arc::clone(&self.hashing).acquire_owned().await?;
            let (matches, _) =
                tokio::task::spawn_blocking(move || (hash.matches(&key), core)).await?;
            if matches.ok_or_else(|| StoreError::message(NEEDS_FEATURE))? {
                let replace = "
                    UPDATE wardkey_secrets SET digest = ?, lookup = NULL, old_hash = NULL WHERE digest = ?";
                db.write(
                    Sql::new(replace)
                        .bind(&digest)
                        .bind(&row.get::<Digest>("digest")?),
                )
                .await?;
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn queue(&self, prefix: String) -> Result<Arc<Queue>, StoreError> {
        let mut queues = self
            .queues
            .lock()
            .unwrap_or_else(std::sync::PoisonError::into_inner);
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

pub(crate) async fn warn_if_unable(db: &Db) -> Result<(), StoreError> {
    let slow = "SELECT 1 FROM wardkey_secrets WHERE lookup IS NOT NULL
                AND old_hash NOT LIKE 'sha512%' AND old_hash NOT LIKE 'after_pipe%' LIMIT 1";
    if !cfg!(feature = "old-hashes") && !db.read(Sql::new(slow)).await?.is_empty() {
        tracing::error!("{NEEDS_FEATURE}");
    }
    Ok(())
}
