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
    let fixture = Fixture::new().await;
    let (key, (read, release)) = (
        fixture.create_key(ada_key()).await,
        fixture.spy.stall_next_lookup(),
    );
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
async fn a_bad_checksum_makes_no_query_and_an_unknown_key_one() {
    let (fixture, unknown) = (Fixture::new().await, unknown_secret());
    let bad = unknown.expose().replacen("wk_", "wx_", 1);
    assert_eq!(
        fetch(&fixture.app, "/me", &[("x-api-key", &bad)])
            .await
            .status,
        401
    );
    assert_eq!(fixture.spy.lookups(), 0);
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
    let (cached, cold) = (
        fixture.create_key(ada_key()).await,
        fixture.create_key(ada_key()).await,
    );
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
async fn a_lookup_that_hangs_is_503() {
    let fixture = Fixture::with(|builder| builder.lookup_timeout(Duration::from_millis(500))).await;
    let (key, _stalled) = (
        fixture.create_key(ada_key()).await,
        fixture.spy.stall_next_lookup(),
    );
    assert_eq!(fixture.status(key.secret()).await, 503);
}

#[tokio::test]
async fn a_flood_of_unknown_keys_is_bounded_and_holds_up_no_one_else() {
    let fixture = Fixture::new().await;
    let (known, fresh) = (
        fixture.create_key(ada_key()).await,
        fixture.create_key(ada_key()).await,
    );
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
    let (fixture, mut keys) = (Fixture::new().await, Vec::new());
    for _ in 0..200 {
        keys.push(fixture.create_key(ada_key()).await);
    }
    // From three minutes to four and a half, so about half of them are due in the middle.
    for (seconds, expected) in [(0, 200..=200), (180, 0..=0), (45, 50..=150)] {
        fixture.advance(Duration::from_secs(seconds)).await;
        let (before, mut seen) = (fixture.spy.lookups(), None);
        for key in &keys {
            assert_eq!(fixture.status(key.secret()).await, 200);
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
        wardkey.keys().create(ada_key()).await.unwrap_err().kind(),
        ErrorKind::Unavailable
    );
}
