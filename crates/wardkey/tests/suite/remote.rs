use serde_json::json;
use wardkey::*;

use crate::support::*;

async fn node(remote: Remote) -> Result<Wardkey, StartError> {
    Wardkey::builder()
        .lookup_timeout(MINUTE)
        .remote(remote)
        .build()
        .await
}

#[tokio::test]
async fn a_remote_node_caches_confirms_changes_and_reports_usage() {
    let it = World::new().await;
    let (verifier, agent) = (
        it.key(laptop().scope(Scope::VERIFY)).await,
        it.agent().await,
    );
    let url = serve(it.app.clone()).await;
    let remote = node(Remote::new(url, verifier.secret().expose()))
        .await
        .unwrap();
    let app = routes().layer(remote.layer());
    let call = async || {
        fetch(
            &app,
            "/call/billing",
            &[("agent-key", agent.secret().expose())],
        )
        .await
        .status
    };
    assert_eq!(call().await, 200);
    let lookups = it.spy.lookups();
    assert_eq!((call().await, it.spy.lookups()), (200, lookups));
    assert_eq!(it.wardkey.manager().nodes().await.unwrap().items.len(), 2);

    assert!(
        it.wardkey
            .agents()
            .ungrant(agent.id(), "billing")
            .await
            .unwrap()
            .propagation()
            .confirmed
    );
    assert_eq!(call().await, 403);
    remote.shutdown().await;
    assert_eq!(it.wardkey.manager().nodes().await.unwrap().items.len(), 1);
    let usage = it
        .wardkey
        .keys()
        .usage(agent.key_id(), UsageQuery::default())
        .await
        .unwrap();
    assert_eq!(
        json!(usage.totals),
        json!({ "ok": 2, "service_not_granted": 1 })
    );
}

#[tokio::test]
async fn a_node_needs_the_verify_scope_and_a_safe_url() {
    let it = World::new().await;
    let (admin, url) = (
        it.key(laptop().scope(Scope::ADMIN)).await,
        serve(it.app.clone()).await,
    );
    let refused = node(Remote::new(url, admin.secret().expose()))
        .await
        .unwrap_err()
        .to_string();
    assert!(
        refused.contains("403") && refused.contains("wardkey:verify"),
        "{refused}"
    );
    let plain = node(Remote::new("http://keys.invalid", "key"))
        .await
        .unwrap_err()
        .to_string();
    assert!(plain.contains("danger_allow_plain_http"), "{plain}");
}
