//! Locks that other applications hold, and those that Wardkey's own changes take.

use futures_util::future::join_all;
use wardkey::store::ManagementStore;

use super::*;

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn a_locked_table_costs_a_node_neither_its_pool_nor_its_lease() {
    let database = FarDatabase::start();
    let builder = Wardkey::builder()
        .database(database.url())
        .max_staleness(Duration::from_secs(5))
        .lookup_timeout(Duration::from_millis(500));
    let node = start_node(builder).await;
    let cached = create(&node, ada_key()).await;
    spend(&node, &cached, 1).await;

    let lock = database.hold("LOCK TABLE wardkey_keys").await;
    // Long enough for the lease to end, and for the server to end the first statements.
    let end = Instant::now() + Duration::from_secs(8);
    while Instant::now() < end {
        let secret = unknown_secret();
        let uncached = Attempt::new(secret.expose()).address(random_address());
        tokio::spawn(node.verifier().verify(uncached));
        assert!(verify(&node, &cached).await.is_ok());
        assert!(connections(&database.postgres) <= MOST_CONNECTIONS);
    }
    eventually("the abandoned statements to end", async || {
        let waiting = "SELECT count(*) FROM pg_stat_activity WHERE wait_event_type = 'Lock'";
        (database.postgres.sql(waiting) == "0").then_some(())
    })
    .await;

    drop(lock);
    revoke(&node, &cached).await;
    assert_eq!(decide(&node, &cached).await, Err(Code::InvalidKey));
}

fn random_address() -> std::net::IpAddr {
    [192, 0, 2, fastrand::u8(..)].into()
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn a_writer_that_stalls_with_the_lock_is_ended_and_the_revoke_succeeds() {
    let database = FarDatabase::start();
    let node = node_on(&database.url()).await;
    let key = create(&node, ada_key()).await;
    spend(&node, &key, 1).await;

    let other = SqlStore::connect(&database.url()).await.unwrap();
    let stalled = other.begin().await.unwrap();
    let revoked = node.keys().revoke(key.id()).await.unwrap();
    assert!(revoked.propagation().confirmed);
    assert_eq!(decide(&node, &key).await, Err(Code::InvalidKey));
    stalled.commit(None, &[]).await.unwrap_err();
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn keys_agents_and_delegations_are_made_while_the_log_is_locked() {
    let database = FarDatabase::start();
    let node = node_on(&database.url()).await;
    let _lock = database.hold("SELECT * FROM wardkey_log FOR UPDATE").await;
    let parent = create(&node, ada_key().scope(Scope::DELEGATE)).await;
    let holder = verify(&node, &parent).await.unwrap();
    let keys = node.keys();
    keys.delegate(&holder, Delegation::new(MINUTE))
        .await
        .unwrap();
    node.agents()
        .create(NewAgent::new("ada", "bot"))
        .await
        .unwrap();
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn no_child_outlives_a_change_that_overtakes_waiting_delegations() {
    let database = FarDatabase::start();
    let nodes = [
        node_on(&database.url()).await,
        node_on(&database.url()).await,
    ];
    for change in ["revoke", "disable", "suspend", "erase"] {
        assert_change_overtakes_delegations(&nodes, change).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_revoke_overtakes_waiting_delegations_on_sqlite() {
    let folder = tempfile::TempDir::new().unwrap();
    let node = node_on(&format!("sqlite://{}/keys.db", folder.path().display())).await;
    assert_change_overtakes_delegations(&[node], "revoke").await;
}

/// Ends a parent while 400 of its delegations wait. Those that the change overtakes are refused.
async fn assert_change_overtakes_delegations(nodes: &[Wardkey], change: &str) {
    const DELEGATIONS: usize = 400;
    let owner = change;
    let parent = create(&nodes[0], NewKey::new(owner, "root").scope(Scope::DELEGATE)).await;
    let holder = verify(&nodes[0], &parent).await.unwrap();
    let (made, mut has_made) = tokio::sync::mpsc::unbounded_channel();
    let delegate = |node: &Wardkey| {
        let (keys, holder, made) = (node.keys(), holder.clone(), made.clone());
        tokio::spawn(async move {
            let child = keys.delegate(&holder, Delegation::new(MINUTE * 10)).await;
            let _ = made.send(());
            child
        })
    };
    let waiting: Vec<_> = nodes
        .iter()
        .cycle()
        .take(DELEGATIONS)
        .map(delegate)
        .collect();
    has_made.recv().await;

    let (keys, owners) = (nodes[0].keys(), nodes[0].owners());
    let propagation = match change {
        "revoke" => keys.revoke(parent.id()).await.unwrap().propagation(),
        "disable" => {
            let patch = KeyPatch::new().enabled(false);
            keys.update(parent.id(), patch).await.unwrap().propagation()
        }
        "suspend" => owners.suspend(owner).await.unwrap().propagation(),
        _ => owners.erase(owner).await.unwrap().propagation(),
    };
    assert!(propagation.confirmed, "{change}");

    let mut children = Vec::new();
    for result in join_all(waiting).await {
        match result.unwrap() {
            Ok(child) => children.push(child),
            Err(error) => assert_eq!(error.kind(), ErrorKind::Forbidden, "{change}: {error:?}"),
        }
    }
    assert!(
        children.len() < DELEGATIONS / 2,
        "{change}: {}",
        children.len()
    );
    for child in &children {
        if let Ok(stored) = keys.get(child.id()).await {
            assert!(stored.revoked_at.is_some(), "{change}");
        }
        assert_eq!(
            decide(&nodes[0], child).await,
            Err(Code::InvalidKey),
            "{change}"
        );
    }
}
