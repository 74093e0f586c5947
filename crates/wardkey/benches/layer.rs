//! What authentication adds to an axum Router: the usual hand-written stack, and Wardkey.

mod common;

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Router;
use axum::extract::{Request, State};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::Response;
use http::StatusCode;
use http::header::AUTHORIZATION;
use sha2::{Digest, Sha256};
use tollgate_auth::{CredentialVerifier, HmacRegistry};
use tower_governor::governor::GovernorConfigBuilder;
use tower_governor::key_extractor::KeyExtractor;
use tower_governor::{GovernorError, GovernorLayer};
use wardkey::{Attempt, Jwt, Secret, Wardkey};
use wardkey_harness::bench::{at_least, at_most, interleave};

use crate::common::drive::{bare, bearers, on_threads, warm};

const KEYS: usize = 100_000;
const ROUNDS: usize = 75;
const REQUESTS_PER_ROUND: usize = 20_000;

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
        key.map(|key| key.id)
            .ok_or(GovernorError::UnableToExtractKey)
    }
}

async fn usual_check(
    State(cache): State<UsualCache>,
    mut request: Request,
    next: Next,
) -> Result<Response, StatusCode> {
    let header = request
        .headers()
        .get(AUTHORIZATION)
        .and_then(|value| value.to_str().ok());
    let key = header
        .and_then(|value| value.strip_prefix("Bearer "))
        .ok_or(StatusCode::UNAUTHORIZED)?;
    let record = cache
        .get(&hex::encode(Sha256::digest(key)))
        .ok_or(StatusCode::UNAUTHORIZED)?;
    request.extensions_mut().insert(record);
    Ok(next.run(request).await)
}

fn usual(secrets: &[Secret]) -> Router {
    let cache = UsualCache::builder()
        .max_capacity(250_000)
        .time_to_live(Duration::from_secs(3600))
        .build();
    for (id, secret) in (0..).zip(secrets) {
        cache.insert(
            hex::encode(Sha256::digest(secret.expose())),
            Arc::new(UsualKey { id }),
        );
    }
    let mut limit = GovernorConfigBuilder::default().key_extractor(ByKeyId);
    let limit = limit
        .per_nanosecond(60)
        .burst_size(1_000_000_000)
        .finish()
        .expect("a limit");
    bare()
        .layer(GovernorLayer::new(limit))
        .layer(from_fn_with_state(cache, usual_check))
}

/// Compares Wardkey's whole decision with only the digest check of tollgate-auth.
fn compare_decisions(wardkey: &Wardkey, secrets: &[Secret]) {
    let registry = HmacRegistry::new(&[7; 32]);
    registry.install_credentials(secrets.iter().map(|secret| secret.expose().as_bytes()));
    for secrets in [&secrets[..1], secrets] {
        let ns = interleave(2, ROUNDS, |which| {
            let pick = |_| {
                secrets[fastrand::usize(..secrets.len())]
                    .expose()
                    .to_owned()
            };
            let keys: Vec<String> = (0..REQUESTS_PER_ROUND).map(pick).collect();
            let start = Instant::now();
            let passed = match which {
                0 => keys
                    .iter()
                    .filter(|key| registry.verify(key.as_bytes()).is_some())
                    .count(),
                _ => keys
                    .iter()
                    .filter(|key| {
                        matches!(
                            wardkey.verifier().verify(Attempt::new(key)).now(),
                            Ok(Ok(_))
                        )
                    })
                    .count(),
            };
            assert_eq!(passed, keys.len());
            start.elapsed().as_secs_f64() * 1e9 / keys.len() as f64
        });
        let [tollgate, ours] = ns.try_into().expect("a time for each");
        let count = secrets.len();
        at_most(
            &format!("{count} keys: decision {ours:.0} / tollgate-auth {tollgate:.0} ns"),
            ours / tollgate,
            1.0,
        );
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let runtime = tokio::runtime::Runtime::new()?;
    let folder = tempfile::tempdir()?;
    let (url, secrets) = runtime.block_on(common::populate(&folder, KEYS))?;
    let wardkey = runtime.block_on(Wardkey::connect(&url))?;
    let jwt = Jwt::builder("https://id.example.com", "api")
        .hs256_secret([7; 32])
        .build()?;
    let dual = runtime.block_on(Wardkey::builder().database(&url).authenticator(jwt).build())?;
    let keys = bearers(&secrets);
    let ours = bare().layer(wardkey.layer());
    let dual = bare().layer(dual.layer());
    let floor = bare().layer(axum::Extension(0_usize));
    // `with_state` finishes the routes once, as `axum::serve` does.
    let apps = [bare(), usual(&secrets), ours, dual, floor].map(|app| app.with_state(()));
    for app in &apps {
        runtime.block_on(warm(app, &keys));
    }
    for (keys, threads) in [
        (&keys[..1], 1),
        (&keys[..], 1),
        (&keys[..1], 2),
        (&keys[..], 2),
    ] {
        let ns = interleave(apps.len(), ROUNDS, |app| {
            on_threads(
                runtime.handle(),
                threads,
                &apps[app],
                keys,
                REQUESTS_PER_ROUND,
            )
        });
        let ns: [f64; 5] = ns.try_into().expect("a time for each app");
        let [baseline, ..] = ns;
        let [_, usual, ours, dual, floor] = ns.map(|time| time - baseline);
        println!(
            "{} keys, {threads} threads: bare {baseline:.0} ns; usual adds {usual:.0}; Wardkey \
             adds {ours:.0}",
            keys.len()
        );
        let target = if keys.len() == 1 { 3.0 } else { 3.3 };
        at_least("  usual / Wardkey", usual / ours, target);
        println!("  with JWTs accepted too, Wardkey adds {dual:.0} ns");
        println!("  a layer that only inserts an extension adds {floor:.0} ns");
    }
    compare_decisions(&wardkey, &secrets);
    runtime.block_on(wardkey.shutdown());
    Ok(())
}
