//! What the nodes count together.
//!
//! A cluster is slow to start, so a test runs several named checks on one.

use std::time::UNIX_EPOCH;

use hmac::{Hmac, KeyInit, Mac};
use serde_json::json;
use sha2::{Digest, Sha256};
use wardkey_harness::{Client, Postgres, Redis, Signal, eventually};

use super::{ADMIN_NODE, Cluster, FAULTY_NODE, LONG_TIMEOUTS};
use crate::support::{Key, Server, text};

pub(super) fn start_with_redis(postgres: &Postgres, redis: &Redis, settings: &str) -> Cluster {
    let settings = format!(
        "{LONG_TIMEOUTS}\nredis.url = '{}'\nredis.timeout = '5s'\n{settings}",
        redis.url()
    );
    Cluster::start(&postgres.url(), &postgres.url(), &settings)
}

/// Sends `each` requests on each of four connections to each node, and counts those admitted.
fn race(cluster: &Cluster, key: &str, each: usize) -> usize {
    std::thread::scope(|scope| {
        let mut threads = Vec::new();
        for node in cluster.nodes.iter().cycle().take(12) {
            let client = node.client.bearer(key);
            threads.push(scope.spawn(move || count_admitted(&client, each)));
        }
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap())
            .sum()
    })
}

/// Sends `requests` requests, or fewer if the node goes away.
pub(super) fn count_admitted(client: &Client, requests: usize) -> usize {
    let mut admitted = 0;
    for _ in 0..requests {
        let Ok(reply) = client.send("GET", "/v1/whoami", "") else {
            break;
        };
        assert!([200, 429].contains(&reply.status), "{}", reply.status);
        if reply.status == 200 {
            admitted += 1;
        }
    }
    admitted
}

fn wait_for_redis(cluster: &Cluster) {
    let key = cluster.site.key("--rate-limit 1000000/hour").secret;
    for node in &cluster.nodes {
        eventually("Redis", || {
            node.whoami(&key);
            let metrics = node.client.get("/metrics").text;
            metrics.contains("wardkey_shared_limits_up 1").then_some(())
        });
    }
}

#[test]
#[ignore = "needs PostgreSQL and Redis"]
fn a_limit_is_shared_and_service_outlasts_redis() {
    let postgres = Postgres::start();
    let mut redis = Redis::start();
    let mut cluster = start_with_redis(&postgres, &redis, "");
    assert_key_without_a_limit_leaves_redis_empty(&cluster, &redis);
    let Key { id, secret } = cluster.site.key("--rate-limit 100/hour");
    assert_eq!(race(&cluster, &secret, 25), 100);

    redis.process.stop(Signal::KILL);
    assert_each_node_limits_alone_and_says_so(&cluster);

    let _redis = Redis::start_on(redis.port);
    wait_for_redis(&cluster);
    let key = cluster.site.key("--rate-limit 10/hour").secret;
    assert_eq!(race(&cluster, &key, 5), 10);

    for node in &mut cluster.nodes {
        assert!(node.process.stop(Signal::TERM).success());
    }
    assert_eq!(
        cluster.site.json(&format!("key usage {id}"))["totals"],
        json!({ "ok": 100, "rate_limited": 200 })
    );
}

fn assert_key_without_a_limit_leaves_redis_empty(cluster: &Cluster, redis: &Redis) {
    assert_eq!(race(cluster, &cluster.site.key("").secret, 2), 24);
    assert_eq!(redis.ask("DBSIZE"), "0");
}

fn assert_each_node_limits_alone_and_says_so(cluster: &Cluster) {
    let key = cluster.site.key("--rate-limit 10/hour").secret;
    assert_eq!(race(cluster, &key, 5), 30);
    let node = &cluster.nodes[ADMIN_NODE];
    assert!(node.process.output().contains("this node limits alone"));
    let metrics = node.client.get("/metrics").text;
    assert!(metrics.contains("wardkey_shared_limits_up 0"));
}

#[test]
#[ignore = "needs PostgreSQL and Redis"]
fn signed_requests_cannot_be_replayed_elsewhere_and_an_outage_can_refuse() {
    let postgres = Postgres::start();
    let mut redis = Redis::start();
    let settings = "redis.outage = 'refuse'\nsigning.clients.bff.secret_env = 'SECRET'";
    let cluster = start_with_redis(&postgres, &redis, settings);
    let limited_key = cluster.site.key("--rate-limit 10/hour").secret;
    assert_only_the_first_node_accepts_a_signed_request(&cluster, &limited_key);

    redis.process.stop(Signal::KILL);
    assert_only_a_key_with_a_limit_is_refused(&cluster, &limited_key);
}

fn assert_only_the_first_node_accepts_a_signed_request(cluster: &Cluster, key: &str) {
    let body = json!({ "key": key });
    let now = UNIX_EPOCH.elapsed().unwrap().as_secs();
    let body_hash = hex::encode(Sha256::digest(body.to_string()));
    let mac = Hmac::<Sha256>::new_from_slice(b"sixteen-bytes-or-more")
        .unwrap()
        .chain_update(format!("POST\n/v1/verify\n{now}\n1\n{body_hash}"));
    let signature = hex::encode(mac.finalize().into_bytes());
    let statuses = cluster.nodes.iter().map(|node| {
        node.client
            .header("x-wardkey-client", "bff")
            .header("x-wardkey-request-id", "1")
            .header("x-wardkey-timestamp", &now.to_string())
            .header("x-wardkey-signature", &signature)
            .post("/v1/verify", body.clone())
            .status
    });
    assert_eq!(statuses.collect::<Vec<_>>(), [200, 401, 401]);
}

fn assert_only_a_key_with_a_limit_is_refused(cluster: &Cluster, limited_key: &str) {
    let node = &cluster.nodes[ADMIN_NODE];
    assert_eq!(node.whoami(limited_key), 503);
    assert_eq!(node.whoami(&cluster.admin_key), 200);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn three_nodes_spend_a_quota_exactly_and_never_more_when_one_is_killed() {
    let postgres = Postgres::start();
    let cluster = Cluster::start(&postgres.url(), &postgres.url(), LONG_TIMEOUTS);
    assert_quota_is_spent_exactly(&cluster);
    assert_killing_a_node_does_not_overspend(&cluster);
}

fn assert_quota_is_spent_exactly(cluster: &Cluster) {
    let key = cluster.site.key("--quota 1000/total").secret;
    // A block that one node was left with comes back at its next flush.
    let mut admitted = race(cluster, &key, 200);
    eventually("the last units", || {
        admitted += race(cluster, &key, 5);
        (admitted >= 1000).then_some(())
    });
    assert_eq!(admitted + race(cluster, &key, 5), 1000);
}

fn assert_killing_a_node_does_not_overspend(cluster: &Cluster) {
    let Key { id, secret } = cluster.site.key("--quota 1000/total");
    let admitted = std::thread::scope(|scope| {
        let racing = scope.spawn(|| race(cluster, &secret, 200));
        let remaining =
            || cluster.admin().get(&format!("/v1/keys/{id}")).json["quotaRemaining"].as_u64();
        eventually("the midpoint", || remaining().filter(|units| *units < 600));
        cluster.nodes[FAULTY_NODE].process.signal(Signal::KILL);
        racing.join().unwrap()
    });
    assert!((800..=1000).contains(&admitted), "{admitted}");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_parents_revocation_reaches_its_thousand_children_on_every_node() {
    let postgres = Postgres::start();
    let cluster = Cluster::start(&postgres.url(), &postgres.url(), LONG_TIMEOUTS);
    let parent = cluster.site.key("--scope wardkey:delegate");
    let delegate_on = |node: &Server| {
        let reply = node
            .client
            .bearer(&parent.secret)
            .post("/v1/delegate", json!({ "ttlSeconds": 3600 }));
        let child = text(&reply.expect(201)["key"]);
        assert_eq!(node.whoami(&child), 200);
        child
    };
    let nodes = cluster.nodes.iter().cycle().take(1000);
    let children: Vec<String> = nodes.clone().map(delegate_on).collect();

    let revoked = cluster.admin().delete(&format!("/v1/keys/{}", parent.id));
    assert_eq!(revoked.json["propagation"]["confirmed"], true);
    assert_eq!(postgres.sql("SELECT count(*) FROM wardkey_changes"), "1");
    for (number, (node, child)) in nodes.zip(&children).enumerate() {
        assert_eq!(node.whoami(child), 401, "child {number}");
    }
}
