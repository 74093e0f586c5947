//! Sends requests to a Router, with no network.

use std::time::{Duration, Instant};

use axum::Router;
use axum::body::Body;
use axum::extract::Request;
use axum::routing::get;
use http::header::AUTHORIZATION;
use http::{HeaderValue, StatusCode};
use tokio::runtime::Handle;
use tower::Service;
use wardkey::{Rejection, Secret};

/// Requests are built this many at a time, outside the timing, so that they stay in the CPU's
/// cache.
const BATCH: usize = 100;

pub(crate) fn bare() -> Router {
    Router::new().route("/", get(|| async { "ok" }))
}

pub(crate) fn bearers(secrets: &[Secret]) -> Vec<HeaderValue> {
    secrets
        .iter()
        .map(|secret| {
            format!("Bearer {}", secret.expose())
                .try_into()
                .expect("a header")
        })
        .collect()
}

/// Sends each key once, so that all are cached.
pub(crate) async fn warm(app: &Router, keys: &[HeaderValue]) {
    for keys in keys.chunks(16) {
        let calls = keys.iter().map(|key| app.clone().call(request(key)));
        for response in futures_util::future::join_all(calls).await {
            let Ok(response) = response;
            assert_eq!(
                response.status(),
                StatusCode::OK,
                "{:?}",
                response.extensions().get::<Rejection>()
            );
        }
    }
}

/// Nanoseconds per request, for `count` requests with keys in random order.
pub(crate) async fn drive(mut app: Router, keys: &[HeaderValue], count: usize) -> f64 {
    let mut spent = Duration::ZERO;
    let mut batch = Vec::with_capacity(BATCH);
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

/// Nanoseconds per request, as the mean of `threads` threads that run at once.
pub(crate) fn on_threads(
    runtime: &Handle,
    threads: usize,
    app: &Router,
    keys: &[HeaderValue],
    count: usize,
) -> f64 {
    std::thread::scope(|scope| {
        let run = |_| scope.spawn(|| runtime.block_on(drive(app.clone(), keys, count)));
        let running: Vec<_> = (0..threads).map(run).collect();
        running
            .into_iter()
            .map(|thread| thread.join().expect("a figure"))
            .sum::<f64>()
            / threads as f64
    })
}

fn request(key: &HeaderValue) -> Request {
    let mut request = Request::new(Body::empty());
    // A copy, as off the wire; a clone would share one reference count between threads.
    let copy = HeaderValue::from_bytes(key.as_bytes()).expect("a header");
    request.headers_mut().insert(AUTHORIZATION, copy);
    request
}
