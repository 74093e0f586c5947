//! Redis as it is run: with idle timeouts, passwords, TLS, slow links, shards and sentinels.
#![allow(clippy::unwrap_used)]

use std::time::{Duration, Instant};

use wardkey_core::Level;
use wardkey_core::store::{SharedLevel, SharedLimits, StoreError};
use wardkey_harness::{Certificate, Link, Redis, Signal, eventually};
use wardkey_redis::RedisLimits;

fn patient(url: &str) -> RedisLimits {
    RedisLimits::new(url)
        .unwrap()
        .timeout(Duration::from_secs(5))
}

/// Whether a request by `key` is within its limit of two an hour.
async fn try_charge(node: &RedisLimits, key: &str) -> Result<bool, StoreError> {
    let limits = ["2/hour".parse().unwrap()];
    Ok(node.charge(&key.parse().unwrap(), &limits).await?.admitted)
}

async fn charge(node: &RedisLimits, key: &str) -> bool {
    try_charge(node, key).await.unwrap()
}

/// Charges as soon as the node has recovered.
async fn charge_after_outage(node: &RedisLimits, key: &str) -> bool {
    let deadline = Instant::now() + Duration::from_secs(60);
    loop {
        match try_charge(node, key).await {
            Ok(admitted) => return admitted,
            Err(error) => assert!(Instant::now() < deadline, "{error}"),
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis"]
async fn a_connection_that_redis_closed_for_being_idle_is_no_outage() {
    let redis = Redis::start_with("timeout 1");
    let node = patient(&redis.url());
    for expected in [true, true, false] {
        assert_eq!(charge(&node, "key").await, expected);
        eventually("Redis to close it", || {
            redis
                .ask("INFO clients")
                .contains("connected_clients:1\r")
                .then_some(())
        });
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis"]
async fn an_idle_connection_that_a_firewall_forgot_is_no_outage() {
    let redis = Redis::start();
    let link = Link::to(redis.port);
    let node = patient(&format!("redis://127.0.0.1:{}", link.port)).timeout(Duration::from_secs(1));
    node.check().await.unwrap();
    link.set_dropping(true);
    link.set_dropping(false);
    // The link's own threads and the connection's idle time are on the real clock.
    tokio::time::sleep(Duration::from_secs(5)).await;
    assert!(charge(&node, "key").await);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis"]
async fn connecting_may_take_longer_than_a_request_waits() {
    let redis = Redis::start_with("requirepass hunter2");
    let link = Link::with_round_trip(redis.port, Duration::from_millis(140));
    let node = RedisLimits::new(&format!("redis://:hunter2@127.0.0.1:{}", link.port)).unwrap();
    assert!(charge_after_outage(&node, "key").await);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis"]
async fn a_check_names_each_setting_that_cannot_work() {
    let redis = Redis::start_with(
        "user no-time on >hunter2 ~* +@all -time
         user no-set on >hunter2 ~* +@all -set
         user other-keys on >hunter2 ~other:* +@all
         user least on >hunter2 ~wardkey:* +evalsha +script|load +time +get +set",
    );
    let as_user = |user: &str| patient(&redis.url().replace("//", &format!("//{user}@")));
    for (user, cause) in [
        ("least:wrong", "password"),
        ("no-time:hunter2", "time"),
        ("no-set:hunter2", "set"),
        ("other-keys:hunter2", "keys"),
    ] {
        let error = as_user(user)
            .check()
            .await
            .unwrap_err()
            .to_string()
            .to_lowercase();
        assert!(
            error.contains(cause) && !error.contains("hunter2"),
            "{user}: {error}"
        );
    }
    as_user("least:hunter2").check().await.unwrap();
    assert_eq!(redis.ask("DBSIZE"), "0");
    assert!(charge(&as_user("least:hunter2"), "key").await);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis"]
async fn a_private_authority_is_trusted_only_when_it_is_given() {
    let certificate = Certificate::for_loopback();
    let (_redis, url) = Redis::start_with_tls(&certificate);
    let other = patient(&url)
        .ca_pem(Certificate::for_loopback().pem)
        .unwrap();
    for untrusting in [patient(&url), other] {
        let error = untrusting.check().await.unwrap_err().to_string();
        assert!(error.contains("certificate"), "{error}");
    }
    assert!(charge(&patient(&url).ca_pem(certificate.pem).unwrap(), "key").await);
    assert!(tokio_rustls::rustls::crypto::CryptoProvider::get_default().is_none());
}

#[test]
fn an_authority_that_cannot_be_used_is_refused() {
    let pem = Certificate::for_loopback().pem;
    for (url, pem, cause) in [
        ("redis://cache", &*pem, "rediss"),
        ("rediss://cache", "x", "PEM"),
    ] {
        let error = patient(url).ca_pem(pem).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis"]
async fn two_nodes_share_each_limit_on_either_shard_of_a_cluster() {
    let shards = Redis::start_cluster();
    let nodes = [patient(&shards[0].url()), patient(&shards[1].url())];
    for key in (0..20).map(|number| format!("key_{number}")) {
        let mut admitted = 0;
        for node in nodes.iter().cycle().take(4) {
            admitted += usize::from(charge(node, &key).await);
        }
        assert_eq!(admitted, 2, "{key}");
    }
    assert!(shards.iter().all(|shard| shard.ask("DBSIZE") != "0"));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis"]
async fn the_levels_of_a_request_are_charged_and_refunded_together_in_a_cluster() {
    let shards = Redis::start_cluster();
    let node = patient(&shards[0].url());
    let owner = "ada".parse().unwrap();
    let counters = [Level::Key, Level::Agent, Level::Owner].map(|level| level.counter("ada"));
    let limits = ["5/hour", "2/hour", "9/hour"].map(|limit| [limit.parse().unwrap()]);
    let levels = [0, 1, 2].map(|level| SharedLevel::new(&counters[level], &limits[level]));
    let remaining = async || -> Vec<u32> {
        let readings = node.read_levels(&owner, &levels).await.unwrap().unwrap();
        readings.iter().map(|reading| reading.remaining).collect()
    };

    for expected in [true, true, false, false] {
        let (position, charge) = node.charge_levels(&owner, &levels).await.unwrap();
        assert_eq!((position, charge.admitted), (1, expected));
    }
    assert_eq!(remaining().await, [3, 0, 7]);
    node.refund_levels(&owner, &levels).await.unwrap();
    assert_eq!(remaining().await, [4, 1, 8]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis"]
async fn a_limit_holds_while_its_slot_moves() {
    let shards = Redis::start_cluster();
    let node = patient(&shards[0].url());
    assert!(charge(&node, "key").await);

    let from = shards
        .iter()
        .position(|shard| shard.ask("DBSIZE") == "1")
        .unwrap();
    let (from, to) = (&shards[from], &shards[1 - from]);
    let name = from.ask("RANDOMKEY");
    let slot = from.ask(&format!("CLUSTER KEYSLOT {name}"));
    let [from_id, to_id] = [from, to].map(|shard| shard.ask("CLUSTER MYID"));
    to.ask("SCRIPT FLUSH");
    to.ask(&format!("CLUSTER SETSLOT {slot} IMPORTING {from_id}"));
    from.ask(&format!("CLUSTER SETSLOT {slot} MIGRATING {to_id}"));
    assert_eq!(
        from.ask(&format!("MIGRATE 127.0.0.1 {} {name} 0 5000", to.port)),
        "OK"
    );
    assert!(charge(&node, "key").await);

    for shard in [to, from] {
        assert_eq!(
            shard.ask(&format!("CLUSTER SETSLOT {slot} NODE {to_id}")),
            "OK"
        );
    }
    assert!(!charge(&node, "key").await);
}

/// A master that needs a password, its replica, and three sentinels that need none.
struct Watched {
    master: Redis,
    replica: Redis,
    sentinels: [Redis; 3],
}

impl Watched {
    fn start() -> Self {
        // The default user stays open, for the sentinels, the replica and this test.
        let user = "user wardkey on >hunter2 ~* +@all\nrepl-diskless-sync-delay 0";
        let master = Redis::start_with(user);
        let replica = Redis::start_with(&format!("{user}\nreplicaof 127.0.0.1 {}", master.port));
        eventually("the replica", || {
            master
                .ask("INFO replication")
                .contains("state=online")
                .then_some(())
        });
        let sentinels = [(); 3].map(|()| Redis::start_sentinel(&master, ""));
        for sentinel in &sentinels {
            eventually("the sentinels to meet", || {
                sentinel
                    .ask("INFO sentinel")
                    .contains("slaves=1,sentinels=3")
                    .then_some(())
            });
        }
        Self {
            master,
            replica,
            sentinels,
        }
    }

    /// A node that has admitted one request, which the replica has too.
    async fn node_after_one_request(&self) -> RedisLimits {
        let url = self.sentinels[0].url().replace("//", "//wardkey:hunter2@");
        let node = patient(&url).sentinel_master("main");
        assert!(charge(&node, "key").await);
        eventually("replication", || {
            (self.replica.ask("DBSIZE") == "1").then_some(())
        });
        node
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis"]
async fn a_limit_holds_when_the_master_dies_with_the_sentinel_of_the_url() {
    let mut watched = Watched::start();
    let node = watched.node_after_one_request().await;
    watched.master.process.stop(Signal::KILL);
    watched.sentinels[0].process.stop(Signal::KILL);
    assert!(charge_after_outage(&node, "key").await);
    assert!(!charge(&node, "key").await);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis"]
async fn a_node_follows_a_planned_failover() {
    let watched = Watched::start();
    let node = watched.node_after_one_request().await;
    eventually("a failover", || {
        (watched.sentinels[0].ask("SENTINEL FAILOVER main") == "OK").then_some(())
    });
    eventually("a new master", || {
        watched
            .replica
            .ask("ROLE")
            .starts_with("master")
            .then_some(())
    });
    let before = watched.replica.ask("DBSIZE");
    for number in 0.. {
        assert!(number < 600, "the node stayed with the old master");
        charge_after_outage(&node, &format!("other_{number}")).await;
        if watched.replica.ask("DBSIZE") != before {
            break;
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    assert_eq!(
        [charge(&node, "key").await, charge(&node, "key").await],
        [true, false]
    );
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis"]
async fn a_node_that_was_idle_through_a_failover_asks_for_the_master_first() {
    let watched = Watched::start();
    let node = watched.node_after_one_request().await;
    eventually("a failover", || {
        (watched.sentinels[0].ask("SENTINEL FAILOVER main") == "OK").then_some(())
    });
    let new_port = watched.replica.port.to_string();
    eventually("the sentinel to name the new master", || {
        let master = watched.sentinels[0].ask("SENTINEL GET-MASTER-ADDR-BY-NAME main");
        master.contains(&new_port).then_some(())
    });
    tokio::time::sleep(Duration::from_secs(2)).await;

    charge(&node, "other").await;
    assert_eq!(watched.replica.ask("DBSIZE"), "2");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis"]
async fn a_master_that_the_sentinel_does_not_know_is_named_as_the_cause() {
    let master = Redis::start();
    let sentinel = Redis::start_sentinel(&master, "");
    let node = patient(&sentinel.url()).sentinel_master("other");
    let error = node.check().await.unwrap_err().to_string();
    assert!(error.to_lowercase().contains("master"), "{error}");
}
