//! What authentication adds to an axum Router: the usual hand-written stack, and Wardkey.

mod common;

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Router;
use axum::body::Body;
use axum::extract::{Request, State};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::Response;
use axum::routing::get;
use http::header::AUTHORIZATION;
use http::{HeaderValue, StatusCode};
use sha2::{Digest, Sha256};
use tokio::runtime::Handle;
use tower::Service;
use tower_governor::governor::GovernorConfigBuilder;
use tower_governor::key_extractor::KeyExtractor;
use tower_governor::{GovernorError, GovernorLayer};
use wardkey::{Jwt, Secret, Wardkey};
use wardkey_harness::bench::{at_most, interleave};

const KEYS: usize = 100_000;
const ROUNDS: usize = 31;
const REQUESTS_PER_ROUND: usize = 50_000;
/// Requests are built this many at a time, outside the timing, so that they stay in the CPU's cache.
const BATCH: usize = 100;

type UsualCache = moka::sync::Cache<String, Arc<UsualKey>>;

struct UsualKey {
    id: u64,
}

#[derive(Clone)]
struct ByKeyId;

impl KeyExtractor for ByKeyId {
    type Key = u64;

    fn extract<T>(&self, request: &http::Request<T>) -> Result<u64, GovernorError> {
        let key = request.extensions().get::<Arc<UsualKey>>();
        key.map(|key| key.id).ok_or(GovernorError::UnableToExtractKey)
    }
}

async fn usual_check(
    State(cache): State<UsualCache>,
    mut request: Request,
    next: Next,
) -> Result<Response, StatusCode> {
    let header = request.headers().get(AUTHORIZATION).and_then(|value| value.to_str().ok());
    let key =
        header.and_then(|value| value.strip_prefix("Bearer ")).ok_or(StatusCode::UNAUTHORIZED)?;
    let record = cache.get(&hex::encode(Sha256::digest(key))).ok_or(StatusCode::UNAUTHORIZED)?;
    request.extensions_mut().insert(record);
    Ok(next.run(request).await)
}

fn bare() -> Router {
    Router::new().route("/", get(|| async { "ok" }))
}

fn usual(secrets: &[Secret]) -> Router {
    let cache =
        UsualCache::builder().max_capacity(250_000).time_to_live(Duration::from_secs(3600)).build();
    for (id, secret) in (0..).zip(secrets) {
        cache.insert(hex::encode(Sha256::digest(secret.expose())), Arc::new(UsualKey { id }));
    }
    let mut limit = GovernorConfigBuilder::default().key_extractor(ByKeyId);
    let limit = limit.per_nanosecond(60).burst_size(1_000_000_000).finish().expect("a limit");
    bare().layer(GovernorLayer::new(limit)).layer(from_fn_with_state(cache, usual_check))
}

/// Nanoseconds per request, for `count` requests with keys in random order.
async fn drive(mut app: Router, keys: &[HeaderValue], count: usize) -> f64 {
    let (mut spent, mut batch) = (Duration::ZERO, Vec::with_capacity(BATCH));
    for _ in 0..count / BATCH {
        batch.extend((0..BATCH).map(|_| request(&keys[fastrand::usize(..keys.len())])));
        let start = Instant::now();
        for request in batch.drain(..) {
            let Ok(response) = app.call(request).await;
            assert_eq!(response.status(), StatusCode::OK);
        }
        spent += start.elapsed();
    }
    spent.as_secs_f64() * 1e9 / count as f64
}

fn request(key: &HeaderValue) -> Request {
    let mut request = Request::new(Body::empty());
    // A copy, as off the wire; a clone would share one reference count between threads.
    let copy = HeaderValue::from_bytes(key.as_bytes()).expect("a header");
    request.headers_mut().insert(AUTHORIZATION, copy);
    request
}

fn on_threads(runtime: &Handle, threads: usize, app: &Router, keys: &[HeaderValue]) -> f64 {
    std::thread::scope(|scope| {
        let run =
            |_| scope.spawn(|| runtime.block_on(drive(app.clone(), keys, REQUESTS_PER_ROUND)));
        let running: Vec<_> = (0..threads).map(run).collect();
        running.into_iter().map(|thread| thread.join().expect("a figure")).sum::<f64>()
            / threads as f64
    })
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (runtime, folder) = (tokio::runtime::Runtime::new()?, tempfile::tempdir()?);
    let (url, secrets) = runtime.block_on(common::populate(&folder, KEYS))?;
    let wardkey = runtime.block_on(Wardkey::connect(&url))?;
    let jwt = Jwt::builder("https://id.example.com", "api").hs256_secret([7; 32]).build()?;
    let dual = runtime.block_on(Wardkey::builder().database(&url).authenticator(jwt).build())?;
    let keys = secrets.iter().map(|secret| format!("Bearer {}", secret.expose()).try_into());
    let keys = keys.collect::<Result<Vec<HeaderValue>, _>>()?;
    // `with_state` finishes the routes once, as `axum::serve` does.
    let apps = [bare(), usual(&secrets), bare().layer(wardkey.layer()), bare().layer(dual.layer())]
        .map(|app| app.with_state(()));
    for app in &apps {
        for key in &keys {
            let Ok(response) = runtime.block_on(app.clone().call(request(key)));
            assert_eq!(response.status(), StatusCode::OK);
        }
    }
    for (keys, threads) in [(&keys[..1], 1), (&keys[..], 1), (&keys[..1], 2), (&keys[..], 2)] {
        let ns = interleave(apps.len(), ROUNDS, |app| {
            on_threads(runtime.handle(), threads, &apps[app], keys)
        });
        let (usual, ours) = (ns[1] - ns[0], ns[2] - ns[0]);
        println!(
            "{} keys, {threads} threads: bare {:.0} ns; usual adds {usual:.0}; Wardkey adds {ours:.0}",
            keys.len(),
            ns[0]
        );
        at_most("  Wardkey / usual", ours / usual, 0.25);
        println!("  with JWTs accepted too, Wardkey adds {:.0} ns", ns[3] - ns[0]);
    }
    runtime.block_on(wardkey.shutdown());
    Ok(())
}
