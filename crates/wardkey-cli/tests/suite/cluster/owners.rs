//! An owner's limits, which all their keys share on every node.

use serde_json::json;
use wardkey_harness::{Postgres, Redis, eventually};

use super::limits::{count_admitted, start_with_redis};
use super::{Cluster, LONG_TIMEOUTS};
use crate::support::text;

fn create_keys(cluster: &Cluster, owner: &str) -> Vec<String> {
    let limit = json!([{ "limit": 100_000, "windowSeconds": 3600 }]);
    let new = json!({ "owner": owner, "name": "key", "rateLimits": limit });
    let create = |_| text(&cluster.admin().post("/v1/keys", new.clone()).expect(201)["key"]);
    (0..20).map(create).collect()
}

/// Sends `each` requests with each key, spread over the nodes, and counts those admitted.
fn race(cluster: &Cluster, keys: &[String], each: usize) -> usize {
    std::thread::scope(|scope| {
        let mut threads = Vec::new();
        for (node, key) in cluster.nodes.iter().cycle().zip(keys) {
            let client = node.client.bearer(key);
            threads.push(scope.spawn(move || count_admitted(&client, each)));
        }
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap())
            .sum()
    })
}

#[test]
#[ignore = "needs PostgreSQL"]
fn three_nodes_share_an_owners_quota_exactly_and_follow_a_plan_edit() {
    let postgres = Postgres::start();
    let cluster = Cluster::start(&postgres.url(), &postgres.url(), LONG_TIMEOUTS);
    let keys = create_keys(&cluster, "grace");
    cluster.site.json("plan create pro --quota 1000/total");
    cluster.site.json("owner update grace --plan pro");

    // A block that one node was left with comes back at its next flush.
    let mut admitted = race(&cluster, &keys, 100);
    eventually("the last units", || {
        admitted += race(&cluster, &keys, 2);
        (admitted >= 1000).then_some(())
    });
    assert_eq!(admitted + race(&cluster, &keys, 2), 1000);

    assert_plan_edit_is_one_entry_that_every_node_applies(&cluster, &postgres, &keys);
}

fn assert_plan_edit_is_one_entry_that_every_node_applies(
    cluster: &Cluster,
    postgres: &Postgres,
    keys: &[String],
) {
    postgres.sql(
        "INSERT INTO wardkey_owners (id, created_at) SELECT 'o' || n, 0 FROM generate_series(1, 100000) n;
         INSERT INTO wardkey_owner_limits (owner_id, counter, plan, rate_limits)
         SELECT id, 'owner:' || left(encode(sha256(id::bytea), 'hex'), 32), 'pro', '[]'
         FROM wardkey_owners WHERE created_at = 0",
    );
    let entries = || -> u64 {
        postgres
            .sql("SELECT head FROM wardkey_log")
            .parse()
            .unwrap()
    };
    let misses = || -> Vec<String> {
        let of_node = |node: &crate::support::Server| {
            let metrics = node.client.get("/metrics").text;
            let mut lines = metrics.lines();
            lines
                .find(|line| line.starts_with("wardkey_cache_misses_total"))
                .unwrap()
                .to_owned()
        };
        cluster.nodes.iter().map(of_node).collect()
    };
    let (entries_before, misses_before) = (entries(), misses());

    for (flag, admitted) in [("--no-quota", 40), ("--quota 5/total", 0)] {
        let edit = cluster.site.json(&format!("plan update pro {flag}"));
        assert_eq!(edit["propagation"]["confirmed"], true);
        assert_eq!(race(cluster, keys, 2), admitted, "{flag}");
    }
    assert_eq!((entries(), misses()), (entries_before + 2, misses_before));
}

#[test]
#[ignore = "needs PostgreSQL and Redis"]
fn an_owners_rate_limit_is_exact_with_one_redis_or_a_cluster() {
    let (alone, shards) = (Redis::start(), Redis::start_cluster());
    for redis in [&alone, &shards[0]] {
        let postgres = Postgres::start();
        let cluster = start_with_redis(&postgres, redis, "redis.outage = 'refuse'");
        let keys = create_keys(&cluster, "grace");
        cluster
            .site
            .json("owner update grace --rate-limit 100/hour");
        assert_eq!(race(&cluster, &keys, 15), 100);

        // The refusals have cost the keys nothing.
        let spent_by = |key: &String| {
            let limits = cluster.nodes[0]
                .client
                .bearer(key)
                .get("/v1/limits")
                .expect(200);
            100_000
                - limits["levels"][0]["rateLimits"][0]["remaining"]
                    .as_u64()
                    .unwrap()
        };
        assert_eq!(keys.iter().map(spent_by).sum::<u64>(), 100);
    }
}
