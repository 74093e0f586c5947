use std::sync::Arc;
use std::time::Duration;

use moka::policy::EvictionPolicy;
use parking_lot::Mutex;
use tokio::runtime::Handle;
use wardkey_core::store::Change;
use wardkey_core::{Code, Digest, KeyId, KeyRecord, Level, Limits, OwnerId, OwnerRecord, PlanName};

use super::groups::GroupChanges;
use super::in_flight::{Fallback, InFlight, Load};
use super::index::KeyIndex;
use super::key::CachedKey;
use super::lookup::{KeyLookup, Lane, StoreLookup};
use super::owners::{CachedOwner, OwnerIndex};
use super::plans::Plans;
use super::profile::Profiles;
use super::recent::RecentChanges;
use super::source::UNREADABLE;
use super::stamp::{LeaseState, Stamp};
use crate::cause::Cause;
use crate::epoch::{Epoch, Epochs};
use crate::link::VerifierLink;
use crate::meter::MeterTable;
use crate::time::{Nanos, Time, nanos};

const UNKNOWN_KEY: Cause = Cause::new(Code::InvalidKey, "unknown");
const UNKNOWN_CAPACITY: u64 = 10_000;
/// How long a key or an owner that nobody asks for is kept after its lifetime, at least.
const KEEP_UNUSED: Duration = Duration::from_secs(600);
const UNKNOWN_LIFETIME: Duration = Duration::from_secs(5);

pub(crate) struct CacheSettings {
    pub(crate) capacity: u64,
    /// How long a key or an owner is used before it must be loaded again.
    pub(crate) lifetime: Duration,
    pub(crate) max_staleness: Duration,
    /// Whether the node follows a change log. Without one, only its age says that a key is current.
    pub(crate) has_feed: bool,
}

/// Answers for keys and owners from memory where that is safe, and from the store where it is not.
pub(crate) struct KeyCache {
    keys: KeyIndex,
    owners: OwnerIndex,
    /// Digests that the store lately did not have.
    unknown: moka::sync::Cache<Digest, Stamp>,
    lifetime: Nanos,
    unknown_lifetime: Nanos,
    /// How much longer a key or an owner is used after its reload has failed, if at all.
    extension: Option<Nanos>,
    epochs: Arc<Epochs>,
    /// Its lock orders each insert against each change: either the insert sees the change here, or
    /// the change finds the inserted key's meter and marks it.
    recent: Mutex<RecentChanges>,
    groups: GroupChanges,
    meters: Arc<MeterTable>,
    plans: Arc<Plans>,
    profiles: Profiles,
    store: StoreLookup,
    loading_keys: InFlight<Digest, Arc<CachedKey>>,
    loading_owners: InFlight<OwnerId, Arc<CachedOwner>>,
    time: Time,
}

/// Why a key is loaded.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Purpose {
    /// A request waits for it, so a fresh copy that has arrived meanwhile will do.
    Miss,
    /// The cached copy is still fresh, and is to be replaced before it gets too old.
    Reload,
}

impl KeyCache {
    pub(crate) fn new(
        settings: &CacheSettings,
        store: StoreLookup,
        meters: Arc<MeterTable>,
        epochs: Arc<Epochs>,
        link: VerifierLink,
        time: Time,
        runtime: &Handle,
    ) -> Self {
        let lifetime = nanos(settings.lifetime);
        Self {
            keys: KeyIndex::new(settings.capacity),
            owners: OwnerIndex::new(settings.capacity, lifetime),
            unknown: moka::sync::Cache::builder()
                .max_capacity(UNKNOWN_CAPACITY)
                .eviction_policy(EvictionPolicy::lru())
                .build(),
            lifetime,
            unknown_lifetime: nanos(UNKNOWN_LIFETIME.min(settings.max_staleness)),
            extension: settings.has_feed.then(|| nanos(settings.max_staleness)),
            groups: GroupChanges::new(Arc::clone(&epochs)),
            epochs,
            recent: Mutex::default(),
            plans: Arc::new(Plans::new(Arc::clone(&meters))),
            meters,
            profiles: Profiles::new(link),
            store,
            loading_keys: InFlight::new(lifetime, runtime.clone()),
            loading_owners: InFlight::new(lifetime, runtime.clone()),
            time,
        }
    }

    /// The cached key with this digest, if it can be trusted. All of these must hold:
    ///
    /// 1. The node holds its lease. Read `lease` before this call: the changes that a lease vouches
    ///    for were applied before it was extended.
    /// 2. The key's whole digest matches.
    /// 3. The key is younger than its lifetime, which a reload that fails extends.
    /// 4. No change has come since its load began: a change to the key, to a key above it, to
    ///    its agent, owner or services, or to everything.
    ///
    /// A change that came while the key was loading is dealt with in [`Self::insert_key`].
    #[inline]
    pub(crate) fn get(
        &self,
        digest: &Digest,
        lease: LeaseState,
        now: Nanos,
    ) -> Option<Arc<CachedKey>> {
        if lease == LeaseState::Lapsed {
            return None;
        }
        // Read first: the meters then show every change to a key up to this epoch.
        let latest = self.groups.latest();
        let key = self.keys.get_fresh(digest, self.epochs.floor(), now)?;
        let is_current = key.current_as_of() >= latest || self.check_groups(&key, latest);
        is_current.then_some(key)
    }

    /// Whether the key's agent, owner and services are unchanged. If so, the key is not checked
    /// again until there is a change after the epoch `latest`.
    #[cold]
    fn check_groups(&self, key: &CachedKey, latest: Epoch) -> bool {
        if self
            .groups
            .any_after(key.current_as_of(), key.group_changes())
        {
            return false;
        }
        key.confirm_current_as_of(latest);
        true
    }

    /// Starts to load a key again in the background, if it is near the end of its lifetime.
    #[inline]
    pub(crate) fn reload_if_due(self: &Arc<Self>, key: &CachedKey, now: Nanos) {
        // Keys that were loaded together come due apart, from 60% to 90% of their lifetime. The
        // digest's last byte picks the point, in 1024ths of the lifetime before its end.
        let spread = u64::from(key.stored_digest().as_bytes()[31]) * 6 / 5;
        let early = self.lifetime / 1024 * (102 + spread);
        if now.saturating_add(early) >= key.freshness().deadline() {
            self.reload(key);
        }
    }

    /// Whether a key with this digest is cached, fresh or stale, and so is known to be real.
    pub(crate) fn has_seen(&self, digest: &Digest) -> bool {
        self.keys.get(digest).is_some()
    }

    /// The key with this digest, from the cache or else from the store.
    pub(crate) async fn key(
        self: &Arc<Self>,
        digest: Digest,
        lookup: KeyLookup,
        lane: Lane,
        lease: LeaseState,
    ) -> Result<Arc<CachedKey>, Cause> {
        if let Some(key) = self.get(&digest, lease, self.time.monotonic()) {
            return Ok(key);
        }
        let timeout = self.store.timeout(&lookup);
        let load = self.load_key(digest, lookup, lane, lease, Purpose::Miss);
        load.finish(timeout).await.or_else(|cause| {
            self.extend_key(&digest, cause);
            self.get(&digest, lease, self.time.monotonic()).ok_or(cause)
        })
    }

    /// The owner of a token, if the cache can vouch for them.
    pub(crate) fn get_owner(
        &self,
        owner: &OwnerId,
        lease: LeaseState,
        now: Nanos,
    ) -> Option<Arc<CachedOwner>> {
        match lease {
            LeaseState::Held => self.owners.get_fresh(owner, &self.groups, now),
            LeaseState::Lapsed => None,
        }
    }

    /// The owner of a token, from the cache or else from the store.
    pub(crate) async fn owner(
        self: &Arc<Self>,
        owner: &OwnerId,
        lease: LeaseState,
    ) -> Result<Arc<CachedOwner>, Cause> {
        let stamp = self.stamp();
        let cached = || self.get_owner(owner, lease, stamp.at);
        if let Some(found) = cached() {
            return Ok(found);
        }
        let load = self
            .loading_owners
            .join_or(owner.clone(), stamp, lease, || {
                if let Some(found) = cached() {
                    return Fallback::Answer(Ok(found));
                }
                let pending = match self.store.start_owner(owner.clone()) {
                    Ok(pending) => pending,
                    Err(cause) => return Fallback::Answer(Err(cause)),
                };
                let cache = Arc::clone(self);
                let owner = owner.clone();
                Fallback::Start(async move {
                    Ok(cache.insert_owner(owner, pending.answer().await?, stamp))
                })
            });
        let loaded = load.finish(self.store.timeout(&KeyLookup::ByDigest)).await;
        loaded.or_else(|cause| {
            if let Some(deadline) = self.extended_deadline(cause) {
                self.owners.extend(owner, deadline);
            }
            cached().ok_or(cause)
        })
    }

    pub(crate) fn plans(&self) -> &Arc<Plans> {
        &self.plans
    }

    /// Makes stale everything that `changes` concern, including loads that are still under way.
    /// `plans` were read after the changes. Without them, a change to plans concerns everything.
    pub(crate) fn apply(&self, changes: &[Change], plans: Option<Vec<(PlanName, Limits)>>) {
        let mut recent = self.recent.lock();
        let epoch = self.epochs.advance();
        let mark = |counter: &KeyId| {
            if let Some(meter) = self.meters.get(counter) {
                meter.mark_changed(epoch);
            }
        };
        let has_plans = plans.is_some();
        if let Some(plans) = plans {
            self.plans.replace(plans, epoch);
        }
        let mut to_groups: Vec<&Change> = Vec::new();
        for change in changes {
            match change {
                Change::Key(key) => {
                    recent.push(epoch, key.clone());
                    mark(key);
                }
                // Marking the meter ends the quota that this node has reserved, as after a refill.
                Change::Agent(agent) => {
                    mark(&Level::Agent.counter(agent));
                    to_groups.push(change);
                }
                Change::Owner(owner) => {
                    mark(&Level::Owner.counter(owner));
                    to_groups.push(change);
                }
                Change::Erased(_) | Change::Service(_) => to_groups.push(change),
                Change::Plans if has_plans => {}
                // The new epoch is enough to end what is remembered of unknown keys.
                Change::Import => {}
                _ => self.epochs.raise_floor(epoch),
            }
        }
        // Last, since `get` takes this to mean that all else of the epoch is marked.
        self.groups.note(&to_groups, epoch);
    }

    /// Drops what has not been used for long. Returns how many keys are left.
    pub(crate) async fn tidy(&self) -> usize {
        // Whatever is in use is loaded again, and so has a later deadline.
        let kept_for = self.lifetime.max(nanos(KEEP_UNUSED));
        let cutoff = self.time.monotonic().saturating_sub(kept_for);
        self.owners.tidy(cutoff).await;
        self.keys.tidy(cutoff).await
    }

    #[cold]
    fn reload(self: &Arc<Self>, key: &CachedKey) {
        if key.freshness().claim_reload() {
            // The key has just been served from the cache, so the lease is held.
            let digest = *key.stored_digest();
            self.load_key(
                digest,
                KeyLookup::ByDigest,
                Lane::Known,
                LeaseState::Held,
                Purpose::Reload,
            );
        }
    }

    fn load_key(
        self: &Arc<Self>,
        digest: Digest,
        lookup: KeyLookup,
        lane: Lane,
        lease: LeaseState,
        purpose: Purpose,
    ) -> Load<Arc<CachedKey>> {
        let stamp = self.stamp();
        self.loading_keys.join_or(digest, stamp, lease, || {
            if purpose == Purpose::Miss
                && let Some(key) = self.get(&digest, lease, stamp.at)
            {
                return Fallback::Answer(Ok(key));
            }
            if lease == LeaseState::Held && self.is_unknown(&digest, stamp.at) {
                return Fallback::Answer(Err(UNKNOWN_KEY));
            }
            let pending = match self.store.start_key(digest, lane) {
                Ok(pending) => pending,
                Err(cause) => return Fallback::Answer(Err(cause)),
            };
            let cache = Arc::clone(self);
            Fallback::Start(async move {
                let answer = pending.answer().await;
                let mut found = answer.inspect_err(|cause| cache.extend_key(&digest, *cause))?;
                if found.is_none()
                    && let KeyLookup::AlsoByOldHash(key) = lookup
                {
                    // Boxed, so that the many loads which never come here take less memory.
                    found = Box::pin(cache.store.find_by_old_hash(&key, lane)).await?;
                }
                match found {
                    Some(record) => Ok(cache.insert_key(record, stamp)),
                    None => {
                        cache.keys.remove(&digest);
                        cache.unknown.insert(digest, stamp);
                        Err(UNKNOWN_KEY)
                    }
                }
            })
        })
    }

    /// Caches a loaded key, unless it or a key above it was changed during the load. The key
    /// still answers the requests that waited for it, since they began before that change.
    fn insert_key(&self, record: KeyRecord, stamp: Stamp) -> Arc<CachedKey> {
        let owner_terms = self.plans.terms(record.owner_limits.clone(), stamp.epoch);
        let profile = self.profiles.intern(&record, owner_terms);
        let key = Arc::new(CachedKey::new(
            record,
            profile,
            &self.meters,
            stamp,
            self.lifetime,
            &self.time,
        ));
        let recent = self.recent.lock();
        let has_raced = recent.any_after(stamp.epoch, |changed| key.is_at_or_below(changed));
        if !has_raced {
            self.keys.insert(&key);
        }
        key
    }

    fn insert_owner(&self, id: OwnerId, record: OwnerRecord, stamp: Stamp) -> Arc<CachedOwner> {
        let owner = CachedOwner::new(&id, record, stamp, &self.plans, &self.meters, &self.time);
        let owner = Arc::new(owner);
        self.owners.insert(id, Arc::clone(&owner), stamp);
        owner
    }

    fn extend_key(&self, digest: &Digest, cause: Cause) {
        if let Some(deadline) = self.extended_deadline(cause)
            && let Some(key) = self.keys.get(digest)
        {
            key.freshness().extend_to(deadline);
        }
    }

    /// Until when an entry that is merely old may be used, if its reload has failed for `cause`.
    /// The lease and the change log vouch for it, and a reload only finds edits made by hand.
    fn extended_deadline(&self, cause: Cause) -> Option<Nanos> {
        let is_outage = cause.code == Code::Unavailable && cause != UNREADABLE;
        let extension = self.extension.filter(|_| is_outage)?;
        Some(self.time.monotonic().saturating_add(extension))
    }

    /// Whether the store lately had no such key. Any change since then could have added it.
    fn is_unknown(&self, digest: &Digest, now: Nanos) -> bool {
        self.unknown.get(digest).is_some_and(|stamp| {
            stamp.epoch == self.epochs.current()
                && now < stamp.at.saturating_add(self.unknown_lifetime)
        })
    }

    fn stamp(&self) -> Stamp {
        let at = self.time.monotonic();
        Stamp {
            epoch: self.epochs.current(),
            at,
        }
    }
}
