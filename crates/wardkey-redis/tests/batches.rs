//! Requests that share a call of the script, and the form in which counters are stored.
#![allow(clippy::unwrap_used)]

use std::process::Command;
use std::time::Duration;

use futures_util::future::join_all;
use wardkey_core::store::{SharedLevel, SharedLimits};
use wardkey_core::{KeyId, Level, OwnerId, RateLimit};
use wardkey_harness::{Redis, Signal, eventually, free_port, program};
use wardkey_redis::RedisLimits;

/// A request by a key with these limits, whose owner has a limit of 60 a day.
struct Request {
    key: KeyId,
    owner: OwnerId,
    limits: Vec<RateLimit>,
}

impl Request {
    fn new(key: usize, limits: &str) -> Self {
        Self {
            key: format!("key_{key}").parse().unwrap(),
            owner: format!("owner-{}", key % 3).parse().unwrap(),
            limits: Vec::from_iter(limits.split(' ').map(|limit| limit.parse().unwrap())),
        }
    }

    /// The level that the answer is about, whether it admits, its limit and what remains.
    async fn charge(&self, node: &RedisLimits) -> (usize, bool, u32, u32) {
        let owner = Level::Owner.counter(&self.owner);
        let of_owner = ["60/day".parse().unwrap()];
        let levels = [
            SharedLevel::new(&self.key, &self.limits),
            SharedLevel::new(&owner, &of_owner),
        ];
        let (level, charge) = node.charge_levels(&self.owner, &levels).await.unwrap();
        (level, charge.admitted, charge.limit, charge.remaining)
    }
}

async fn connected(url: &str, prefix: &str) -> RedisLimits {
    let node = RedisLimits::new(url).unwrap().prefix(prefix);
    let node = node.timeout(Duration::from_secs(30));
    node.check().await.unwrap();
    node
}

/// How many script calls Redis has run since the last time that this was asked.
fn take_calls(redis: &Redis) -> usize {
    let stats = redis.ask("INFO commandstats");
    redis.ask("CONFIG RESETSTAT");
    let (_, rest) = stats.split_once("cmdstat_evalsha:calls=").unwrap();
    rest.split(',').next().unwrap().parse().unwrap()
}

/// Charges ten keys at once, and returns what each has left of 5.
async fn charge_ten(node: &RedisLimits) -> Vec<u32> {
    let limits = ["5/hour".parse().unwrap()];
    let charge = async |number| {
        let key = format!("key_{number}").parse().unwrap();
        node.charge(&key, &limits).await.unwrap().remaining
    };
    join_all((0..10).map(charge)).await
}

#[tokio::test]
#[ignore = "needs Redis"]
async fn requests_that_share_a_call_get_the_answers_that_they_would_alone() {
    let redis = Redis::start();
    let mut random = fastrand::Rng::with_seed(1);
    let limits = [
        "5/hour",
        "30/day 20/hour",
        "25/day 22/day",
        "1000000000/hour",
    ];
    let request = |_| {
        let key = random.usize(..12);
        Request::new(key, limits[key % limits.len()])
    };
    let requests: Vec<Request> = (0..300).map(request).collect();

    let alone = connected(&redis.url(), "alone:").await;
    let mut expected = Vec::new();
    for request in &requests {
        expected.push(request.charge(&alone).await);
    }
    for refusing in [0, 1] {
        let mut decisions = expected
            .iter()
            .map(|(level, admitted, ..)| (*level, *admitted));
        assert!(
            decisions.any(|decision| decision == (refusing, false)),
            "level {refusing}"
        );
    }

    let together = connected(&redis.url(), "together:").await;
    take_calls(&redis);
    let mut answers = Vec::new();
    for requests in requests.chunks(30) {
        answers.extend(join_all(requests.iter().map(|request| request.charge(&together))).await);
    }
    assert_eq!(answers, expected);
    assert_eq!(take_calls(&redis), 10);
}

#[tokio::test]
#[ignore = "needs Redis"]
async fn a_call_takes_a_bounded_number_of_requests() {
    let redis = Redis::start();
    let node = connected(&redis.url(), "wardkey:").await;
    take_calls(&redis);
    let request = Request::new(0, "1000/hour");
    let answers = join_all((0..1000).map(|_| request.charge(&node))).await;
    assert_eq!(answers.iter().filter(|answer| answer.1).count(), 60);
    assert!((8..100).contains(&take_calls(&redis)));
}

#[tokio::test]
#[ignore = "needs Redis"]
async fn every_request_of_a_call_hears_that_redis_is_silent() {
    let redis = Redis::start();
    let node = connected(&redis.url(), "wardkey:").await;
    let node = node.timeout(Duration::from_millis(50));
    redis.process.signal(Signal::STOP);
    let (key, limits) = ("key".parse().unwrap(), ["5/hour".parse().unwrap()]);
    for answer in join_all((0..5).map(|_| node.charge(&key, &limits))).await {
        assert_eq!(
            answer.unwrap_err().to_string(),
            "Redis: no answer within 50ms"
        );
    }
}

/// A proxy would send a whole call to the shard of its first key.
#[tokio::test]
#[ignore = "needs Redis"]
async fn a_server_that_may_be_a_proxy_gets_one_call_for_each_request() {
    let redis = Redis::start_with("rename-command CLUSTER \"\"");
    let node = connected(&redis.url(), "wardkey:").await;
    take_calls(&redis);
    assert_eq!(charge_ten(&node).await, [4; 10]);
    assert_eq!(take_calls(&redis), 10);
}

#[tokio::test]
#[ignore = "needs Redis"]
async fn a_cluster_of_one_shard_that_hides_its_slots_counts_each_request_once() {
    let redis = Redis::start_with(&format!(
        "cluster-enabled yes\ncluster-port {}\nuser node on >hunter2 ~* +@all -cluster",
        free_port()
    ));
    redis.ask("CLUSTER ADDSLOTSRANGE 0 16383");
    eventually("the cluster to form", || {
        redis.ask("CLUSTER INFO").contains("state:ok").then_some(())
    });
    let url = redis.url().replace("//", "//node:hunter2@");
    let node = connected(&url, "wardkey:").await;
    assert_eq!(charge_ten(&node).await, [4; 10]);
    assert_eq!(charge_ten(&node).await, [3; 10]);
}

#[tokio::test]
#[ignore = "needs Redis"]
async fn a_counter_is_shared_with_nodes_that_write_short_messagepack() {
    let redis = Redis::start();
    // As 0.1.0 does, this reads the first two fields of a window, and writes only those.
    let add_two = || {
        let script = "
            local window = cmsgpack.unpack(redis.call('GET', KEYS[1]))[1]
            local newest = window[2][#window[2]]
            newest[2] = newest[2] + 2
            table.insert(window[2], 1, { 1, 100 })
            redis.call('SET', KEYS[1], cmsgpack.pack({ { window[1], window[2] } }))
            return newest[2]";
        let arguments = [
            "-u",
            &redis.url(),
            "EVAL",
            script,
            "1",
            "wardkey:limit:key_0",
        ];
        let output = Command::new(program("redis-cli")).args(arguments).output();
        String::from_utf8(output.unwrap().stdout).unwrap()
    };
    let node = connected(&redis.url(), "wardkey:").await;
    let request = Request::new(0, "5/day");
    assert_eq!(request.charge(&node).await, (0, true, 5, 4));
    assert_eq!(add_two().trim(), "3");
    assert_eq!(request.charge(&node).await, (0, true, 5, 1));
}
