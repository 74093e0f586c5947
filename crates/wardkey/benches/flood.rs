//! Cached keys under a flood of well-formed unknown ones, against as much valid traffic.

mod common;

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use wardkey::store::{KeySource, StoreError};
use wardkey::{
    Attempt, Digest, KeyPrefix, KeyRecord, Secret, SqlStore, Verifier, Wardkey, async_trait,
};
use wardkey_harness::bench::{at_most, median, memory};

/// Requests sent each millisecond, whether or not earlier ones have been answered.
const REQUESTS_PER_TICK: usize = 50;
const ROUND: Duration = Duration::from_secs(3);

/// The store, with its lookups counted.
struct Counted {
    store: SqlStore,
    lookups: Arc<Lookups>,
}

#[derive(Default)]
struct Lookups {
    under_way: AtomicU64,
    most_at_once: AtomicU64,
    total: AtomicU64,
}

/// The outcome of one timed verification.
struct Timed {
    admitted: bool,
    micros: f64,
}

#[async_trait]
impl KeySource for Counted {
    async fn find(&self, digest: &Digest) -> Result<Option<KeyRecord>, StoreError> {
        self.store.find(digest).await
    }

    fn max_batch(&self) -> usize {
        self.store.max_batch()
    }

    async fn find_many(
        &self,
        digests: &[Digest],
    ) -> Result<Vec<Result<Option<KeyRecord>, StoreError>>, StoreError> {
        struct UnderWay<'a>(&'a AtomicU64);
        impl Drop for UnderWay<'_> {
            fn drop(&mut self) {
                self.0.fetch_sub(1, Relaxed);
            }
        }
        let Lookups {
            under_way,
            most_at_once,
            total,
        } = &*self.lookups;
        most_at_once.fetch_max(under_way.fetch_add(1, Relaxed) + 1, Relaxed);
        total.fetch_add(1, Relaxed);
        let _counted = UnderWay(under_way);
        self.store.find_many(digests).await
    }
}

/// Sends `valid` keys, or else unknown ones. An unknown key is generated either way, so that both
/// kinds of traffic cost the sender the same.
async fn traffic(verifier: Verifier, valid: Option<Arc<[Secret]>>) {
    let mut ticks = tokio::time::interval(Duration::from_millis(1));
    loop {
        ticks.tick().await;
        for _ in 0..REQUESTS_PER_TICK {
            let unknown = Secret::generate(&KeyPrefix::KEY).expect("a key");
            let key = valid
                .as_ref()
                .and_then(|keys| fastrand::choice(keys.iter()))
                .unwrap_or(&unknown);
            tokio::spawn(
                verifier.verify(Attempt::new(key.expose()).address(IpAddr::from([192, 0, 2, 1]))),
            );
        }
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let lookups = Arc::new(Lookups::default());
    let (url, mut secrets) = common::populate(&folder, 20_000).await?;
    let store = SqlStore::connect(&url).await?;
    let wardkey = Wardkey::builder()
        .source(Counted {
            store: store.clone(),
            lookups: lookups.clone(),
        })
        .store(store)
        .build()
        .await?;
    let verifier = wardkey.verifier();
    let mut uncached = secrets.split_off(10_000);
    let cached = Arc::<[Secret]>::from(secrets);
    for key in cached.iter() {
        verifier.verify(Attempt::new(key.expose())).await?;
    }
    // From a task, so that the time includes waiting for a thread that the flood keeps busy.
    let time = async |key: &Secret| {
        let start = Instant::now();
        let verifier = verifier.clone();
        let key = key.clone();
        let admitted = tokio::spawn(async move {
            verifier
                .verify(Attempt::new(key.expose()).address(IpAddr::from([192, 0, 2, 2])))
                .await
                .is_ok()
        });
        Timed {
            admitted: admitted.await.unwrap_or(false),
            micros: start.elapsed().as_secs_f64() * 1e6,
        }
    };
    let mut micros_under_valid = Vec::new();
    let mut micros_under_flood = Vec::new();
    let mut newcomers = Vec::new();
    for round in 0..12 {
        let is_flood = round % 2 == 1;
        let samples = if is_flood {
            &mut micros_under_flood
        } else {
            &mut micros_under_valid
        };
        let start = Instant::now();
        let lookups_before = lookups.total.load(Relaxed);
        let background = tokio::spawn(traffic(
            verifier.clone(),
            (!is_flood).then(|| cached.clone()),
        ));
        while start.elapsed() < ROUND {
            // This thread is no worker, and its sleep is not in step with the traffic's ticks.
            std::thread::sleep(Duration::from_micros(fastrand::u64(500..2500)));
            samples.push(time(&cached[fastrand::usize(..cached.len())]).await.micros);
            if is_flood && fastrand::u8(..20) == 0 {
                newcomers.push(time(&uncached.pop().ok_or("no key is left")?).await);
            }
        }
        background.abort();
        if is_flood {
            let rate = (lookups.total.load(Relaxed) - lookups_before) / ROUND.as_secs();
            let resident = memory("self", "RssAnon").unwrap_or(0) >> 20;
            println!(
                "flood: {rate} lookups a second, at most {} at once; {resident} MiB resident",
                lookups.most_at_once.load(Relaxed)
            );
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
    }
    let waits: Vec<f64> = newcomers.iter().map(|timed| timed.micros).collect();
    println!(
        "uncached keys from another address: {} of {} admitted, median {:.0} µs",
        newcomers.iter().filter(|timed| timed.admitted).count(),
        newcomers.len(),
        median(&waits)
    );
    let valid = median(&micros_under_valid);
    let flood = median(&micros_under_flood);
    at_most(
        &format!("cached key, flood {flood:.1} / valid traffic {valid:.1} µs"),
        flood / valid,
        2.0,
    );
    Ok(())
}
