//! A node that asks a Wardkey server instead of a database.

use serde_json::json;
use wardkey::*;

use crate::support::*;

/// Starts a node that asks `remote`.
async fn remote_node(remote: Remote) -> Result<Wardkey, StartError> {
    Wardkey::builder()
        .lookup_timeout(MINUTE)
        .remote(remote)
        .build()
        .await
}

/// A server on loopback, a node that asks it, and an agent that is granted `billing`.
struct Deployment {
    server: Fixture,
    node: Wardkey,
    agent: IssuedAgent,
}

impl Deployment {
    async fn start() -> Self {
        let server = Fixture::new().await;
        let verifier = server.create_key(ada_key().scope(Scope::VERIFY)).await;
        let agent = server.create_agent().await;
        let url = serve(server.app.clone()).await;
        let node = remote_node(Remote::new(url, verifier.secret().expose()))
            .await
            .unwrap();
        Self {
            server,
            node,
            agent,
        }
    }

    /// The status that the agent gets for `billing` at the remote node.
    async fn call_billing(&self) -> u16 {
        let app = sample_routes().layer(self.node.layer());
        let headers = [("agent-key", self.agent.secret().expose())];
        fetch(&app, "/call/billing", &headers).await.status
    }

    async fn ungrant_billing(&self) -> Propagation {
        let agents = self.server.wardkey.agents();
        agents
            .ungrant(self.agent.id(), "billing")
            .await
            .unwrap()
            .propagation()
    }

    async fn listed_nodes(&self) -> usize {
        self.server
            .wardkey
            .manager()
            .nodes()
            .await
            .unwrap()
            .items
            .len()
    }
}

#[tokio::test]
async fn a_remote_node_caches_keys() {
    let deployment = Deployment::start().await;
    assert_eq!(deployment.call_billing().await, 200);
    let lookups = deployment.server.spy.lookups();
    assert_eq!(deployment.call_billing().await, 200);
    assert_eq!(deployment.server.spy.lookups(), lookups);
}

#[tokio::test]
async fn a_remote_node_is_listed_until_it_shuts_down() {
    let deployment = Deployment::start().await;
    assert_eq!(deployment.call_billing().await, 200);
    assert_eq!(deployment.listed_nodes().await, 2);
    deployment.node.shutdown().await;
    assert_eq!(deployment.listed_nodes().await, 1);
}

#[tokio::test]
async fn a_remote_node_confirms_changes() {
    let deployment = Deployment::start().await;
    assert_eq!(deployment.call_billing().await, 200);
    assert!(deployment.ungrant_billing().await.confirmed);
    assert_eq!(deployment.call_billing().await, 403);
}

#[tokio::test]
async fn a_remote_node_reports_usage() {
    let deployment = Deployment::start().await;
    deployment.call_billing().await;
    deployment.call_billing().await;
    deployment.ungrant_billing().await;
    deployment.call_billing().await;
    deployment.node.shutdown().await;
    let keys = deployment.server.wardkey.keys();
    let usage = keys
        .usage(deployment.agent.key_id(), UsageQuery::default())
        .await;
    assert_eq!(
        json!(usage.unwrap().totals),
        json!({ "ok": 2, "service_not_granted": 1 })
    );
}

#[tokio::test]
async fn a_node_needs_the_verify_scope() {
    let fixture = Fixture::new().await;
    let admin = fixture.create_key(ada_key().scope(Scope::ADMIN)).await;
    let url = serve(fixture.app.clone()).await;
    let refused = remote_node(Remote::new(url, admin.secret().expose()))
        .await
        .unwrap_err()
        .to_string();
    assert!(
        refused.contains("403") && refused.contains("wardkey:verify"),
        "{refused}"
    );
}

#[tokio::test]
async fn a_node_refuses_plain_http_to_another_host() {
    let plain = remote_node(Remote::new("http://keys.invalid", "key"))
        .await
        .unwrap_err()
        .to_string();
    assert!(plain.contains("danger_allow_plain_http"), "{plain}");
}

#[tokio::test]
async fn each_node_is_listed_with_its_release() {
    let deployment = Deployment::start().await;
    assert_eq!(deployment.call_billing().await, 200);
    let server = &deployment.server;
    let node_key = server.create_key(ada_key().scope(Scope::VERIFY)).await;
    let old_renewal = json!({ "call": "renew", "node": 1, "name": "old", "leaseMillis": 1000 });
    let reply = server.call(node_key.secret(), "POST", "/v1/remote", old_renewal);
    reply.await.expect(200);

    let nodes = server.wardkey.manager().nodes().await.unwrap().items;
    let mut versions: Vec<String> = nodes.into_iter().filter_map(|node| node.version).collect();
    versions.sort();
    let this_release = env!("CARGO_PKG_VERSION");
    assert_eq!(versions, ["0.1.0", this_release, this_release]);
}
