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

/// Each millisecond, whatever the answers.
const REQUESTS_PER_TICK: usize = 50;
const ROUND: Duration = Duration::from_secs(3);

/// The store, with its lookups counted: those under way, the most at once, and all.
struct Counted(SqlStore, Arc<[AtomicU64; 3]>);

#[async_trait]
impl KeySource for Counted {
    async fn find(&self, digest: &Digest) -> Result<Option<KeyRecord>, StoreError> {
        struct UnderWay<'a>(&'a AtomicU64);
        impl Drop for UnderWay<'_> {
            fn drop(&mut self) {
                self.0.fetch_sub(1, Relaxed);
            }
        }
        let [now, most, all] = &*self.1;
        most.fetch_max(now.fetch_add(1, Relaxed) + 1, Relaxed);
        all.fetch_add(1, Relaxed);
        let _counted = UnderWay(now);
        self.0.find(digest).await
    }
}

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
    let (folder, counts) = (tempfile::tempdir()?, Arc::<[AtomicU64; 3]>::default());
    let (url, mut secrets) = common::populate(&folder, 20_000).await?;
    let store = SqlStore::connect(&url).await?;
    let wardkey = Wardkey::builder()
        .source(Counted(store.clone(), counts.clone()))
        .store(store)
        .build()
        .await?;
    let (verifier, mut uncached, cached) = (
        wardkey.verifier(),
        secrets.split_off(10_000),
        Arc::<[Secret]>::from(secrets),
    );
    for key in cached.iter() {
        verifier.verify(Attempt::new(key.expose())).await?;
    }
    // From a task, so that the time includes waiting for a thread that the flood keeps busy.
    let time = async |key: &Secret| {
        let (start, verifier, key) = (Instant::now(), verifier.clone(), key.clone());
        let admitted = tokio::spawn(async move {
            verifier
                .verify(Attempt::new(key.expose()).address(IpAddr::from([192, 0, 2, 2])))
                .await
                .is_ok()
        });
        (
            admitted.await.unwrap_or(false),
            start.elapsed().as_secs_f64() * 1e6,
        )
    };
    let (mut micros, mut newcomers) = ([Vec::new(), Vec::new()], Vec::new());
    for round in 0..12 {
        let (is_flood, start, lookups) = (round % 2 == 1, Instant::now(), counts[2].load(Relaxed));
        let background = tokio::spawn(traffic(
            verifier.clone(),
            (!is_flood).then(|| cached.clone()),
        ));
        while start.elapsed() < ROUND {
            // This thread is no worker, and its sleep is not in step with the traffic's ticks.
            std::thread::sleep(Duration::from_micros(fastrand::u64(500..2500)));
            micros[round % 2].push(time(&cached[fastrand::usize(..cached.len())]).await.1);
            if is_flood && fastrand::u8(..20) == 0 {
                newcomers.push(time(&uncached.pop().ok_or("no key is left")?).await);
            }
        }
        background.abort();
        if is_flood {
            let (rate, resident) = (
                (counts[2].load(Relaxed) - lookups) / ROUND.as_secs(),
                memory("self", "RssAnon").unwrap_or(0) >> 20,
            );
            println!(
                "flood: {rate} lookups a second, at most {} at once; {resident} MiB resident",
                counts[1].load(Relaxed)
            );
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
    }
    let (admitted, waits): (Vec<bool>, Vec<f64>) = newcomers.into_iter().unzip();
    println!(
        "uncached keys from another address: {} of {} admitted, median {:.0} µs",
        admitted.iter().filter(|it| **it).count(),
        admitted.len(),
        median(&waits)
    );
    let [valid, flood] = micros.map(|micros| median(&micros));
    at_most(
        &format!("cached key, flood {flood:.1} / valid traffic {valid:.1} µs"),
        flood / valid,
        2.0,
    );
    Ok(())
}
