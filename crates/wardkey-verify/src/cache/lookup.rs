//! Queues lookups for the key source.
//!
//! Known keys have slots of their own. Unknown keys wait in a lane for their client's address, so a
//! flood from one address holds up neither known keys nor other clients' new ones.

use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::{Semaphore, oneshot};
use wardkey_core::{Code, Digest, KeyRecord, OwnerId, OwnerRecord};

use super::source::{Job, Source, TIMED_OUT, UPGRADE_TIMEOUT};
use crate::address::client_network;
use crate::cause::Cause;
use crate::store_queue::{LaneLimits, StoreQueue};

const OVERLOADED: Cause = Cause::new(Code::Unavailable, "too_many_lookups");

/// The lanes of the queue for known keys.
const KEYS: usize = 0;
const OWNERS: usize = 1;
/// The lanes of the queue for unknown keys: those that addresses share by their hash, and one more.
const ADDRESS_LANES: usize = 256;
const THROTTLED: usize = ADDRESS_LANES;

const MAX_WAITING_KNOWN: usize = 16_384;
const MAX_WAITING_PER_ADDRESS: usize = 4000;
const MAX_WAITING_THROTTLED: usize = 256;
const MAX_UPGRADES: usize = 16_384;
const MAX_UPGRADES_PER_LANE: usize = 4096;

/// How a key is looked for in the store.
pub(crate) enum KeyLookup {
    ByDigest,
    /// By its digest, and then among imported keys that still have an old hash, for which the store
    /// needs this text of the key.
    AlsoByOldHash(String),
}

/// Where a key's lookup waits.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Lane {
    /// For a key that is or was cached.
    Known,
    /// For a key that may not exist, from a client with this address.
    Unknown(Option<IpAddr>),
    /// For such a key from an address that is blocked for its failures.
    Throttled,
}

/// A lookup that is queued or under way.
pub(super) struct Pending<T>(oneshot::Receiver<Result<T, Cause>>);

pub(crate) struct StoreLookup {
    source: Arc<Source>,
    known: Arc<StoreQueue<Source>>,
    unknown: Arc<StoreQueue<Source>>,
    /// Bounds on the checks of old hashes, which are too slow to take a lookup's slot.
    upgrades: Semaphore,
    upgrades_by_lane: Box<[Semaphore]>,
    hasher: RandomState,
}

impl StoreLookup {
    /// Makes at most `max_running` lookups at once, which must be two or more.
    pub(crate) fn new(source: Source, max_running: usize, runtime: &Handle) -> Self {
        let unknown_slots = max_running / 2;
        let known_slots = max_running - unknown_slots;
        let batch_size = source.batch_size();
        let lane = |max_waiting, max_running, batch_size| LaneLimits {
            max_waiting,
            max_running,
            batch_size,
        };
        let known_lanes = vec![
            lane(MAX_WAITING_KNOWN, known_slots, batch_size),
            lane(MAX_WAITING_KNOWN, known_slots, 1),
        ];
        // One slot short of all, so that another address finds one free.
        let per_address = (unknown_slots - 1).max(1);
        let mut unknown_lanes =
            vec![lane(MAX_WAITING_PER_ADDRESS, per_address, batch_size); ADDRESS_LANES];
        unknown_lanes.push(lane(MAX_WAITING_THROTTLED, 1, batch_size));

        let source = Arc::new(source);
        let queue = |lanes, slots| {
            StoreQueue::new(
                Arc::clone(&source),
                lanes,
                slots,
                source.timeout(),
                runtime.clone(),
            )
        };
        Self {
            known: queue(known_lanes, known_slots),
            unknown: queue(unknown_lanes, unknown_slots),
            source,
            upgrades: Semaphore::new(MAX_UPGRADES),
            upgrades_by_lane: (0..=THROTTLED)
                .map(|_| Semaphore::new(MAX_UPGRADES_PER_LANE))
                .collect(),
            hasher: RandomState::new(),
        }
    }

    /// How long a request waits for a lookup of this kind, queue included.
    pub(super) fn timeout(&self, lookup: &KeyLookup) -> Duration {
        match lookup {
            KeyLookup::ByDigest => self.source.timeout(),
            KeyLookup::AlsoByOldHash(_) => self.source.timeout() * 2 + UPGRADE_TIMEOUT,
        }
    }

    /// Queues the lookup of a digest, or refuses it if it would wait too long.
    pub(super) fn start_key(
        &self,
        digest: Digest,
        lane: Lane,
    ) -> Result<Pending<Option<KeyRecord>>, Cause> {
        let (reply, answer) = oneshot::channel();
        let queue = match lane {
            Lane::Known => &self.known,
            Lane::Unknown(_) | Lane::Throttled => &self.unknown,
        };
        let queued = queue.submit(self.index_of(lane), Job::Key(digest, reply));
        queued.map_err(|_| OVERLOADED)?;
        Ok(Pending(answer))
    }

    /// Queues the lookup of an owner, or refuses it if it would wait too long.
    pub(super) fn start_owner(&self, owner: OwnerId) -> Result<Pending<OwnerRecord>, Cause> {
        let (reply, answer) = oneshot::channel();
        let queued = self.known.submit(OWNERS, Job::Owner(owner, reply));
        queued.map_err(|_| OVERLOADED)?;
        Ok(Pending(answer))
    }

    /// Looks for `key` among the old hashes, once its digest has not been found.
    pub(super) async fn find_by_old_hash(
        &self,
        key: &str,
        lane: Lane,
    ) -> Result<Option<KeyRecord>, Cause> {
        let in_lane = &self.upgrades_by_lane[self.index_of(lane)];
        let _lane_place = in_lane.try_acquire().map_err(|_| OVERLOADED)?;
        let _place = self.upgrades.try_acquire().map_err(|_| OVERLOADED)?;
        if !self.source.upgrade(key).await? {
            return Ok(None);
        }
        self.start_key(Digest::of(key), Lane::Known)?.answer().await
    }

    fn index_of(&self, lane: Lane) -> usize {
        match lane {
            Lane::Known => KEYS,
            Lane::Throttled => THROTTLED,
            Lane::Unknown(address) => {
                self.hasher.hash_one(client_network(address)) as usize % ADDRESS_LANES
            }
        }
    }
}

impl<T> Pending<T> {
    pub(super) async fn answer(self) -> Result<T, Cause> {
        // The queue drops a lookup that has waited for longer than its request.
        self.0.await.unwrap_or(Err(TIMED_OUT))
    }
}
