use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::sync::Semaphore;
use wardkey::store::{Change, KeySource, ManagementStore, StoreError};
use wardkey::*;

use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
async fn a_thousand_concurrent_misses_make_one_query() {
    let it = World::new().await;
    let (key, (read, release)) = (it.key(laptop()).await, it.spy.stall_next());
    let verify = |_| {
        tokio::spawn(
            it.wardkey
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
    assert_eq!(it.spy.lookups(), 1);
}

#[tokio::test]
async fn a_bad_checksum_makes_no_query_and_an_unknown_key_one() {
    let (it, unknown) = (World::new().await, stranger());
    let bad = unknown.expose().replacen("wk_", "wx_", 1);
    assert_eq!(
        fetch(&it.app, "/me", &[("x-api-key", &bad)]).await.status,
        401
    );
    assert_eq!(it.spy.lookups(), 0);
    assert_eq!(
        [it.status(&unknown).await, it.status(&unknown).await],
        [401; 2]
    );
    assert_eq!(it.spy.lookups(), 1);
    it.pass(Duration::from_secs(5)).await;
    it.status(&unknown).await;
    assert_eq!(it.spy.lookups(), 2);
}

#[tokio::test]
async fn a_cached_key_expires_at_the_right_moment() {
    let it = World::new().await;
    let expiry: Timestamp = "2030-01-01T09:00:10+09:00".parse().unwrap();
    let key = it.key(laptop().expires_at(expiry)).await;
    it.pass(Duration::from_millis(9_999)).await;
    assert_eq!(it.status(key.secret()).await, 200);
    it.pass(Duration::from_millis(1)).await;
    assert_eq!(
        it.get("/me", key.secret()).await.outcome(),
        (401, "key_expired")
    );
    assert_eq!(it.spy.lookups(), 1);
}

#[tokio::test]
async fn an_outage_is_503_and_cached_keys_ride_it_out_until_the_lease_ends() {
    let it = World::new().await;
    let (cached, cold) = (it.key(laptop()).await, it.key(laptop()).await);
    assert_eq!(it.status(cached.secret()).await, 200);
    it.spy.state.down.store(true, SeqCst);
    assert_eq!(
        it.get("/me", cold.secret()).await.outcome(),
        (503, "unavailable")
    );
    it.clock.advance(Duration::from_millis(29_999));
    assert_eq!(it.status(cached.secret()).await, 200);
    it.clock.advance(Duration::from_millis(1));
    assert_eq!(it.status(cached.secret()).await, 503);
    it.spy.state.down.store(false, SeqCst);
    assert_eq!(
        [
            it.status(cached.secret()).await,
            it.status(cold.secret()).await
        ],
        [200; 2]
    );
}

#[tokio::test]
async fn a_lookup_that_hangs_is_503() {
    let it = World::with(|builder| builder.lookup_timeout(Duration::from_millis(500))).await;
    let (key, _stalled) = (it.key(laptop()).await, it.spy.stall_next());
    assert_eq!(it.status(key.secret()).await, 503);
}

#[tokio::test]
async fn a_flood_of_unknown_keys_is_bounded_and_holds_up_no_one_else() {
    let it = World::new().await;
    let (known, fresh) = (it.key(laptop()).await, it.key(laptop()).await);
    assert_eq!(
        fetch_from(&it.app, "192.0.2.1", known.secret())
            .await
            .status,
        200
    );
    *it.spy.state.misses.lock().unwrap() = Some(Arc::new(Semaphore::new(0)));
    let flooder: std::net::IpAddr = "192.0.2.1".parse().unwrap();
    let guess = |_| {
        it.wardkey
            .verifier()
            .verify(Attempt::new(stranger().expose()).address(flooder))
    };
    let flood: Vec<_> = (0..4097).map(guess).map(tokio::spawn).collect();
    let (overflow, ..) = futures_util::future::select_all(flood).await;
    assert_eq!(overflow.unwrap().unwrap_err().code(), Code::Unavailable);

    it.wardkey
        .keys()
        .update(known.id(), KeyPatch::new().name("stale"))
        .await
        .unwrap();
    assert_eq!(
        fetch_from(&it.app, "192.0.2.1", known.secret())
            .await
            .status,
        200
    );
    // Addresses share one of 256 queues by chance, so of several at least one has its own.
    let mut others = Vec::new();
    for peer in ["192.0.2.2", "192.0.2.3", "192.0.2.4", "192.0.2.5"] {
        others.push(fetch_from(&it.app, peer, fresh.secret()).await.status);
    }
    assert!(others.contains(&200), "{others:?}");
    assert_eq!(it.spy.lookups(), 1 + 3 + 2);
}

#[tokio::test]
async fn an_edit_by_hand_is_picked_up_within_five_minutes() {
    let it = World::new().await;
    let key = it.key(laptop()).await;
    assert_eq!(it.status(key.secret()).await, 200);
    let mut by_hand = it.spy.store.begin().await.unwrap();
    let mut row = by_hand.key(key.id()).await.unwrap().unwrap();
    row.settings.enabled = false;
    by_hand.update_key(&row).await.unwrap();
    by_hand.commit(None, &[]).await.unwrap();
    it.pass(MINUTE).await;
    assert_eq!(it.status(key.secret()).await, 200);
    it.pass(MINUTE * 4).await;
    assert_eq!(it.status(key.secret()).await, 401);
}

#[tokio::test]
async fn a_key_in_use_is_reloaded_in_the_background() {
    let it = World::new().await;
    let key = it.key(laptop()).await;
    it.status(key.secret()).await;
    it.pass(Duration::from_secs(280)).await;
    let (read, _release) = it.spy.stall_next();
    for _ in 0..10 {
        assert!(
            it.wardkey
                .verifier()
                .verify(Attempt::new(key.secret().expose()))
                .now()
                .is_ok()
        );
    }
    read.await.unwrap();
    assert_eq!(it.spy.lookups(), 2);
}

#[tokio::test]
async fn keys_loaded_together_are_reloaded_apart() {
    let (it, mut keys) = (World::new().await, Vec::new());
    for _ in 0..200 {
        keys.push(it.key(laptop()).await);
    }
    // From three minutes to four and a half, so about half of them are due in the middle.
    for (seconds, expected) in [(0, 200..=200), (180, 0..=0), (45, 50..=150)] {
        it.pass(Duration::from_secs(seconds)).await;
        let (before, mut seen) = (it.spy.lookups(), None);
        for key in &keys {
            assert_eq!(it.status(key.secret()).await, 200);
        }
        // The store's one connection serves in order, so this waits behind any reload.
        while seen.replace(it.spy.lookups()) != Some(it.spy.lookups()) {
            it.pass(Duration::ZERO).await;
            tokio::task::yield_now().await;
        }
        assert!(
            expected.contains(&(it.spy.lookups() - before)),
            "{seen:?} after {seconds} s"
        );
    }
}

#[tokio::test]
async fn eviction_bounds_the_cache_and_keeps_the_spent_limit() {
    let it = World::with(|builder| builder.cache_capacity(4)).await;
    let key = it.key(laptop().rate_limit("1/min")).await;
    assert_eq!(it.status(key.secret()).await, 200);
    for _ in 0..200 {
        it.status(it.key(laptop()).await.secret()).await;
    }
    assert_eq!(
        (it.status(key.secret()).await, it.spy.lookups()),
        (429, 202)
    );
}

#[tokio::test]
async fn entries_of_a_source_without_a_feed_live_for_max_staleness() {
    struct Table(Arc<std::sync::atomic::AtomicBool>);

    #[async_trait]
    impl KeySource for Table {
        // It answers for any digest, as a sloppy query might.
        async fn find(&self, _: &Digest) -> Result<Option<KeyRecord>, StoreError> {
            let record = KeyRecord::new(Digest::of("old-key"), "7".parse()?, "ada".parse()?);
            Ok(self.0.load(SeqCst).then_some(record))
        }
    }

    let (clock, present) = (
        FakeClock::default(),
        Arc::new(std::sync::atomic::AtomicBool::new(true)),
    );
    let builder = Wardkey::builder()
        .source(Table(present.clone()))
        .clock(clock.clone());
    let wardkey = builder
        .key_format(KeyFormat::new("old-", 7..=7))
        .build()
        .await
        .unwrap();
    let works = async |key: &str| wardkey.verifier().verify(Attempt::new(key)).await.is_ok();
    assert!(works("old-key").await && !works("old-yek").await);
    present.store(false, SeqCst);
    clock.advance(Duration::from_secs(15));
    assert!(works("old-key").await);
    clock.advance(Duration::from_secs(15));
    assert!(!works("old-key").await);
    present.store(true, SeqCst);
    wardkey.verifier().invalidate(Change::Everything);
    assert!(works("old-key").await);
    assert_eq!(
        wardkey.keys().create(laptop()).await.unwrap_err().kind(),
        ErrorKind::Unavailable
    );
}
