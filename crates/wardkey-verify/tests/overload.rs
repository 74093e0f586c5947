//! A node that is offered more uncached keys than its source can look up, on tokio's fake clock.
#![allow(clippy::unwrap_used)]

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};
use wardkey_core::store::{KeySource, StoreError};
use wardkey_core::{Code, Digest, KeyFormat, KeyRecord, Rejection, async_trait};
use wardkey_verify::{Attempt, Settings, Verifier};

/// Has every key, and takes `latency` for each call.
struct SlowSource {
    latency: Duration,
    calls: AtomicUsize,
}

fn record(digest: &Digest) -> KeyRecord {
    let id = u64::from_le_bytes(*digest.as_bytes().first_chunk().unwrap());
    KeyRecord::new(
        *digest,
        id.to_string().parse().unwrap(),
        "ada".parse().unwrap(),
    )
}

#[async_trait]
impl KeySource for SlowSource {
    async fn find(&self, digest: &Digest) -> Result<Option<KeyRecord>, StoreError> {
        self.calls.fetch_add(1, SeqCst);
        sleep(self.latency).await;
        Ok(Some(record(digest)))
    }
}

/// A source that takes as long for ten keys as for one.
struct BatchingSource(Duration);

#[async_trait]
impl KeySource for BatchingSource {
    async fn find(&self, _: &Digest) -> Result<Option<KeyRecord>, StoreError> {
        Err(StoreError::message("the verifier asks only for batches"))
    }

    fn max_batch(&self) -> usize {
        10
    }

    async fn find_many(
        &self,
        digests: &[Digest],
    ) -> Result<Vec<Result<Option<KeyRecord>, StoreError>>, StoreError> {
        assert!(digests.len() <= self.max_batch());
        sleep(self.0).await;
        Ok(digests
            .iter()
            .map(|digest| Ok(Some(record(digest))))
            .collect())
    }
}

fn node(source: Arc<dyn KeySource>) -> Verifier {
    let mut settings = Settings::default();
    settings.key_formats = vec![KeyFormat::new("key-", 5..=20)];
    Verifier::builder(source)
        .settings(settings)
        .build()
        .unwrap()
}

fn slow_source(latency: Duration) -> Arc<SlowSource> {
    Arc::new(SlowSource {
        latency,
        calls: AtomicUsize::new(0),
    })
}

/// Verifies the key with this number, and says how long that took.
fn verify(
    node: &Verifier,
    number: u64,
) -> impl Future<Output = (Result<(), Rejection>, Duration)> + use<> {
    let start = Instant::now();
    let verdict = node.verify(Attempt::new(&format!("key-{number}")));
    async move { (verdict.await.map(drop), start.elapsed()) }
}

/// Offers new keys at a steady rate for 20 seconds. Returns the admissions a second, and how long
/// each refusal took.
async fn offer(node: &Verifier, per_second: u64) -> (u64, Vec<Duration>) {
    const SECONDS: u64 = 20;
    let start = Instant::now();
    let mut requests = JoinSet::new();
    for number in 0..per_second * SECONDS {
        tokio::time::sleep_until(start + Duration::from_millis(number * 1000 / per_second)).await;
        requests.spawn(verify(node, number));
    }
    let mut admitted = 0;
    let mut refusals = Vec::new();
    for (result, took) in requests.join_all().await {
        match result {
            Ok(()) => admitted += 1,
            Err(rejection) => {
                assert_eq!(rejection.code(), Code::Unavailable);
                refusals.push(took);
            }
        }
    }
    (admitted / SECONDS, refusals)
}

/// Checks that a node serves `capacity` keys a second however many are offered, and refuses the
/// rest at once.
async fn assert_sheds_load(source: impl Fn() -> Arc<dyn KeySource>, capacity: u64) {
    let (admitted, refusals) = offer(&node(source()), capacity / 2).await;
    assert_eq!((admitted, refusals.len()), (capacity / 2, 0));
    for times in [2, 10] {
        let (admitted, refusals) = offer(&node(source()), capacity * times).await;
        assert!(admitted * 100 >= capacity * 95, "{times} times: {admitted}");
        let slow = refusals.iter().filter(|took| !took.is_zero()).count();
        assert!(slow * 100 < refusals.len(), "{times} times: {slow} slow");
    }
}

#[tokio::test(start_paused = true)]
async fn a_node_serves_what_it_can_and_refuses_the_rest_at_once() {
    // One address gets three lookups at a time.
    assert_sheds_load(|| slow_source(Duration::from_millis(30)), 100).await;
}

#[tokio::test(start_paused = true)]
async fn keys_that_wait_together_are_looked_up_together() {
    assert_sheds_load(|| Arc::new(BatchingSource(Duration::from_millis(100))), 300).await;
}

#[tokio::test(start_paused = true)]
async fn a_lookup_that_outlasts_its_request_is_cached() {
    let source = slow_source(Duration::from_millis(1500));
    let node = node(source.clone());
    let mut requests = JoinSet::new();
    for number in 0..3 {
        requests.spawn(verify(&node, number));
    }
    tokio::task::yield_now().await;
    let (late, took) = verify(&node, 3).await;
    assert_eq!(late.unwrap_err().code(), Code::Unavailable);
    assert_eq!(took, Duration::from_secs(2));

    sleep(Duration::from_secs(2)).await;
    assert!(verify(&node, 3).await.0.is_ok());
    assert_eq!(source.calls.load(SeqCst), 4);
}
