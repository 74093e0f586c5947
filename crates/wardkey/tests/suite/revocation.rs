//! A change reaches cached keys, even through races and outages.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use wardkey::store::ManagementStore;
use wardkey::*;

use crate::support::*;

#[tokio::test]
async fn a_lookup_that_raced_a_revoke_is_neither_joined_nor_cached() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key()).await;
    let (read, release) = fixture.spy.stall_next_lookup();
    let early = tokio::spawn(
        fixture
            .wardkey
            .verifier()
            .verify(Attempt::new(key.secret().expose())),
    );
    read.await.unwrap();
    assert!(
        fixture
            .wardkey
            .keys()
            .revoke(key.id())
            .await
            .unwrap()
            .propagation()
            .confirmed
    );
    assert_eq!(fixture.status(key.secret()).await, 401);
    release.send(()).unwrap();
    early.await.unwrap().unwrap();
    assert_eq!(fixture.status(key.secret()).await, 401);
}

#[tokio::test]
async fn a_lookup_that_raced_a_suspension_is_not_cached() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key()).await;
    let (read, release) = fixture.spy.stall_next_lookup();
    let early = tokio::spawn(
        fixture
            .wardkey
            .verifier()
            .verify(Attempt::new(key.secret().expose())),
    );
    read.await.unwrap();
    fixture.wardkey.owners().suspend("ada").await.unwrap();
    release.send(()).unwrap();
    early.await.unwrap().unwrap();
    assert_eq!(fixture.status(key.secret()).await, 401);
}

#[tokio::test]
async fn every_kind_of_change_reaches_a_cached_key_and_no_other() {
    for (change, expected) in [
        ("revoke", 401),
        ("rotate", 401),
        ("disable agent", 401),
        ("retire agent", 401),
        ("suspend", 401),
        ("erase", 401),
        ("ungrant", 403),
        ("remove service", 403),
    ] {
        let fixture = Fixture::new().await;
        let agent = fixture.create_agent().await;
        let bystander = fixture.create_key(NewKey::new("grace", "laptop")).await;
        assert_eq!(
            fixture.get("/call/billing", agent.secret()).await.status,
            200,
            "{change}"
        );
        fixture.status(bystander.secret()).await;
        let keys = fixture.wardkey.keys();
        let agents = fixture.wardkey.agents();
        let owners = fixture.wardkey.owners();
        let propagation = match change {
            "revoke" => keys.revoke(agent.key_id()).await.unwrap().propagation(),
            "rotate" => keys
                .rotate(agent.key_id(), Duration::ZERO)
                .await
                .unwrap()
                .propagation(),
            "disable agent" => agents
                .update(agent.id(), AgentPatch::new().enabled(false))
                .await
                .unwrap()
                .propagation(),
            "retire agent" => agents.retire(agent.id()).await.unwrap().propagation(),
            "suspend" => owners.suspend("ada").await.unwrap().propagation(),
            "erase" => owners.erase("ada").await.unwrap().propagation(),
            "ungrant" => agents
                .ungrant(agent.id(), "billing")
                .await
                .unwrap()
                .propagation(),
            _ => fixture
                .wardkey
                .services()
                .remove("billing")
                .await
                .unwrap()
                .propagation(),
        };
        assert!(propagation.confirmed, "{change}");
        assert_eq!(
            fixture.get("/call/billing", agent.secret()).await.status,
            expected,
            "{change}"
        );
        let cached = fixture
            .wardkey
            .verifier()
            .verify(Attempt::new(bystander.secret().expose()))
            .now();
        assert!(cached.is_ok(), "{change}");
    }
}

#[tokio::test]
async fn a_node_that_is_cut_off_leaves_a_change_unconfirmed_and_stops_by_settles_by() {
    let fixture = Fixture::with(|builder| builder.confirm_timeout(Duration::ZERO)).await;
    let key = fixture.create_key(ada_key()).await;
    fixture.status(key.secret()).await;
    fixture.spy.state.down.store(true, SeqCst);
    fixture.wardkey.verifier().sync().await.unwrap_err();
    // Repeating it is no shortcut to a confirmation.
    for attempt in ["first", "repeated"] {
        let propagation = fixture
            .wardkey
            .keys()
            .revoke(key.id())
            .await
            .unwrap()
            .propagation();
        assert_eq!(
            (propagation.confirmed, propagation.pending_nodes),
            (false, 1),
            "{attempt}"
        );
        assert!(
            propagation.settles_by.since(fixture.clock.now()) <= Duration::from_millis(30_001),
            "{attempt}"
        );
    }
    fixture.clock.advance(Duration::from_secs(30));
    assert!(!fixture.wardkey.verifier().is_ready());
    assert_eq!(fixture.status(key.secret()).await, 503);
    fixture.spy.state.down.store(false, SeqCst);
    fixture.advance(Duration::ZERO).await;
    assert_eq!(fixture.status(key.secret()).await, 401);
    assert!(
        fixture
            .wardkey
            .keys()
            .revoke(key.id())
            .await
            .unwrap()
            .propagation()
            .confirmed
    );
}

#[tokio::test]
async fn a_node_behind_the_pruned_log_drops_its_cache() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key()).await;
    fixture.status(key.secret()).await;
    fixture.spy.state.hides_changes.store(true, SeqCst);
    fixture.wardkey.keys().revoke(key.id()).await.unwrap();
    assert_eq!(fixture.status(key.secret()).await, 401);
}

#[tokio::test]
async fn after_shutdown_a_node_holds_no_lease() {
    let fixture = Fixture::new().await;
    fixture.wardkey.shutdown().await;
    assert_eq!(fixture.wardkey.manager().nodes().await.unwrap().items, []);
}

#[tokio::test]
async fn after_shutdown_a_node_asks_the_store_each_time() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key()).await;
    fixture.wardkey.shutdown().await;
    assert_eq!(
        [
            fixture.status(key.secret()).await,
            fixture.status(key.secret()).await
        ],
        [200; 2]
    );
    assert_eq!(fixture.spy.lookups(), 2);
    fixture.wardkey.keys().revoke(key.id()).await.unwrap();
    assert_eq!(fixture.status(key.secret()).await, 401);
}

#[tokio::test]
async fn many_changes_to_other_owners_at_once_leave_a_key_cached() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key()).await;
    fixture.status(key.secret()).await;
    let other = |number: u32| store::Change::Owner(number.to_string().parse().unwrap());
    let changes: Vec<_> = (0..2000).map(other).collect();
    let transaction = fixture.spy.store.begin().await.unwrap();
    transaction.commit(None, &changes).await.unwrap();
    fixture.advance(Duration::ZERO).await;
    assert_eq!(
        (fixture.status(key.secret()).await, fixture.spy.lookups()),
        (200, 1)
    );
}

#[tokio::test]
async fn a_revoked_key_is_not_revived_by_a_later_change_to_another_owner() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key()).await;
    fixture.create_key(NewKey::new("grace", "laptop")).await;
    fixture.status(key.secret()).await;
    fixture.wardkey.keys().revoke(key.id()).await.unwrap();
    fixture.wardkey.owners().suspend("grace").await.unwrap();
    assert_eq!(fixture.status(key.secret()).await, 401);
}
