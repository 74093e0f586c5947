//! A revoke that three server processes confirm, against a plain committed UPDATE.

use std::process::Command;
use std::time::{Duration, Instant};

use sqlx::{Connection, PgConnection};
use wardkey::{NewKey, Wardkey};
use wardkey_harness::bench::{at_most, median, quantile};
use wardkey_harness::{Client, Postgres, Process};

const REVOKES: usize = 1000;
/// Lets the nodes and the database finish with one measurement before the next.
const REST: Duration = Duration::from_millis(3);

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let postgres = Postgres::start();
    let wardkey = Wardkey::connect(postgres.url()).await?;
    let nodes = [(); 3].map(|()| {
        let mut serve = Command::new(env!("CARGO_BIN_EXE_wardkey"));
        let mut process = Process::spawn(serve.args([
            "serve",
            "--listen",
            "127.0.0.1:0",
            "--database",
            &postgres.url(),
        ]));
        (Client::new(process.word_after("listening on")), process)
    });
    postgres.sql(
        "CREATE TABLE plain (id BIGINT PRIMARY KEY, revoked BOOLEAN); INSERT INTO plain \
     SELECT generate_series(0, 999)",
    );
    let mut connection = PgConnection::connect(&postgres.url()).await?;

    let mut keys = Vec::new();
    for _ in 0..REVOKES {
        let issued = wardkey.keys().create(NewKey::new("ada", "laptop")).await?;
        for (node, _process) in &nodes {
            node.bearer(issued.secret().expose())
                .get("/v1/whoami")
                .expect(200);
        }
        keys.push(issued);
    }
    let mut updates = Vec::new();
    let mut revokes = Vec::new();
    for (row, issued) in (0_i64..).zip(&keys) {
        tokio::time::sleep(REST).await;
        let start = Instant::now();
        sqlx::query("UPDATE plain SET revoked = TRUE WHERE id = $1")
            .bind(row)
            .execute(&mut connection)
            .await?;
        updates.push(start.elapsed().as_secs_f64() * 1e3);

        tokio::time::sleep(REST).await;
        let start = Instant::now();
        assert!(
            wardkey
                .keys()
                .revoke(issued.id())
                .await?
                .propagation()
                .confirmed
        );
        revokes.push(start.elapsed().as_secs_f64() * 1e3);
    }
    for (name, millis) in [("UPDATE", &updates), ("confirmed revoke", &revokes)] {
        println!(
            "{name}: p50 {:.2} ms, p99 {:.2} ms",
            median(millis),
            quantile(millis, 0.99)
        );
    }
    at_most("revoke / UPDATE", median(&revokes) / median(&updates), 5.0);
    Ok(())
}
