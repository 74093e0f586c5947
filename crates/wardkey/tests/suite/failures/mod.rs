//! Nodes on real databases that are far away, locked, stopped, failed over and restored.

mod failover;
mod import;
mod locks;
mod restore;

use std::time::{Duration, Instant};

use sqlx::{AssertSqlSafe, Connection, PgConnection};
use wardkey::*;
use wardkey_harness::{Link, Postgres};

use crate::support::*;

const ROUND_TRIP: Duration = Duration::from_millis(2);
/// A node's pool, and its one connection for `LISTEN`.
const MOST_CONNECTIONS: usize = 13;

/// A PostgreSQL behind a relay that adds latency.
struct FarDatabase {
    postgres: Postgres,
    link: Link,
}

impl FarDatabase {
    fn start() -> Self {
        let postgres = Postgres::start();
        let link = Link::with_round_trip(postgres.port, ROUND_TRIP);
        Self { postgres, link }
    }

    fn url(&self) -> String {
        Postgres::url_at(self.link.port)
    }

    /// Runs `statements` in a transaction of another application, which lasts until it is dropped.
    async fn hold(&self, statements: &str) -> PgConnection {
        let mut other = PgConnection::connect(&self.postgres.url()).await.unwrap();
        let statements = AssertSqlSafe(format!("BEGIN; {statements}"));
        sqlx::raw_sql(statements).execute(&mut other).await.unwrap();
        other
    }
}

/// A node that holds its lease, and writes usage only when it is told to.
async fn start_node(builder: Builder) -> Wardkey {
    let builder = builder.usage_interval(DAY).confirm_timeout(MINUTE);
    let node = builder.build().await.unwrap();
    node.verifier().sync().await.unwrap();
    node
}

async fn node_on(url: &str) -> Wardkey {
    start_node(Wardkey::builder().database(url)).await
}

async fn create(node: &Wardkey, new: NewKey) -> IssuedKey {
    node.keys().create(new).await.unwrap()
}

async fn verify(node: &Wardkey, key: &IssuedKey) -> Result<Principal, Code> {
    match node
        .verifier()
        .verify(Attempt::new(key.secret().expose()))
        .await
    {
        Ok(admission) => Ok(admission.principal().clone()),
        Err(rejection) => Err(rejection.code()),
    }
}

/// Asks until the node gives an answer other than 503.
async fn decide(node: &Wardkey, key: &IssuedKey) -> Result<(), Code> {
    eventually("a decision", async || {
        Some(verify(node, key).await.map(drop)).filter(|answer| *answer != Err(Code::Unavailable))
    })
    .await
}

/// Revokes the key as soon as the database allows, and checks that every node has confirmed.
async fn revoke(node: &Wardkey, key: &IssuedKey) {
    let revoked = eventually("a revoke", async || node.keys().revoke(key.id()).await.ok()).await;
    assert!(revoked.propagation().confirmed);
}

/// Uses the key until its quota is spent, and returns how many requests were admitted.
async fn spend_all(node: &Wardkey, key: &IssuedKey) -> u64 {
    let mut admitted = 0;
    while decide(node, key).await.is_ok() {
        admitted += 1;
    }
    admitted
}

async fn spend(node: &Wardkey, key: &IssuedKey, requests: u64) {
    for _ in 0..requests {
        assert_eq!(decide(node, key).await, Ok(()));
    }
}

/// How many connections Wardkey has open, as the server counts them.
fn connections(postgres: &Postgres) -> usize {
    let count = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'wardkey'";
    postgres.sql(count).parse().unwrap()
}

/// Polls until `ready` gives a value. For events in a database, which no fake clock reaches.
async fn eventually<T>(what: &str, mut ready: impl AsyncFnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + MINUTE;
    loop {
        if let Some(value) = ready().await {
            return value;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}
