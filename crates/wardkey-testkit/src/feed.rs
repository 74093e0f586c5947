#![allow(missing_docs, reason = "each check's name is its description")]

use std::time::Duration;

use futures_util::future::join_all;
use wardkey_core::store::{Change, Lease};
use wardkey_core::{Code, NodeId};
use wardkey_manage::NewKey;
use wardkey_verify::Attempt;

use crate::fixture::Fixture;

pub async fn log_numbers_have_no_gaps(fixture: Fixture) {
    let change = |n: u64| Change::Key(format!("k{n}").parse().unwrap());
    let commits = (0..40).map(async |n| {
        let transaction = fixture.store.begin().await.unwrap();
        // Every other transaction is abandoned, which would burn a number of a sequence.
        if n % 2 == 0 {
            Some((
                transaction.commit(None, &[change(n)]).await.unwrap(),
                change(n),
            ))
        } else {
            None
        }
    });
    let mut written: Vec<(u64, Change)> = join_all(commits).await.into_iter().flatten().collect();
    written.sort_by_key(|(number, _)| *number);
    assert!(written.iter().map(|(number, _)| *number).eq(1..=20));
    let page = fixture.store.changes(5, 10).await.unwrap();
    assert_eq!((page.head, &page.changes[..]), (20, &written[5..15]));
    let page = fixture.store.changes(i64::MAX as u64, 10).await.unwrap();
    assert_eq!((page.head, page.changes.len()), (20, 0));
}

pub async fn a_change_waits_only_for_live_leases(fixture: Fixture) {
    let store = &fixture.store;
    let [quick, slow, brief] = [1, 2, 3].map(NodeId::from_i64);
    let hour = Duration::from_secs(3600);
    for (node, duration) in [
        (quick, hour * 2),
        (slow, hour),
        (slow, Duration::ZERO),
        (brief, Duration::ZERO),
    ] {
        store
            .renew(&Lease::new(node, "node", duration))
            .await
            .unwrap();
    }
    let position = store
        .begin()
        .await
        .unwrap()
        .commit(None, &[Change::Everything])
        .await
        .unwrap();
    store.acknowledge(quick, position).await.unwrap();
    // Leases run on the store's clock, which no test can move.
    tokio::time::sleep(Duration::from_millis(20)).await;
    let backlog = store.backlog(position).await.unwrap();
    assert_eq!(backlog.nodes, 1);
    assert!(
        backlog.longest_lease > hour / 2 && backlog.longest_lease <= hour,
        "{backlog:?}"
    );

    let mut nodes: Vec<_> = store
        .nodes()
        .await
        .unwrap()
        .iter()
        .map(|node| (node.id, node.live, node.lag))
        .collect();
    nodes.sort_unstable();
    assert_eq!(
        nodes,
        [(quick, true, 0), (slow, true, 1), (brief, false, 1)]
    );
    store.release(slow).await.unwrap();
    assert_eq!(store.backlog(position).await.unwrap().nodes, 0);
}

pub async fn a_revoke_is_confirmed_by_every_verifier(fixture: Fixture) {
    let nodes = [fixture.verifier().await, fixture.verifier().await];
    for _ in 0..5 {
        let issued = fixture.create_key(NewKey::new("ada", "laptop")).await;
        let attempt = Attempt::new(issued.secret().expose());
        for node in &nodes {
            node.verify(attempt).await.unwrap();
            assert!(node.verify(attempt).now().is_ok(), "the key is cached");
        }
        assert!(
            fixture
                .manager
                .keys()
                .revoke(issued.id())
                .await
                .unwrap()
                .propagation()
                .confirmed
        );
        for node in &nodes {
            assert_eq!(
                node.verify(attempt).await.unwrap_err().code(),
                Code::InvalidKey
            );
        }
    }
    for node in &nodes {
        node.shutdown().await;
    }
    assert_eq!(fixture.store.nodes().await.unwrap(), []);
}
