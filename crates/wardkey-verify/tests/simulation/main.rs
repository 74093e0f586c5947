//! The revocation protocol under seeded faults: real verifiers, on tokio's fake clock, over a
//! store whose calls are delayed, reordered, failed and cut off, and whose log goes back.
//!
//! `tests/mutants` checks that this fails when a safeguard is taken out.
#![allow(clippy::unwrap_used)]

mod store;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};
use wardkey_core::{Clock, Code, KeyPrefix, Secret, Timestamp};
use wardkey_verify::{Attempt, Settings, Verifier};

use crate::store::{KEYS, Link, World};

const MAX_STALENESS: Duration = Duration::from_secs(3);

#[derive(Debug)]
struct TokioClock(Instant);

impl Clock for TokioClock {
    fn now(&self) -> Timestamp {
        Timestamp::MIN.saturating_add(self.elapsed())
    }

    fn elapsed(&self) -> Duration {
        self.0.elapsed()
    }
}

#[derive(Debug, Default)]
struct Tally {
    admitted: AtomicU64,
    unavailable: AtomicU64,
    confirmed: AtomicU64,
    unconfirmed: AtomicU64,
    batches: AtomicU64,
    rewinds: AtomicU64,
}

#[test]
fn no_request_is_admitted_under_a_state_that_was_reported_gone() {
    let tally = Arc::new(Tally::default());
    for seed in 0..20 {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_time()
            .start_paused(true)
            .build();
        runtime.unwrap().block_on(simulate(seed, &tally));
    }
    // The faults were neither so mild nor so harsh that nothing was tested.
    for count in [
        &tally.admitted,
        &tally.unavailable,
        &tally.confirmed,
        &tally.unconfirmed,
        &tally.batches,
        &tally.rewinds,
    ] {
        assert!(count.load(Relaxed) > 100, "{tally:?}");
    }
}

async fn simulate(seed: u64, tally: &Arc<Tally>) {
    let secrets: Arc<[Secret]> = (0..KEYS)
        .map(|_| Secret::generate(&KeyPrefix::KEY).unwrap())
        .collect();
    let world = Arc::new(World::new(seed, &secrets));
    let mut tasks = JoinSet::new();
    let mut nodes = Vec::new();
    // With few slots, lookups wait and so form batches.
    for max_lookups in [2, 4, 8] {
        let link = Arc::new(Link::new(&world));
        let mut settings = Settings::default();
        settings.clock = Arc::new(TokioClock(Instant::now()));
        settings.max_staleness = MAX_STALENESS;
        settings.max_lookups = max_lookups;
        let verifier = Verifier::builder(link.clone())
            .feed(link.clone())
            .settings(settings)
            .build()
            .unwrap();
        tasks.spawn(async move { link.cut_off_at_random().await });
        for _ in 0..4 {
            tasks.spawn(client(
                seed,
                verifier.clone(),
                world.clone(),
                secrets.clone(),
                tally.clone(),
            ));
        }
        nodes.push(verifier);
    }
    for _ in 0..3 {
        tasks.spawn(writer(world.clone(), tally.clone()));
    }
    if let Ok(Some(ended)) = tokio::time::timeout(Duration::from_secs(60), tasks.join_next()).await
    {
        ended.unwrap();
    }
    tasks.shutdown().await;
    tally.batches.fetch_add(world.batches(), Relaxed);

    world.heal();
    sleep(MAX_STALENESS * 5).await;
    assert!(
        nodes.iter().all(Verifier::is_ready),
        "seed {seed}: a node did not recover"
    );
}

async fn client(
    seed: u64,
    node: Verifier,
    world: Arc<World>,
    secrets: Arc<[Secret]>,
    tally: Arc<Tally>,
) {
    loop {
        sleep(world.millis(0..120)).await;
        let key = world.pick_key();
        let began_at = Instant::now();
        let promises = world.promises();
        match node.verify(Attempt::new(secrets[key].expose())).await {
            Ok(admission) => {
                let version = admission.principal().metadata()["version"]
                    .as_u64()
                    .unwrap();
                assert!(
                    version >= world.settled_version(key, began_at, promises),
                    "seed {seed}: admitted under a stale state"
                );
                tally.admitted.fetch_add(1, Relaxed)
            }
            Err(refusal) => {
                assert_eq!(refusal.code(), Code::Unavailable, "seed {seed}");
                tally.unavailable.fetch_add(1, Relaxed)
            }
        };
    }
}

async fn writer(world: Arc<World>, tally: Arc<Tally>) {
    loop {
        sleep(world.millis(0..1500)).await;
        if world.pick(15) == 0 {
            // The change below then takes a number that nodes have seen.
            world.go_back();
            tally.rewinds.fetch_add(1, Relaxed);
        }
        let committed = Instant::now();
        let entry = world.change(world.pick_key());
        world.settles(&entry, committed + MAX_STALENESS);
        while world.pending_until(entry.position).is_some()
            && committed.elapsed() < Duration::from_secs(1)
        {
            sleep(Duration::from_millis(5)).await;
        }
        let pending = world.pending_until(entry.position);
        world.settles(&entry, pending.unwrap_or_else(Instant::now));
        match pending {
            Some(_) => tally.unconfirmed.fetch_add(1, Relaxed),
            None => tally.confirmed.fetch_add(1, Relaxed),
        };
    }
}
