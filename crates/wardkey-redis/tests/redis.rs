//! The script and the connection, against a real Redis.
#![allow(clippy::unwrap_used)]

use std::time::Duration;

use futures_util::future::join_all;
use wardkey_core::store::{Charge, SharedLimits};
use wardkey_core::{Digest, RateLimit};
use wardkey_harness::{Redis, Signal};
use wardkey_redis::RedisLimits;

fn with_long_timeout(redis: &Redis) -> RedisLimits {
    RedisLimits::new(&redis.url())
        .unwrap()
        .timeout(Duration::from_secs(30))
}

async fn charge(shared: &RedisLimits, limits: &str) -> Charge {
    let limits: Vec<RateLimit> = limits
        .split(' ')
        .map(|limit| limit.parse().unwrap())
        .collect();
    shared
        .charge(&"key_1".parse().unwrap(), &limits)
        .await
        .unwrap()
}

#[tokio::test]
#[ignore = "needs Redis"]
async fn parallel_requests_from_two_nodes_spend_exactly_the_limit() {
    let redis = Redis::start();
    let nodes = [with_long_timeout(&redis), with_long_timeout(&redis)];
    let charges = join_all((0..50).map(|n| charge(&nodes[n % 2], "5/hour"))).await;
    let mut left: Vec<u32> = charges
        .iter()
        .filter(|charge| charge.admitted)
        .map(|charge| charge.remaining)
        .collect();
    left.sort_unstable();
    assert_eq!(left, [0, 1, 2, 3, 4]);
    assert!(
        charges
            .iter()
            .all(|charge| (3500..=3600).contains(&charge.resets_in.as_secs()))
    );
}

/// Spends a daily limit of three, after a tighter limit has refused two requests.
async fn spend_three(shared: &RedisLimits) -> Charge {
    for (request, expected) in [true, true, false, false].into_iter().enumerate() {
        let admitted = charge(shared, "3/day 2/hour").await.admitted;
        assert_eq!(admitted, expected, "request {request}");
    }
    charge(shared, "3/day").await
}

#[tokio::test]
#[ignore = "needs Redis"]
async fn a_refusal_by_one_limit_costs_no_other() {
    let redis = Redis::start();
    let third = spend_three(&with_long_timeout(&redis)).await;
    assert!(third.admitted);
    assert_eq!(third.remaining, 0);
}

#[tokio::test]
#[ignore = "needs Redis"]
async fn editing_a_limit_refills_nothing() {
    let redis = Redis::start();
    let shared = with_long_timeout(&redis);
    spend_three(&shared).await;
    assert!(!charge(&shared, "3/2h").await.admitted);
    assert!(charge(&shared, "4/2h").await.admitted);
}

/// Redis's clock cannot be faked, so this waits.
#[tokio::test]
#[ignore = "needs Redis"]
async fn the_stated_wait_is_long_enough() {
    let redis = Redis::start();
    let shared = with_long_timeout(&redis);
    let mut last = charge(&shared, "2/s").await;
    while last.admitted {
        last = charge(&shared, "2/s").await;
    }
    tokio::time::sleep(last.resets_in).await;
    assert!(charge(&shared, "2/s").await.admitted);
}

#[tokio::test]
#[ignore = "needs Redis"]
async fn a_silent_redis_is_an_error_and_is_used_again_when_it_answers() {
    let redis = Redis::start();
    let shared = RedisLimits::new(&redis.url()).unwrap();
    let is_first = async |id| {
        shared
            .is_first(&Digest::of(id), Duration::from_secs(600))
            .await
    };
    assert!(
        with_long_timeout(&redis)
            .is_first(&Digest::of("a"), Duration::from_secs(600))
            .await
            .unwrap()
    );
    redis.process.signal(Signal::STOP);
    assert!(
        is_first("b")
            .await
            .unwrap_err()
            .to_string()
            .contains("within 250ms")
    );
    redis.process.signal(Signal::CONT);
    for _ in 0..600 {
        if let Ok(first) = is_first("a").await {
            assert!(!first);
            return;
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    panic!("it never reconnected");
}

#[test]
fn a_bad_url_is_not_repeated() {
    assert!(
        !RedisLimits::new("http://:hunter2@host")
            .unwrap_err()
            .to_string()
            .contains("hunter2")
    );
}
