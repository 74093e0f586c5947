//! Uncached keys at up to ten times what a node can look up, in a PostgreSQL that is 10 ms away.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::task::JoinSet;
use wardkey::{Attempt, KeyFormat, SqlStore, Verifier, Wardkey};
use wardkey_harness::bench::{at_least, at_most, median, quantile};
use wardkey_harness::{Link, Postgres};

const ROUND_TRIP: Duration = Duration::from_millis(10);
/// Enough that no round offers a key twice.
const KEYS: u64 = 500_000;
/// The queue fills in this time, which is not measured.
const WARM_UP: Duration = Duration::from_secs(2);
const MEASURED: Duration = Duration::from_secs(3);

type Error = Box<dyn std::error::Error>;

/// What a round's requests came to, counted as their answers arrive.
#[derive(Default)]
struct Outcomes {
    admitted: AtomicU64,
    refusal_millis: Mutex<Vec<f64>>,
}

struct Round {
    admitted_per_second: f64,
    refusal_millis: Vec<f64>,
    cached_micros: Vec<f64>,
}

#[tokio::main]
async fn main() -> Result<(), Error> {
    let postgres = Postgres::start();
    let link = Link::with_round_trip(postgres.port, ROUND_TRIP);
    let store = SqlStore::connect(&Postgres::url_at(link.port)).await?;
    store.migrate().await?;
    postgres.sql(&format!(
        "INSERT INTO wardkey_owners (id, created_at) VALUES ('ada', 0);
         INSERT INTO wardkey_keys (id, owner_id, name, prefix, hint, created_at)
         SELECT 'key_' || n, 'ada', '', 'wk', '', 0 FROM generate_series(0, {KEYS}) n;
         INSERT INTO wardkey_secrets (digest, key_id, created_at)
         SELECT sha256(CAST('bench-' || n AS bytea)), 'key_' || n, 0
         FROM generate_series(0, {KEYS}) n ORDER BY 1"
    ));
    postgres.sql("VACUUM ANALYZE");
    postgres.sql("CHECKPOINT");

    let capacity = measure_capacity(&store).await?;
    let per_round_trip = capacity * ROUND_TRIP.as_secs_f64();
    at_least(
        &format!("keys for each round trip ({capacity:.0} a second)"),
        per_round_trip,
        16.0,
    );
    let open = || -> Result<usize, Error> {
        let count = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'wardkey'";
        Ok(postgres.sql(count).parse()?)
    };
    let closed_before = link.connections_opened() - open()?;

    let mut rounds = Vec::new();
    for times in [0.5, 1.0, 2.0, 10.0] {
        rounds.push((times, offer(&store, capacity * times).await?));
    }
    let rates = rounds.iter().map(|(_, round)| round.admitted_per_second);
    let peak = rates.fold(0.0, f64::max);
    let quiet_micros = median(&rounds[0].1.cached_micros);
    for (times, round) in &rounds {
        let rate = round.admitted_per_second;
        println!("{times} times: {rate:.0} admitted a second");
        if *times > 1.0 {
            at_least("  successes / peak", rate / peak, 0.8);
            let refusals = &round.refusal_millis;
            let (p50, p99) = (median(refusals), quantile(refusals, 0.99));
            println!("  a refusal: p50 {p50:.3} ms, p99 {p99:.3} ms");
            let micros = median(&round.cached_micros);
            let what = format!("  a cached key, {micros:.1} / {quiet_micros:.1} µs at 0.5 times");
            at_most(&what, micros / quiet_micros, 2.0);
        }
    }
    let reopened = link.connections_opened() - open()? - closed_before;
    at_most("connections closed", reopened as f64, 0.0);
    Ok(())
}

/// A node with default settings and an empty cache, on the connections that `store` has.
async fn new_node(store: &SqlStore) -> Result<Wardkey, Error> {
    let builder = Wardkey::builder().store(store.clone());
    let node = builder
        .key_format(KeyFormat::new("bench-", 7..=20))
        .build()
        .await?;
    node.verifier().sync().await?;
    Ok(node)
}

async fn verify(verifier: &Verifier, number: u64) -> bool {
    let key = format!("bench-{number}");
    verifier.verify(Attempt::new(&key)).await.is_ok()
}

/// Keys a second, for clients who each wait for one answer before they send the next key.
async fn measure_capacity(store: &SqlStore) -> Result<f64, Error> {
    let node = new_node(store).await?;
    let next = Arc::new(AtomicU64::new(0));
    let mut clients = JoinSet::new();
    for _ in 0..400 {
        let (verifier, next) = (node.verifier().clone(), Arc::clone(&next));
        clients.spawn(async move { while verify(&verifier, next.fetch_add(1, Relaxed)).await {} });
    }
    let rate = rate_of(&next).await;
    assert!(clients.try_join_next().is_none(), "a key was refused");
    clients.shutdown().await;
    node.shutdown().await;
    Ok(rate)
}

async fn rate_of(counter: &AtomicU64) -> f64 {
    tokio::time::sleep(WARM_UP).await;
    let (before, start) = (counter.load(Relaxed), Instant::now());
    tokio::time::sleep(MEASURED).await;
    (counter.load(Relaxed) - before) as f64 / start.elapsed().as_secs_f64()
}

/// Offers new keys at a steady rate, whether or not earlier ones have been answered.
async fn offer(store: &SqlStore, per_second: f64) -> Result<Round, Error> {
    let node = new_node(store).await?;
    let verifier = node.verifier().clone();
    assert!(verify(&verifier, KEYS).await);
    let outcomes = Arc::new(Outcomes::default());
    let sender = tokio::spawn(send(verifier.clone(), per_second, Arc::clone(&outcomes)));
    let admitted_per_second = rate_of(&outcomes.admitted).await;
    let cached_micros = sender.await?;
    // Requests that are still queued end within the lookup timeout.
    tokio::time::sleep(Duration::from_secs(2)).await;
    node.shutdown().await;
    let refusal_millis = outcomes.refusal_millis.lock().expect("no panic").clone();
    Ok(Round {
        admitted_per_second,
        refusal_millis,
        cached_micros,
    })
}

/// Sends the requests that are due each millisecond, and one with the cached key. Returns the
/// times that the cached key took.
async fn send(verifier: Verifier, per_second: f64, outcomes: Arc<Outcomes>) -> Vec<f64> {
    let start = Instant::now();
    let mut ticks = tokio::time::interval(Duration::from_millis(1));
    let mut cached_micros = Vec::new();
    let mut sent = 0;
    while start.elapsed() < WARM_UP + MEASURED {
        ticks.tick().await;
        let asked_at = Instant::now();
        assert!(verify(&verifier, KEYS).await, "the cached key was refused");
        cached_micros.push(asked_at.elapsed().as_secs_f64() * 1e6);

        let due = (start.elapsed().as_secs_f64() * per_second) as u64;
        for number in sent..due {
            let (verifier, outcomes) = (verifier.clone(), Arc::clone(&outcomes));
            let asked_at = Instant::now();
            tokio::spawn(async move {
                if verify(&verifier, number % KEYS).await {
                    outcomes.admitted.fetch_add(1, Relaxed);
                } else {
                    let millis = asked_at.elapsed().as_secs_f64() * 1e3;
                    outcomes
                        .refusal_millis
                        .lock()
                        .expect("no panic")
                        .push(millis);
                }
            });
        }
        sent = due;
    }
    cached_micros
}
