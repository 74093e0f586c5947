//! When a node asks the store about a key, and when it answers from memory.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use futures_util::future::join_all;
use tokio::sync::Semaphore;
use wardkey::store::{Change, KeySource, ManagementStore, StoreError};
use wardkey::*;

use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
async fn a_thousand_concurrent_misses_make_one_query() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key()).await;
    let (read, release) = fixture.spy.stall_next_lookup();
    let verify = |_| {
        tokio::spawn(
            fixture
                .wardkey
                .verifier()
                .verify(Attempt::new(key.secret().expose())),
        )
    };
    let requests: Vec<_> = (0..1000).map(verify).collect();
    read.await.unwrap();
    release.send(()).unwrap();
    assert!(
        join_all(requests)
            .await
            .into_iter()
            .all(|result| result.unwrap().is_ok())
    );
    assert_eq!(fixture.spy.lookups(), 1);
}

#[tokio::test]
async fn a_bad_checksum_makes_no_query() {
    let fixture = Fixture::new().await;
    let unknown = unknown_secret();
    let bad = unknown.expose().replacen("wk_", "wx_", 1);
    assert_eq!(
        fetch(&fixture.app, "/me", &[("x-api-key", &bad)])
            .await
            .status,
        401
    );
    assert_eq!(fixture.spy.lookups(), 0);
}

#[tokio::test]
async fn an_unknown_key_makes_one_query_in_five_seconds() {
    let fixture = Fixture::new().await;
    let unknown = unknown_secret();
    assert_eq!(
        [
            fixture.status(&unknown).await,
            fixture.status(&unknown).await
        ],
        [401; 2]
    );
    assert_eq!(fixture.spy.lookups(), 1);
    fixture.advance(Duration::from_secs(5)).await;
    fixture.status(&unknown).await;
    assert_eq!(fixture.spy.lookups(), 2);
}

#[tokio::test]
async fn a_cached_key_expires_at_the_right_moment() {
    let fixture = Fixture::new().await;
    let expiry: Timestamp = "2030-01-01T09:00:10+09:00".parse().unwrap();
    let key = fixture.create_key(ada_key().expires_at(expiry)).await;
    fixture.advance(Duration::from_millis(9_999)).await;
    assert_eq!(fixture.status(key.secret()).await, 200);
    fixture.advance(Duration::from_millis(1)).await;
    assert_eq!(
        fixture.get("/me", key.secret()).await.outcome(),
        (401, "key_expired")
    );
    assert_eq!(fixture.spy.lookups(), 1);
}

#[tokio::test]
async fn an_outage_is_503_and_cached_keys_ride_it_out_until_the_lease_ends() {
    let fixture = Fixture::new().await;
    let cached = fixture.create_key(ada_key()).await;
    let cold = fixture.create_key(ada_key()).await;
    assert_eq!(fixture.status(cached.secret()).await, 200);
    fixture.spy.state.down.store(true, SeqCst);
    assert_eq!(
        fixture.get("/me", cold.secret()).await.outcome(),
        (503, "unavailable")
    );
    fixture.clock.advance(Duration::from_millis(29_999));
    assert_eq!(fixture.status(cached.secret()).await, 200);
    fixture.clock.advance(Duration::from_millis(1));
    assert_eq!(fixture.status(cached.secret()).await, 503);
    fixture.spy.state.down.store(false, SeqCst);
    assert_eq!(
        [
            fixture.status(cached.secret()).await,
            fixture.status(cold.secret()).await
        ],
        [200; 2]
    );
}

#[tokio::test]
async fn a_key_that_is_due_for_a_reload_rides_out_an_outage_until_the_lease_ends() {
    let fixture = Fixture::with(|builder| builder.max_staleness(MINUTE * 10)).await;
    let key = fixture.create_key(ada_key()).await;
    assert_eq!(fixture.status(key.secret()).await, 200);
    fixture.advance(MINUTE * 15).await;
    fixture.spy.state.down.store(true, SeqCst);
    for minute in 1..10 {
        fixture.clock.advance(MINUTE);
        assert_eq!(fixture.status(key.secret()).await, 200, "minute {minute}");
    }
    fixture.clock.advance(MINUTE);
    assert_eq!(fixture.status(key.secret()).await, 503);
}

#[tokio::test]
async fn an_old_key_is_served_in_an_outage_and_a_changed_one_is_not() {
    let fixture = Fixture::new().await;
    let old = fixture.create_key(ada_key()).await;
    let revoked = fixture.create_key(ada_key()).await;
    let suspended = fixture.create_key(NewKey::new("grace", "laptop")).await;
    let keys = [&old, &revoked, &suspended];
    for key in keys {
        assert_eq!(fixture.status(key.secret()).await, 200);
    }
    fixture.wardkey.keys().revoke(revoked.id()).await.unwrap();
    fixture.wardkey.owners().suspend("grace").await.unwrap();
    fixture.advance(MINUTE * 6).await;
    fixture.spy.state.down.store(true, SeqCst);
    let statuses = join_all(keys.map(|key| fixture.status(key.secret()))).await;
    assert_eq!(statuses, [200, 503, 503]);
}

#[tokio::test]
async fn a_lookup_that_hangs_is_503() {
    let fixture = Fixture::with(|builder| builder.lookup_timeout(Duration::from_millis(500))).await;
    let key = fixture.create_key(ada_key()).await;
    let _stalled = fixture.spy.stall_next_lookup();
    assert_eq!(fixture.status(key.secret()).await, 503);
}

#[tokio::test]
async fn a_flood_of_unknown_keys_is_bounded_and_holds_up_no_one_else() {
    let fixture = Fixture::new().await;
    let known = fixture.create_key(ada_key()).await;
    let fresh = fixture.create_key(ada_key()).await;
    assert_eq!(
        fetch_from(&fixture.app, "192.0.2.1", known.secret())
            .await
            .status,
        200
    );
    *fixture.spy.state.miss_gate.lock().unwrap() = Some(Arc::new(Semaphore::new(0)));
    let flooder: std::net::IpAddr = "192.0.2.1".parse().unwrap();
    let guess = |_| {
        fixture
            .wardkey
            .verifier()
            .verify(Attempt::new(unknown_secret().expose()).address(flooder))
    };
    let flood: Vec<_> = (0..4097).map(guess).map(tokio::spawn).collect();
    let (overflow, ..) = futures_util::future::select_all(flood).await;
    assert_eq!(overflow.unwrap().unwrap_err().code(), Code::Unavailable);

    fixture
        .wardkey
        .keys()
        .update(known.id(), KeyPatch::new().name("stale"))
        .await
        .unwrap();
    assert_eq!(
        fetch_from(&fixture.app, "192.0.2.1", known.secret())
            .await
            .status,
        200
    );
    // Addresses share one of 256 queues by chance, so of several at least one has its own.
    let mut others = Vec::new();
    for peer in ["192.0.2.2", "192.0.2.3", "192.0.2.4", "192.0.2.5"] {
        others.push(fetch_from(&fixture.app, peer, fresh.secret()).await.status);
    }
    assert!(others.contains(&200), "{others:?}");
    assert_eq!(fixture.spy.lookups(), 1 + 3 + 2);
}

#[tokio::test]
async fn an_edit_by_hand_is_picked_up_within_five_minutes() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key()).await;
    assert_eq!(fixture.status(key.secret()).await, 200);
    let mut by_hand = fixture.spy.store.begin().await.unwrap();
    let mut row = by_hand.key(key.id()).await.unwrap().unwrap();
    row.settings.enabled = false;
    by_hand.update_key(&row).await.unwrap();
    by_hand.commit(None, &[]).await.unwrap();
    fixture.advance(MINUTE).await;
    assert_eq!(fixture.status(key.secret()).await, 200);
    fixture.advance(MINUTE * 4).await;
    assert_eq!(fixture.status(key.secret()).await, 401);
}

#[tokio::test]
async fn a_key_in_use_is_reloaded_in_the_background() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key()).await;
    fixture.status(key.secret()).await;
    fixture.advance(Duration::from_secs(280)).await;
    let (read, _release) = fixture.spy.stall_next_lookup();
    for _ in 0..10 {
        assert!(
            fixture
                .wardkey
                .verifier()
                .verify(Attempt::new(key.secret().expose()))
                .now()
                .is_ok()
        );
    }
    read.await.unwrap();
    assert_eq!(fixture.spy.lookups(), 2);
}

#[tokio::test]
async fn keys_loaded_together_are_reloaded_apart() {
    let fixture = Fixture::new().await;
    let mut keys = Vec::new();
    for _ in 0..200 {
        keys.push(fixture.create_key(ada_key()).await);
    }
    // From three minutes to four and a half, so about half of them are due in the middle.
    for (seconds, expected) in [(0, 200..=200), (180, 0..=0), (45, 50..=150)] {
        fixture.advance(Duration::from_secs(seconds)).await;
        let before = fixture.spy.lookups();
        let mut seen = None;
        for key in &keys {
            assert_eq!(fixture.status(key.secret()).await, 200, "after {seconds} s");
        }
        // The store's one connection serves in order, so this waits behind any reload.
        while seen.replace(fixture.spy.lookups()) != Some(fixture.spy.lookups()) {
            fixture.advance(Duration::ZERO).await;
            tokio::task::yield_now().await;
        }
        assert!(
            expected.contains(&(fixture.spy.lookups() - before)),
            "{seen:?} after {seconds} s"
        );
    }
}

#[tokio::test]
async fn eviction_bounds_the_cache_and_keeps_the_spent_limit() {
    let fixture = Fixture::with(|builder| builder.cache_capacity(4)).await;
    let key = fixture.create_key(ada_key().rate_limit("1/min")).await;
    assert_eq!(fixture.status(key.secret()).await, 200);
    for _ in 0..200 {
        fixture
            .status(fixture.create_key(ada_key()).await.secret())
            .await;
    }
    assert_eq!(
        (fixture.status(key.secret()).await, fixture.spy.lookups()),
        (429, 202)
    );
}

/// A host's own table, which holds `old-key` while `has_key` is set.
struct HostTable {
    has_key: Arc<AtomicBool>,
}

#[async_trait]
impl KeySource for HostTable {
    // Answers for any digest, as a sloppy query might.
    async fn find(&self, _: &Digest) -> Result<Option<KeyRecord>, StoreError> {
        let record = KeyRecord::new(Digest::of("old-key"), "7".parse()?, "ada".parse()?);
        Ok(self.has_key.load(SeqCst).then_some(record))
    }
}

/// A node that reads a `HostTable`, with no change feed and no management store.
struct FeedlessNode {
    wardkey: Wardkey,
    clock: FakeClock,
    has_key: Arc<AtomicBool>,
}

impl FeedlessNode {
    async fn new() -> Self {
        let clock = FakeClock::default();
        let has_key = Arc::new(AtomicBool::new(true));
        let wardkey = Wardkey::builder()
            .source(HostTable {
                has_key: has_key.clone(),
            })
            .clock(clock.clone())
            .key_format(KeyFormat::new("old-", 7..=7))
            .build()
            .await
            .unwrap();
        Self {
            wardkey,
            clock,
            has_key,
        }
    }

    async fn accepts(&self, key: &str) -> bool {
        self.wardkey
            .verifier()
            .verify(Attempt::new(key))
            .await
            .is_ok()
    }
}

#[tokio::test]
async fn a_record_that_a_source_returns_for_another_digest_is_refused() {
    let node = FeedlessNode::new().await;
    assert!(node.accepts("old-key").await);
    assert!(!node.accepts("old-yek").await);
}

#[tokio::test]
async fn entries_of_a_source_without_a_feed_live_for_max_staleness() {
    let node = FeedlessNode::new().await;
    assert!(node.accepts("old-key").await);
    node.has_key.store(false, SeqCst);
    node.clock.advance(Duration::from_secs(15));
    assert!(node.accepts("old-key").await);
    node.clock.advance(Duration::from_secs(15));
    assert!(!node.accepts("old-key").await);
}

#[tokio::test]
async fn invalidating_everything_forgets_that_a_key_was_removed() {
    let node = FeedlessNode::new().await;
    assert!(node.accepts("old-key").await);
    node.has_key.store(false, SeqCst);
    node.clock.advance(Duration::from_secs(30));
    assert!(!node.accepts("old-key").await);

    node.has_key.store(true, SeqCst);
    node.wardkey.verifier().invalidate(Change::Everything);
    assert!(node.accepts("old-key").await);
}

#[tokio::test]
async fn a_node_with_only_a_source_cannot_create_keys() {
    let node = FeedlessNode::new().await;
    let error = node.wardkey.keys().create(ada_key()).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Unavailable);
}

#[tokio::test]
async fn a_key_that_was_mangled_by_hand_is_503_and_fails_no_other_in_its_batch() {
    let pool = sqlx::SqlitePool::connect("sqlite::memory:").await.unwrap();
    let clock = FakeClock::default();
    let builder = Wardkey::builder().pool(pool.clone()).clock(clock.clone());
    let node = builder.lookup_timeout(MINUTE).build().await.unwrap();
    let mut keys = Vec::new();
    for _ in 0..20 {
        keys.push(node.keys().create(ada_key()).await.unwrap());
    }
    let admitted = async || {
        node.verifier().sync().await.unwrap();
        let verify = |key: &IssuedKey| node.verifier().verify(Attempt::new(key.secret().expose()));
        let results = join_all(keys.iter().map(verify)).await;
        results.iter().filter(|result| result.is_ok()).count()
    };
    assert_eq!(admitted().await, 20);

    let mangle = sqlx::query("UPDATE wardkey_keys SET scopes = '?' WHERE id = $1");
    mangle
        .bind(keys[15].id().as_str())
        .execute(&pool)
        .await
        .unwrap();
    clock.advance(MINUTE * 6);
    assert_eq!(admitted().await, 19);
}
