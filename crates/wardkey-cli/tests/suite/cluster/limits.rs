//! What the nodes count together.

use std::time::{SystemTime, UNIX_EPOCH};

use hmac::{Hmac, KeyInit, Mac};
use serde_json::json;
use sha2::{Digest, Sha256};
use wardkey_harness::{Postgres, Redis, Signal, eventually};

use super::{Cluster, LONG_TIMEOUTS};
use crate::support::Key;

impl Cluster {
    fn with_redis(postgres: &Postgres, redis: &Redis, settings: &str) -> Self {
        let settings = format!(
            "{LONG_TIMEOUTS}\nredis.url = '{}'\nredis.timeout = '5s'\n{settings}",
            redis.url()
        );
        Self::start(&postgres.url(), &postgres.url(), &settings)
    }

    /// Sends `each` requests on each of four connections to each node, and counts those admitted.
    fn race(&self, key: &str, each: usize) -> usize {
        std::thread::scope(|scope| {
            let clients = self
                .nodes
                .iter()
                .cycle()
                .take(12)
                .map(|node| node.client.bearer(key));
            let run = |client: wardkey_harness::Client| {
                let statuses = (0..each)
                    .map_while(|_| client.send("GET", "/v1/whoami", "").ok())
                    .map(|reply| reply.status);
                statuses
                    .inspect(|status| assert!([200, 429].contains(status), "{status}"))
                    .filter(|status| *status == 200)
                    .count()
            };
            let threads: Vec<_> = clients
                .map(|client| scope.spawn(move || run(client)))
                .collect();
            threads
                .into_iter()
                .map(|thread| thread.join().unwrap())
                .sum()
        })
    }

    fn wait_for_redis(&self) {
        let key = self.site.key("--rate-limit 1000000/hour").secret;
        for node in &self.nodes {
            eventually("Redis", || {
                node.whoami(&key);
                node.client
                    .get("/metrics")
                    .text
                    .contains("wardkey_shared_limits_up 1")
                    .then_some(())
            });
        }
    }
}

#[test]
#[ignore = "needs PostgreSQL and Redis"]
fn a_limit_is_shared_and_service_outlasts_redis() {
    let (postgres, mut redis) = (Postgres::start(), Redis::start());
    let mut cluster = Cluster::with_redis(&postgres, &redis, "");
    assert_eq!(cluster.race(&cluster.site.key("").secret, 2), 24);
    assert_eq!(redis.ask("DBSIZE"), "0");
    let Key { id, secret: key } = cluster.site.key("--rate-limit 100/hour");
    assert_eq!(cluster.race(&key, 25), 100);

    redis.process.stop(Signal::KILL);
    assert_eq!(
        cluster.race(&cluster.site.key("--rate-limit 10/hour").secret, 5),
        30
    );
    assert!(
        cluster.nodes[0]
            .process
            .output()
            .contains("this node limits alone")
    );
    assert!(
        cluster.nodes[0]
            .client
            .get("/metrics")
            .text
            .contains("wardkey_shared_limits_up 0")
    );

    let _redis = Redis::start_on(redis.port);
    cluster.wait_for_redis();
    assert_eq!(
        cluster.race(&cluster.site.key("--rate-limit 10/hour").secret, 5),
        10
    );

    cluster
        .nodes
        .iter_mut()
        .for_each(|node| assert!(node.process.stop(Signal::TERM).success()));
    assert_eq!(
        cluster.site.json(&format!("key usage {id}"))["totals"],
        json!({ "ok": 100, "rate_limited": 200 })
    );
}

#[test]
#[ignore = "needs PostgreSQL and Redis"]
fn signed_requests_cannot_be_replayed_elsewhere_and_an_outage_can_refuse() {
    let (postgres, mut redis) = (Postgres::start(), Redis::start());
    let cluster = Cluster::with_redis(
        &postgres,
        &redis,
        "redis.outage = 'refuse'\nsigning.clients.bff.secret_env = 'SECRET'",
    );
    let key = cluster.site.key("--rate-limit 10/hour").secret;
    let (body, now) = (
        json!({ "key": key }),
        SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap()
            .as_secs(),
    );
    let message = format!(
        "POST\n/v1/verify\n{now}\n1\n{}",
        hex::encode(Sha256::digest(body.to_string()))
    );
    let signature = Hmac::<Sha256>::new_from_slice(b"sixteen-bytes-or-more")
        .unwrap()
        .chain_update(message)
        .finalize();
    let signature = hex::encode(signature.into_bytes());
    let statuses = cluster.nodes.iter().map(|node| {
        let client = node
            .client
            .header("x-wardkey-client", "bff")
            .header("x-wardkey-request-id", "1");
        let client = client
            .header("x-wardkey-timestamp", &now.to_string())
            .header("x-wardkey-signature", &signature);
        client.post("/v1/verify", body.clone()).status
    });
    assert_eq!(statuses.collect::<Vec<_>>(), [200, 401, 401]);

    redis.process.stop(Signal::KILL);
    assert_eq!(
        [&key, &cluster.admin_key].map(|key| cluster.nodes[0].whoami(key)),
        [503, 200]
    );
}

#[test]
#[ignore = "needs PostgreSQL"]
fn three_nodes_spend_a_quota_exactly_and_never_more_when_one_is_killed() {
    let postgres = Postgres::start();
    let cluster = Cluster::start(&postgres.url(), &postgres.url(), LONG_TIMEOUTS);
    let key = cluster.site.key("--quota 1000/total").secret;
    // A block that one node was left with comes back at its next flush.
    let mut admitted = cluster.race(&key, 200);
    eventually("the last units", || {
        admitted += cluster.race(&key, 5);
        (admitted >= 1000).then_some(())
    });
    assert_eq!(admitted + cluster.race(&key, 5), 1000);

    let Key { id, secret: key } = cluster.site.key("--quota 1000/total");
    let admitted = std::thread::scope(|scope| {
        let race = scope.spawn(|| cluster.race(&key, 200));
        let remaining =
            || cluster.admin().get(&format!("/v1/keys/{id}")).json["quotaRemaining"].as_u64();
        eventually("the midpoint", || remaining().filter(|units| *units < 600));
        cluster.nodes[2].process.signal(Signal::KILL);
        race.join().unwrap()
    });
    assert!((800..=1000).contains(&admitted), "{admitted}");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_parents_revocation_reaches_its_thousand_children_on_every_node() {
    let postgres = Postgres::start();
    let cluster = Cluster::start(&postgres.url(), &postgres.url(), LONG_TIMEOUTS);
    let Key { id, secret: key } = cluster.site.key("--scope wardkey:delegate");
    let mint = |node: &crate::support::Server| {
        let child = crate::support::text(
            &node
                .client
                .bearer(&key)
                .post("/v1/delegate", json!({ "ttlSeconds": 3600 }))
                .expect(201)["key"],
        );
        assert_eq!(node.whoami(&child), 200);
        child
    };
    let children: Vec<String> = cluster.nodes.iter().cycle().take(1000).map(mint).collect();
    assert_eq!(
        cluster.admin().delete(&format!("/v1/keys/{id}")).json["propagation"]["confirmed"],
        true
    );
    assert_eq!(postgres.sql("SELECT count(*) FROM wardkey_changes"), "1");
    assert!(
        cluster
            .nodes
            .iter()
            .cycle()
            .zip(&children)
            .all(|(node, child)| node.whoami(child) == 401)
    );
}
