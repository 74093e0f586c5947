//! Ten minutes of traffic while keys are made, rotated and revoked: is memory flat, and usage
//! exact?

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use wardkey::{Attempt, KeyPrefix, NewKey, Secret, UsageQuery, Wardkey};
use wardkey_harness::bench::{at_most, memory};

const LIVE_KEYS: usize = 2000;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let url = format!("sqlite://{}/soak.db", folder.path().display());
    // A cache that the churn fills within the first minutes, so that eviction is tested too.
    let wardkey = Wardkey::builder()
        .database(&url)
        .cache_capacity(5000)
        .build()
        .await?;
    let keys = wardkey.keys();
    let start = Instant::now();
    let admits = async |secret: &Secret| {
        wardkey
            .verifier()
            .verify(Attempt::new(secret.expose()))
            .await
            .is_ok()
    };
    let mut live = VecDeque::new();
    let mut made = 0;
    let mut admitted = 0;
    let mut mebibytes_by_minute = BTreeMap::new();
    for minute in 1..=10 {
        while start.elapsed() < Duration::from_secs(60 * minute) {
            let mut new =
                NewKey::new(format!("owner-{}", made % 100), "soak").rate_limit("1000000/10s");
            if made % 20 == 0 {
                new = new.quota("1000000000/total");
            }
            live.push_back(keys.create(new).await?);
            made += 1;
            if made % 3 == 0 {
                let chosen = fastrand::usize(..live.len());
                live[chosen] = keys
                    .rotate(live[chosen].id(), Duration::ZERO)
                    .await?
                    .into_inner();
            }
            if live.len() > LIVE_KEYS
                && let Some(oldest) = live.pop_front()
            {
                assert!(keys.revoke(oldest.id()).await?.propagation().confirmed);
                assert!(!admits(oldest.secret()).await);
            }
            for _ in 0..1000 {
                assert!(admits(live[fastrand::usize(..live.len())].secret()).await);
                admitted += 1;
            }
            assert!(!admits(&Secret::generate(&KeyPrefix::KEY)?).await);
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        let mebibytes = memory("self", "RssAnon").unwrap_or(0) as f64 / f64::from(1 << 20);
        mebibytes_by_minute.insert(minute, mebibytes);
        println!(
            "minute {minute}: {mebibytes:.1} MiB, {made} keys made, {admitted} requests admitted"
        );
    }
    wardkey.shutdown().await;
    let per_key: i64 = sqlx::query_scalar("SELECT sum(admitted) FROM wardkey_usage_totals")
        .fetch_one(&sqlx::SqlitePool::connect(&url).await?)
        .await?;
    let in_all = wardkey
        .manager()
        .traffic(UsageQuery::default())
        .await?
        .totals["ok"];
    assert_eq!((per_key.unsigned_abs(), in_all), (admitted, admitted));
    println!("usage is exact");
    at_most(
        "memory, minute 10 / minute 5",
        mebibytes_by_minute[&10] / mebibytes_by_minute[&5],
        1.1,
    );
    Ok(())
}
