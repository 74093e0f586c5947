//! Store lookups: bounded, coalesced, and stamped so that none outlives a change.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::watch;
use wardkey_core::store::{KeySource, StoreError};
use wardkey_core::{Code, Digest, KeyRecord, OwnerId, Standing};

use crate::cache::Stamp;
use crate::entry::CachedKey;
use crate::lanes::{Lane, StoreQueue, Ticket};
use crate::telemetry::Cause;
use crate::time::Nanos;
use crate::verifier::Parts;

const UNKNOWN: Cause = Cause::new(Code::InvalidKey, "unknown");

const UPGRADE_TIMEOUT: Duration = Duration::from_secs(15);

type Loaded = Result<Arc<CachedKey>, Cause>;

pub(crate) struct Loader {
    pub(crate) source: Arc<dyn KeySource>,
    pub(crate) lanes: StoreQueue,
    pub(crate) timeout: Duration,
    pub(crate) profiles: crate::plan::Profiles,
    /// How long an entry is good for.
    pub(crate) lifetime: Nanos,
    /// By digest and epoch, so that a request never joins a load from before a change.
    pub(crate) flights: Mutex<HashMap<(Digest, u64), Flight>>,
}

#[derive(Clone, Debug)]
pub(crate) struct Flight {
    began: Nanos,
    result: watch::Receiver<Option<Loaded>>,
}

/// What a digest stands for.
pub(crate) enum Lookup {
    Key,
    /// A key that may be stored under an old hash, with its text.
    Imported(String),
    /// Whether this owner is suspended.
    Owner(OwnerId),
}

/// A load that has begun, or an answer that needed none.
pub(crate) enum Load {
    Done(Loaded),
    Running(Flight),
}

impl Load {
    pub(crate) async fn finish(self) -> Loaded {
        let mut flight = match self {
            Self::Done(loaded) => return loaded,
            Self::Running(flight) => flight,
        };
        let result = flight
            .result
            .wait_for(Option::is_some)
            .await
            .ok()
            .and_then(|it| it.clone());
        result.unwrap_or(Err(Cause::new(Code::Unavailable, "lookup_aborted")))
    }
}

impl Parts {
    /// The entry, from the cache or else the store.
    pub(crate) async fn fetch(
        self: &Arc<Self>,
        digest: Digest,
        lookup: Lookup,
        lane: Lane,
    ) -> Loaded {
        if let Some(entry) = self.cache.get(&digest, self.time.monotonic()) {
            return Ok(entry);
        }
        self.wait_for_start().await;
        self.load(digest, lookup, lane, false).finish().await
    }

    /// Waits for the first attempt to take a lease.
    pub(crate) async fn wait_for_start(&self) {
        if let Some(follower) = &self.background.follower
            && !*self.stop.borrow()
        {
            follower.first_attempt().await;
        }
    }

    /// Joins the load of `digest` that is under way, or begins one. With `refresh`, it loads even
    /// if the cache has the entry.
    pub(crate) fn load(
        self: &Arc<Self>,
        digest: Digest,
        lookup: Lookup,
        lane: Lane,
        refresh: bool,
    ) -> Load {
        let now = self.time.monotonic();
        // Without a lease the node hears of no change, so an earlier load proves nothing.
        let may_share = self.cache.is_trusted(now);
        let stamp = self.cache.stamp(now);
        let mut flights = self.loader.flights.lock();
        let running = flights.get(&(digest, stamp.epoch));
        if may_share {
            let is_recent =
                |flight: &&Flight| now.saturating_sub(flight.began) < self.loader.lifetime;
            if let Some(flight) = running.filter(is_recent) {
                return Load::Running(flight.clone());
            }
            // A load fills the cache before it leaves `flights`, so none is missed in between.
            if !refresh && let Some(entry) = self.cache.get(&digest, now) {
                return Load::Done(Ok(entry));
            }
            if self.cache.is_unknown(&digest, now) {
                return Load::Done(Err(UNKNOWN));
            }
        }
        let Some(ticket) = self.loader.lanes.enter(lane) else {
            return Load::Done(Err(Cause::new(Code::Unavailable, "too_many_lookups")));
        };
        let (sender, result) = watch::channel(None);
        let flight = Flight { began: now, result };
        let listed = may_share && running.is_none();
        if listed {
            flights.insert((digest, stamp.epoch), flight.clone());
        }
        drop(flights);

        // A task of its own, so that a client who hangs up does not cancel it for the others.
        let task = Task {
            verifier: Arc::clone(self),
            digest,
            lookup,
            stamp,
            listed,
        };
        self.runtime.spawn(async move {
            sender.send_replace(Some(task.run(ticket).await));
        });
        Load::Running(flight)
    }
}

struct Task {
    verifier: Arc<Parts>,
    digest: Digest,
    lookup: Lookup,
    stamp: Stamp,
    listed: bool,
}

impl Task {
    async fn run(self, mut ticket: Ticket) -> Loaded {
        let Parts {
            loader,
            cache,
            time,
            telemetry,
            ..
        } = &*self.verifier;
        let lookup = async {
            ticket.wait().await;
            let began = time.monotonic();
            let found = self.ask(&*loader.source).await;
            telemetry
                .store_latency
                .record(Duration::from_nanos(time.monotonic() - began));
            found
        };
        let mut found = bounded(loader.timeout, lookup).await?;
        if let (None, Lookup::Imported(key)) = (&found, &self.lookup) {
            // An old hash is slow, so it keeps its place in the queue and frees its turn.
            ticket.release_slots();
            if bounded(UPGRADE_TIMEOUT, loader.source.upgrade(key)).await? {
                found = bounded(loader.timeout, self.ask(&*loader.source)).await?;
            }
        }
        let Some(record) = found.filter(|record| record.digest == self.digest) else {
            cache.insert_unknown(self.digest, self.stamp);
            return Err(UNKNOWN);
        };
        let plan = self.verifier.plan(&record);
        // The first of the chain has the limits.
        let mut meters = Vec::new();
        if !matches!(self.lookup, Lookup::Owner(_)) {
            for key in record.ancestors.iter().chain([&record.id]) {
                let limits = meters.is_empty().then_some(&record.rate_limits[..]);
                meters.push(cache.meters.open(key, limits, time.monotonic()));
            }
        }
        let mut entry = CachedKey::new(record, meters, self.stamp, plan);
        if let Lookup::Owner(owner) = &self.lookup {
            entry = entry.of_owner(owner.clone());
        }
        let entry = Arc::new(entry);
        cache.insert(&entry);
        Ok(entry)
    }

    async fn ask(&self, source: &dyn KeySource) -> Result<Option<KeyRecord>, StoreError> {
        let Lookup::Owner(owner) = &self.lookup else {
            return source.find(&self.digest).await;
        };
        let mut record = KeyRecord::new(self.digest, "owner".parse()?, owner.clone());
        if source.is_suspended(owner).await? {
            record.standing = Standing::OwnerSuspended;
        }
        Ok(Some(record))
    }
}

async fn bounded<T>(
    time: Duration,
    call: impl Future<Output = Result<T, StoreError>>,
) -> Result<T, Cause> {
    let answer = tokio::time::timeout(time, call)
        .await
        .map_err(|_| Cause::new(Code::Unavailable, "lookup_timed_out"))?;
    answer.map_err(|error| {
        tracing::error!(%error, "the key lookup failed");
        Cause::new(Code::Unavailable, "lookup_failed")
    })
}

/// Also runs if the source panics.
impl Drop for Task {
    fn drop(&mut self) {
        if self.listed {
            self.verifier
                .loader
                .flights
                .lock()
                .remove(&(self.digest, self.stamp.epoch));
        }
    }
}

impl fmt::Debug for Loader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Loader").finish_non_exhaustive()
    }
}
