//! A model of the store, and each node's unreliable link to it.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use tokio::time::{Instant, sleep};
use wardkey_core::store::{Change, ChangeFeed, ChangePage, KeySource, Lease, StoreError};
use wardkey_core::{Digest, KeyRecord, NodeId, Secret, async_trait};

pub(crate) const KEYS: usize = 4;
/// Few enough that a node which is cut off falls behind the pruned log.
const LOG_KEPT: usize = 6;

pub(crate) struct World(Mutex<State>);

struct State {
    random: fastrand::Rng,
    healed: bool,
    records: Vec<KeyRecord>,
    log: Vec<Change>,
    /// Each node's lease end and acknowledgement.
    nodes: HashMap<NodeId, (Instant, u64)>,
    /// For each key, its versions and when each was promised to hold.
    promises: [Vec<(u64, Instant)>; KEYS],
}

impl World {
    pub(crate) fn new(seed: u64, secrets: &[Secret]) -> Self {
        let record = |(n, secret): (usize, &Secret)| {
            let name = format!("n{n}");
            let mut record = KeyRecord::new(
                secret.digest(),
                name.parse().unwrap(),
                name.parse().unwrap(),
            );
            record.metadata.insert("version".into(), 0.into());
            record
        };
        Self(Mutex::new(State {
            random: fastrand::Rng::with_seed(seed),
            healed: false,
            records: secrets.iter().enumerate().map(record).collect(),
            log: Vec::new(),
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

    /// Commits a change to the key or its owner. Its log number is the key's new version.
    pub(crate) fn change(&self, key: usize) -> u64 {
        let state = &mut *self.state();
        let record = &mut state.records[key];
        state.log.push(if state.random.bool() {
            Change::Key(record.id.clone())
        } else {
            Change::Owner(record.owner.clone())
        });
        record
            .metadata
            .insert("version".into(), state.log.len().into());
        state.log.len() as u64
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

    pub(crate) fn settles(&self, key: usize, version: u64, by: Instant) {
        self.state().promises[key].push((version, by));
    }

    pub(crate) fn settled_version(&self, key: usize) -> u64 {
        let state = self.state();
        let due = state.promises[key]
            .iter()
            .filter(|(_, by)| *by <= Instant::now());
        due.map(|(version, _)| *version).max().unwrap_or(0)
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
        let digest = *digest;
        let find = move |state: &mut State| {
            state
                .records
                .iter()
                .find(|record| record.digest == digest)
                .cloned()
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
            let kept = (1..)
                .zip(state.log.clone())
                .skip(state.log.len().saturating_sub(LOG_KEPT));
            ChangePage::new(
                state.log.len() as u64,
                kept.filter(|(n, _)| *n > after).collect(),
            )
        };
        self.feed()?.call(read).await
    }

    async fn acknowledge(&self, node: NodeId, position: u64) -> Result<(), StoreError> {
        self.feed()?
            .call(move |state| {
                if let Some((_, acknowledged)) = state.nodes.get_mut(&node) {
                    *acknowledged = position;
                }
            })
            .await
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
