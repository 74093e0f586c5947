//! Throughput over loopback with 100,000 keys: bare axum, Wardkey, and a PostgreSQL query and
//! update for each request.

mod common;

use std::process::Command;

use axum::extract::{Request, State};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::Response;
use http::StatusCode;
use http::header::AUTHORIZATION;
use sqlx::PgPool;
use wardkey::{Digest, Secret, Wardkey};
use wardkey_harness::bench::at_least;
use wardkey_harness::{Load, Postgres, Process, Wrk, compare};

use crate::common::drive::bare;

type Error = Box<dyn std::error::Error>;

/// Set in the processes that this program starts as servers: `bare`, or a database's URL.
const SERVE: &str = "LOOPBACK_SERVE";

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

/// Serves with no check, with the Layer over SQLite, or with queries to PostgreSQL.
async fn serve(check: &str) -> Result<(), Error> {
    let app = match check {
        "bare" => bare(),
        url if url.starts_with("sqlite:") => bare().layer(Wardkey::connect(url).await?.layer()),
        url => {
            let pool = sqlx::postgres::PgPoolOptions::new()
                .max_connections(16)
                .test_before_acquire(false);
            bare().layer(from_fn_with_state(pool.connect(url).await?, ask_postgres))
        }
    };
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    println!("listening on http://{}/", listener.local_addr()?);
    Ok(tokio::spawn(axum::serve(listener, app).into_future()).await??)
}

async fn fill_postgres(postgres: &Postgres, secrets: &[Secret]) -> Result<(), Error> {
    postgres.sql(
        "CREATE TABLE keys (id BIGSERIAL PRIMARY KEY, digest BYTEA UNIQUE, \
         uses BIGINT DEFAULT 0, last_used TIMESTAMPTZ)",
    );
    let digests: Vec<Vec<u8>> = secrets
        .iter()
        .map(|secret| secret.digest().as_bytes().to_vec())
        .collect();
    sqlx::query("INSERT INTO keys (digest) SELECT unnest($1)")
        .bind(digests)
        .execute(&PgPool::connect(&postgres.url()).await?)
        .await?;
    Ok(())
}

fn main() -> Result<(), Error> {
    // One worker, since wrk needs a core too.
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .enable_all()
        .build()?;
    if let Ok(check) = std::env::var(SERVE) {
        return runtime.block_on(serve(&check));
    }
    let folder = tempfile::tempdir()?;
    let postgres = Postgres::start();
    let (sqlite, secrets) = runtime.block_on(common::populate(&folder, 100_000))?;
    runtime.block_on(fill_postgres(&postgres, &secrets))?;

    // Each server is a process of its own, so that its work in the background counts against it.
    let program = std::env::current_exe()?;
    let servers = ["bare", &sqlite, &postgres.url()].map(|check| {
        let mut process = Process::spawn(Command::new(&program).env(SERVE, check));
        (process.word_after("listening on"), process)
    });
    let wrk = Wrk::with_keys(secrets.iter().map(|secret| secret.expose()));
    let [unchecked, ours, queried] = servers.each_ref().map(|(url, process)| Load {
        wrk: &wrk,
        url: url.clone(),
        processes: vec![process],
    });
    let [unchecked, checked] = compare([unchecked, ours.clone()], 15);
    checked.at_least("Wardkey / bare", unchecked, 0.9);

    // PostgreSQL's own time is spread over its processes, so only throughput is compared.
    let [checked, queried] = compare([ours, queried], 3);
    let ratio = checked.per_second / queried.per_second;
    at_least("Wardkey / PostgreSQL, requests a second", ratio, 15.0);
    Ok(())
}
