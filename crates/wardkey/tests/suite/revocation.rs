use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use wardkey::*;

use crate::support::*;

#[tokio::test]
async fn a_lookup_that_raced_a_revoke_is_neither_joined_nor_cached() {
    let it = World::new().await;
    let (key, (read, release)) = (it.key(laptop()).await, it.spy.stall_next());
    let early = tokio::spawn(
        it.wardkey
            .verifier()
            .verify(Attempt::new(key.secret().expose())),
    );
    read.await.unwrap();
    assert!(
        it.wardkey
            .keys()
            .revoke(key.id())
            .await
            .unwrap()
            .propagation()
            .confirmed
    );
    assert_eq!(it.status(key.secret()).await, 401);
    release.send(()).unwrap();
    early.await.unwrap().unwrap();
    assert_eq!(it.status(key.secret()).await, 401);
}

#[tokio::test]
async fn a_lookup_that_raced_a_suspension_is_not_cached() {
    let it = World::new().await;
    let (key, (read, release)) = (it.key(laptop()).await, it.spy.stall_next());
    let early = tokio::spawn(
        it.wardkey
            .verifier()
            .verify(Attempt::new(key.secret().expose())),
    );
    read.await.unwrap();
    it.wardkey.owners().suspend("ada").await.unwrap();
    release.send(()).unwrap();
    early.await.unwrap().unwrap();
    assert_eq!(it.status(key.secret()).await, 401);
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
        let it = World::new().await;
        let (agent, bystander) = (
            it.agent().await,
            it.key(NewKey::new("grace", "laptop")).await,
        );
        assert_eq!(it.get("/call/billing", agent.secret()).await.status, 200);
        it.status(bystander.secret()).await;
        let (keys, agents, owners) = (it.wardkey.keys(), it.wardkey.agents(), it.wardkey.owners());
        let spread = match change {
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
            _ => it
                .wardkey
                .services()
                .remove("billing")
                .await
                .unwrap()
                .propagation(),
        };
        assert!(spread.confirmed);
        assert_eq!(
            it.get("/call/billing", agent.secret()).await.status,
            expected,
            "{change}"
        );
        let cached = it
            .wardkey
            .verifier()
            .verify(Attempt::new(bystander.secret().expose()))
            .now();
        assert_eq!(cached.is_ok(), change != "erase", "{change}");
    }
}

#[tokio::test]
async fn a_node_that_is_cut_off_leaves_a_change_unconfirmed_and_stops_by_settles_by() {
    let it = World::with(|builder| builder.confirm_timeout(Duration::ZERO)).await;
    let key = it.key(laptop()).await;
    it.status(key.secret()).await;
    it.spy.state.down.store(true, SeqCst);
    it.wardkey.verifier().sync().await.unwrap_err();
    // Repeating it is no shortcut to a confirmation.
    for _ in 0..2 {
        let spread = it
            .wardkey
            .keys()
            .revoke(key.id())
            .await
            .unwrap()
            .propagation();
        assert_eq!((spread.confirmed, spread.pending_nodes), (false, 1));
        assert!(spread.settles_by.since(it.clock.now()) <= Duration::from_millis(30_001));
    }
    it.clock.advance(Duration::from_secs(30));
    assert!(!it.wardkey.verifier().is_ready());
    assert_eq!(it.status(key.secret()).await, 503);
    it.spy.state.down.store(false, SeqCst);
    it.pass(Duration::ZERO).await;
    assert_eq!(it.status(key.secret()).await, 401);
    assert!(
        it.wardkey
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
    let it = World::new().await;
    let key = it.key(laptop()).await;
    it.status(key.secret()).await;
    it.spy.state.hides_changes.store(true, SeqCst);
    it.wardkey.keys().revoke(key.id()).await.unwrap();
    assert_eq!(it.status(key.secret()).await, 401);
}

#[tokio::test]
async fn after_shutdown_a_node_holds_no_lease_and_asks_the_store_each_time() {
    let it = World::new().await;
    let key = it.key(laptop()).await;
    it.wardkey.shutdown().await;
    assert_eq!(it.wardkey.manager().nodes().await.unwrap().items, []);
    assert_eq!(
        [it.status(key.secret()).await, it.status(key.secret()).await],
        [200; 2]
    );
    assert_eq!(it.spy.lookups(), 2);
    it.wardkey.keys().revoke(key.id()).await.unwrap();
    assert_eq!(it.status(key.secret()).await, 401);
}
