//! A model of the store, and each node's unreliable link to it.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use tokio::time::{Instant, sleep};
use wardkey_core::store::{Change, ChangeFeed, ChangePage, KeySource, Lease, StoreError};
use wardkey_core::{Digest, KeyRecord, NodeId, Secret, async_trait};

/// Keys that are in use all the time.
const LASTING_KEYS: usize = 4;
/// The others are each in use for a few seconds, so that first lookups race changes too.
pub(crate) const KEYS: usize = LASTING_KEYS + 100;
/// Few enough that a node which is cut off falls behind the pruned log.
const LOG_KEPT: usize = 6;

pub(crate) struct World(Mutex<State>);

/// A committed change to one key.
#[derive(Clone)]
pub(crate) struct Entry {
    pub(crate) key: usize,
    pub(crate) position: u64,
    /// The key's new version. No two entries have the same one, so it is the entry's tag too.
    pub(crate) version: u64,
    change: Change,
}

struct State {
    random: fastrand::Rng,
    healed: bool,
    records: Vec<KeyRecord>,
    started_at: Instant,
    log: Vec<Entry>,
    last_version: u64,
    /// How many lookups were for more than one key.
    batches: u64,
    /// Each node's lease end and acknowledgement.
    nodes: HashMap<NodeId, (Instant, u64)>,
    /// Entries, each with the time from which it was promised to hold.
    promises: Vec<(Entry, Instant)>,
}

impl World {
    pub(crate) fn new(seed: u64, secrets: &[Secret]) -> Self {
        let record = |(n, secret): (usize, &Secret)| {
            let name = format!("n{n}");
            KeyRecord::new(
                secret.digest(),
                name.parse().unwrap(),
                name.parse().unwrap(),
            )
        };
        Self(Mutex::new(State {
            random: fastrand::Rng::with_seed(seed),
            healed: false,
            records: secrets.iter().enumerate().map(record).collect(),
            started_at: Instant::now(),
            log: Vec::new(),
            last_version: 0,
            batches: 0,
            nodes: HashMap::new(),
            promises: Default::default(),
        }))
    }

    pub(crate) fn pick(&self, count: usize) -> usize {
        self.state().random.usize(..count)
    }

    pub(crate) fn millis(&self, range: Range<u64>) -> Duration {
        Duration::from_millis(self.state().random.u64(range))
    }

    pub(crate) fn heal(&self) {
        self.state().healed = true;
    }

    pub(crate) fn batches(&self) -> u64 {
        self.state().batches
    }

    /// One of the keys that are in use now.
    pub(crate) fn pick_key(&self) -> usize {
        let state = &mut *self.state();
        if state.random.bool() {
            return state.random.usize(..LASTING_KEYS);
        }
        let second = state.started_at.elapsed().as_secs() as usize;
        LASTING_KEYS + second + state.random.usize(..3)
    }

    /// Commits a change to the key or its owner.
    pub(crate) fn change(&self, key: usize) -> Entry {
        let state = &mut *self.state();
        let record = &state.records[key];
        let change = match state.random.u8(..4) {
            0 => Change::Owner(record.owner.clone()),
            1 => Change::erasure_of(&record.owner),
            _ => Change::Key(record.id.clone()),
        };
        state.last_version += 1;
        let entry = Entry {
            key,
            position: state.log.len() as u64 + 1,
            version: state.last_version,
            change,
        };
        state.log.push(entry.clone());
        entry
    }

    /// Loses the log's last entries with what they changed, as a failover to a lagging standby does.
    pub(crate) fn go_back(&self) {
        let state = &mut *self.state();
        let kept = state.log.len().saturating_sub(state.random.usize(1..=2));
        state.log.truncate(kept);
        for (_, acknowledged) in state.nodes.values_mut() {
            *acknowledged = (*acknowledged).min(kept as u64);
        }
    }

    /// The end of the last live lease whose node has not acknowledged `position`.
    pub(crate) fn pending_until(&self, position: u64) -> Option<Instant> {
        let is_pending = |(end, seen): &&(Instant, u64)| *end >= Instant::now() && *seen < position;
        self.state()
            .nodes
            .values()
            .filter(is_pending)
            .map(|(end, _)| *end)
            .max()
    }

    pub(crate) fn settles(&self, entry: &Entry, by: Instant) {
        self.state().promises.push((entry.clone(), by));
    }

    /// The newest version of the key that the first `promises` said would hold by `time`, and that
    /// has not been lost.
    pub(crate) fn settled_version(&self, key: usize, time: Instant, promises: usize) -> u64 {
        let state = self.state();
        let is_due = |(entry, by): &&(Entry, Instant)| {
            entry.key == key && *by <= time && state.tag(entry.position) == Some(entry.version)
        };
        let due = state.promises[..promises].iter().filter(is_due);
        due.map(|(entry, _)| entry.version).max().unwrap_or(0)
    }

    /// How many promises have been made so far.
    pub(crate) fn promises(&self) -> usize {
        self.state().promises.len()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    fn delay(&self) -> Duration {
        let healed = self.state().healed;
        match self.pick(100) {
            0 if !healed => self.millis(0..5000),
            1..20 if !healed => self.millis(0..500),
            _ => self.millis(0..10),
        }
    }

    fn is_lost(&self) -> bool {
        self.pick(40) == 0 && !self.state().healed
    }
}

impl State {
    fn tag(&self, position: u64) -> Option<u64> {
        let index = usize::try_from(position).ok()?.checked_sub(1)?;
        self.log.get(index).map(|entry| entry.version)
    }

    /// The record with this digest. It carries its version, so an admission shows which state it
    /// was judged by.
    fn find(&self, digest: &Digest) -> Option<KeyRecord> {
        let key = self
            .records
            .iter()
            .position(|record| record.digest == *digest)?;
        let last_change = self.log.iter().rfind(|entry| entry.key == key);
        let version = last_change.map_or(0, |entry| entry.version);
        let mut record = self.records[key].clone();
        record.metadata.insert("version".into(), version.into());
        Some(record)
    }
}

pub(crate) struct Link {
    world: Arc<World>,
    /// Whether the feed's calls fail. Lookups still work, which is the harder case.
    is_cut: AtomicBool,
}

impl Link {
    pub(crate) fn new(world: &Arc<World>) -> Self {
        Self {
            world: world.clone(),
            is_cut: false.into(),
        }
    }

    pub(crate) async fn cut_off_at_random(&self) {
        loop {
            sleep(self.world.millis(0..30_000)).await;
            self.is_cut.store(true, Relaxed);
            sleep(self.world.millis(0..8000)).await;
            self.is_cut.store(false, Relaxed);
        }
    }

    /// The call takes effect on its own task, so it still does after its caller has given up.
    async fn call<T: Send + 'static>(
        &self,
        act: impl FnOnce(&mut State) -> T + Send + 'static,
    ) -> Result<T, StoreError> {
        let world = self.world.clone();
        let call = async move {
            sleep(world.delay()).await;
            let answer = (!world.is_lost()).then(|| act(&mut world.state()));
            sleep(world.delay()).await;
            answer.filter(|_| !world.is_lost())
        };
        tokio::spawn(call)
            .await?
            .ok_or_else(|| StoreError::message("lost"))
    }

    async fn acknowledge_if(
        &self,
        node: NodeId,
        position: u64,
        tag: Option<u64>,
    ) -> Result<(), StoreError> {
        let acknowledge = move |state: &mut State| {
            if state.tag(position) == tag
                && let Some((_, acknowledged)) = state.nodes.get_mut(&node)
            {
                *acknowledged = position;
            }
        };
        self.feed()?.call(acknowledge).await
    }

    fn feed(&self) -> Result<&Self, StoreError> {
        let is_cut = self.is_cut.load(Relaxed) && !self.world.state().healed;
        if is_cut {
            Err(StoreError::message("cut off"))
        } else {
            Ok(self)
        }
    }
}

#[async_trait]
impl KeySource for Link {
    async fn find(&self, digest: &Digest) -> Result<Option<KeyRecord>, StoreError> {
        self.find_many(&[*digest]).await?.remove(0)
    }

    fn max_batch(&self) -> usize {
        3
    }

    async fn find_many(
        &self,
        digests: &[Digest],
    ) -> Result<Vec<Result<Option<KeyRecord>, StoreError>>, StoreError> {
        let digests = digests.to_vec();
        let find = move |state: &mut State| {
            state.batches += u64::from(digests.len() > 1);
            digests
                .iter()
                .map(|digest| Ok(state.find(digest)))
                .collect()
        };
        let found = self.call(find).await;
        // Many answers are late enough for a change to be made and confirmed meanwhile.
        if self.world.pick(3) == 0 {
            sleep(self.world.millis(0..1800)).await;
        }
        found
    }
}

#[async_trait]
impl ChangeFeed for Link {
    async fn renew(&self, lease: &Lease) -> Result<(), StoreError> {
        let lease = lease.clone();
        let renew = move |state: &mut State| {
            let (ends_at, _) = state.nodes.entry(lease.node).or_insert((Instant::now(), 0));
            *ends_at = Instant::now() + lease.duration;
        };
        self.feed()?.call(renew).await
    }

    async fn changes(&self, after: u64, _: u32) -> Result<ChangePage, StoreError> {
        let read = move |state: &mut State| {
            let head = state.log.len() as u64;
            let kept = &state.log[state.log.len().saturating_sub(LOG_KEPT)..];
            let later = kept.iter().filter(|entry| entry.position > after);
            let changes = later.map(|entry| (entry.position, entry.change.clone()));
            let mut page = ChangePage::new(head, changes.collect());
            page.head_tag = state.tag(head);
            page.after_tag = state.tag(after).filter(|_| after + LOG_KEPT as u64 > head);
            page
        };
        self.feed()?.call(read).await
    }

    async fn acknowledge(&self, node: NodeId, position: u64) -> Result<(), StoreError> {
        self.acknowledge_if(node, position, None).await
    }

    async fn acknowledge_tagged(
        &self,
        node: NodeId,
        position: u64,
        tag: u64,
    ) -> Result<(), StoreError> {
        self.acknowledge_if(node, position, Some(tag)).await
    }

    async fn release(&self, node: NodeId) -> Result<(), StoreError> {
        self.feed()?
            .call(move |state| state.nodes.retain(|id, _| *id != node))
            .await
    }

    async fn wake(&self, _: u64) {
        sleep(Duration::from_millis(50)).await;
    }
}
