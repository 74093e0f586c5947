//! Throughput over loopback with 100,000 keys: bare axum, Wardkey, and a PostgreSQL query and
//! update for each request.

mod common;

use axum::extract::{Request, State};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::Response;
use http::StatusCode;
use http::header::AUTHORIZATION;
use sqlx::PgPool;
use wardkey::{Digest, Wardkey};
use wardkey_harness::bench::{at_least, interleave};
use wardkey_harness::{Postgres, Wrk};

use crate::common::drive::{bare, bearers, warm};

async fn ask_postgres(
    State(pool): State<PgPool>,
    request: Request,
    next: Next,
) -> Result<Response, StatusCode> {
    let key = request
        .headers()
        .get(AUTHORIZATION)
        .and_then(|value| value.as_bytes().strip_prefix(b"Bearer "));
    let digest = Digest::of(key.ok_or(StatusCode::UNAUTHORIZED)?);
    let find = sqlx::query_scalar("SELECT id FROM keys WHERE digest = $1").bind(digest.as_bytes());
    let id: i64 = find
        .fetch_one(&pool)
        .await
        .map_err(|_| StatusCode::UNAUTHORIZED)?;
    let count =
        sqlx::query("UPDATE keys SET uses = uses + 1, last_used = now() WHERE id = $1").bind(id);
    count
        .execute(&pool)
        .await
        .map_err(|_| StatusCode::SERVICE_UNAVAILABLE)?;
    Ok(next.run(request).await)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // One worker, since wrk needs a core too.
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .enable_all()
        .build()?;
    let folder = tempfile::tempdir()?;
    let postgres = Postgres::start();
    postgres.sql(
        "CREATE TABLE keys (id BIGSERIAL PRIMARY KEY, digest BYTEA UNIQUE, uses BIGINT \
     DEFAULT 0, last_used TIMESTAMPTZ)",
    );
    let (url, secrets) = runtime.block_on(common::populate(&folder, 100_000))?;
    let urls = runtime.block_on(async {
        let pool = sqlx::postgres::PgPoolOptions::new()
            .max_connections(16)
            .test_before_acquire(false)
            .connect(&postgres.url())
            .await?;
        let digests: Vec<Vec<u8>> = secrets
            .iter()
            .map(|secret| secret.digest().as_bytes().to_vec())
            .collect();
        sqlx::query("INSERT INTO keys (digest) SELECT unnest($1)")
            .bind(digests)
            .execute(&pool)
            .await?;
        let ours = bare().layer(Wardkey::connect(url).await?.layer());
        warm(&ours.clone().with_state(()), &bearers(&secrets)).await;
        let mut urls = Vec::new();
        for app in [
            bare(),
            ours,
            bare().layer(from_fn_with_state(pool, ask_postgres)),
        ] {
            let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
            urls.push(format!("http://{}/", listener.local_addr()?));
            tokio::spawn(axum::serve(listener, app).into_future());
        }
        Ok::<_, Box<dyn std::error::Error>>(urls)
    })?;
    let wrk = Wrk::with_keys(secrets.iter().map(|secret| secret.expose()));
    let rates = interleave(3, 15, |which| wrk.run(&urls[which], 2));
    let [unchecked, ours, queried] = rates.try_into().expect("a rate for each app");
    println!("requests a second: bare {unchecked:.0}, Wardkey {ours:.0}, PostgreSQL {queried:.0}");
    at_least("Wardkey / bare", ours / unchecked, 0.9);
    at_least("Wardkey / PostgreSQL", ours / queried, 15.0);
    Ok(())
}
