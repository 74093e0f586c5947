//! What a clean restart keeps of a key's rate limits.

use std::time::Duration;

use wardkey::*;

use crate::support::*;

/// A database, and the time of day for the nodes that start on it.
struct Deployment {
    store: SqlStore,
    now: Timestamp,
    key: IssuedKey,
}

impl Deployment {
    async fn with_limit(limit: &str) -> Self {
        let fixture = Fixture::new().await;
        let key = fixture.create_key(ada_key().rate_limit(limit)).await;
        fixture.wardkey.shutdown().await;
        Self {
            store: fixture.spy.store,
            now: fixture.clock.now(),
            key,
        }
    }

    fn wait(&mut self, time: Duration) {
        self.now = self.now.saturating_add(time);
    }

    async fn start_node(&self) -> Wardkey {
        let builder = Wardkey::builder().store(self.store.clone());
        builder
            .clock(FakeClock::at(self.now))
            .build()
            .await
            .unwrap()
    }

    /// How many of `requests` the node admits.
    async fn send(&self, node: &Wardkey, requests: usize) -> usize {
        let mut admitted = 0;
        for _ in 0..requests {
            let attempt = Attempt::new(self.key.secret().expose());
            admitted += usize::from(node.verifier().verify(attempt).await.is_ok());
        }
        admitted
    }

    /// Starts a node, sends it `requests`, and shuts it down.
    async fn run_node(&self, requests: usize) -> usize {
        let node = self.start_node().await;
        let admitted = self.send(&node, requests).await;
        node.shutdown().await;
        admitted
    }
}

#[tokio::test]
async fn a_limit_of_an_hour_or_more_is_not_refilled() {
    for limit in ["5/hour", "5/day", "5/366d"] {
        let deployment = Deployment::with_limit(limit).await;
        let mut admitted = Vec::new();
        for _ in 0..3 {
            admitted.push(deployment.run_node(3).await);
        }
        assert_eq!(admitted, [3, 2, 0], "{limit}");
    }
}

#[tokio::test]
async fn each_request_leaves_the_window_when_it_would_have() {
    let mut deployment = Deployment::with_limit("5/day").await;
    assert_eq!(deployment.run_node(3).await, 3);
    deployment.wait(HOUR * 10);
    assert_eq!(deployment.run_node(5).await, 2);
    deployment.wait(HOUR * 13);
    assert_eq!(deployment.run_node(5).await, 0);
    deployment.wait(HOUR + MINUTE);
    assert_eq!(deployment.run_node(5).await, 3);
}

#[tokio::test]
async fn a_node_that_stops_later_does_not_erase_what_a_busier_one_saved() {
    let deployment = Deployment::with_limit("5/day").await;
    let quiet = deployment.start_node().await;
    assert_eq!(deployment.send(&quiet, 1).await, 1);
    assert_eq!(deployment.run_node(4).await, 4);
    quiet.shutdown().await;
    assert_eq!(deployment.run_node(5).await, 1);
}
