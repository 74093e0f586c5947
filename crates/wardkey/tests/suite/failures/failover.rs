//! A database that stops, and a standby that takes its place.

use super::*;

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn a_revoke_holds_after_a_failover_that_lost_a_change() {
    let mut database = FarDatabase::start();
    let node = node_on(&database.url()).await;
    let lost = create(&node, ada_key()).await;
    let key = create(&node, ada_key()).await;
    spend(&node, &key, 1).await;
    let standby = database.postgres.start_lagging_standby();
    revoke(&node, &lost).await;

    database.postgres.crash();
    standby.promote();
    // The revoke gets the number of the lost change before the node can see the log go back.
    let writer = Wardkey::builder()
        .database(standby.url())
        .confirm_timeout(Duration::ZERO);
    let writer = writer.build().await.unwrap();
    writer.keys().revoke(key.id()).await.unwrap();
    database.link.move_to(standby.port);

    revoke(&node, &key).await;
    assert_eq!(decide(&node, &key).await, Err(Code::InvalidKey));
    assert!(connections(&standby) <= 2 * MOST_CONNECTIONS);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn quota_that_a_failover_forgot_is_not_spent_again() {
    let mut database = FarDatabase::start();
    let node = node_on(&database.url()).await;
    let key = create(&node, ada_key().quota("200/total")).await;
    spend(&node, &key, 20).await;
    let standby = database.postgres.start_lagging_standby();
    spend(&node, &key, 100).await;
    node.verifier().flush().await.unwrap();

    database.postgres.crash();
    node.verifier().sync().await.unwrap_err();
    standby.promote();
    database.link.move_to(standby.port);
    eventually("the node to recover", async || {
        node.verifier().sync().await.ok()
    })
    .await;
    node.verifier().flush().await.unwrap();

    let other = node_on(&database.url()).await;
    assert_eq!(spend_all(&other, &key).await, 80);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn a_node_leaves_a_primary_that_has_come_back_as_a_standby() {
    let mut database = FarDatabase::start();
    let node = node_on(&database.url()).await;
    let uncached = create(&node, ada_key()).await;
    let cached = create(&node, ada_key()).await;
    spend(&node, &cached, 1).await;
    let standby = database.postgres.start_lagging_standby();
    database.postgres.crash();
    standby.promote();
    database.postgres.restart_as_standby();
    let writer = Wardkey::builder()
        .database(standby.url())
        .confirm_timeout(Duration::ZERO);
    let writer = writer.build().await.unwrap();
    writer.keys().revoke(uncached.id()).await.unwrap();

    // The old primary still has the key as active.
    let address_moves_at = Instant::now() + Duration::from_secs(3);
    while Instant::now() < address_moves_at {
        assert_eq!(
            verify(&node, &uncached).await.err(),
            Some(Code::Unavailable)
        );
        assert!(connections(&database.postgres) <= MOST_CONNECTIONS);
    }
    database.link.move_to(standby.port);

    assert_eq!(decide(&node, &uncached).await, Err(Code::InvalidKey));
    revoke(&node, &cached).await;
    assert_eq!(decide(&node, &cached).await, Err(Code::InvalidKey));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn a_connection_that_has_become_read_only_is_replaced() {
    let database = FarDatabase::start();
    let url = format!("{}&options=-c%20statement_timeout%3D1min", database.url());
    node_on(&url).await.shutdown().await;
    let set_read_only = |value: &str| {
        let alter = format!("ALTER ROLE wardkey SET default_transaction_read_only = {value}");
        database
            .postgres
            .sql(&format!("BEGIN READ WRITE; {alter}; COMMIT"));
    };
    // A role's setting reaches only new connections, and stays with them.
    set_read_only("on");
    let node = Wardkey::connect(url).await.unwrap();
    node.keys().create(ada_key()).await.unwrap_err();
    set_read_only("off");
    eventually("a write", async || node.keys().create(ada_key()).await.ok()).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn quota_that_a_node_holds_through_an_outage_is_not_lost() {
    let mut database = FarDatabase::start();
    let node = node_on(&database.url()).await;
    let key = create(&node, ada_key().quota("10000/total")).await;
    spend(&node, &key, 125).await;

    database.postgres.crash();
    for _ in 0..2 {
        node.verifier().flush().await.unwrap_err();
    }
    database.postgres.restart();
    eventually("a flush", async || node.verifier().flush().await.ok()).await;

    let stored = node.keys().get(key.id()).await.unwrap();
    assert_eq!(
        (stored.quota_remaining, stored.usage_count),
        (Some(9875), 125)
    );
    assert!(connections(&database.postgres) <= MOST_CONNECTIONS);
}
