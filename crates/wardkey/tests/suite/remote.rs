use serde_json::json;
use wardkey::*;

use crate::support::*;

async fn remote_node(remote: Remote) -> Result<Wardkey, StartError> {
    Wardkey::builder()
        .lookup_timeout(MINUTE)
        .remote(remote)
        .build()
        .await
}

#[tokio::test]
async fn a_remote_node_caches_confirms_changes_and_reports_usage() {
    let fixture = Fixture::new().await;
    let (verifier, agent) = (
        fixture.create_key(ada_key().scope(Scope::VERIFY)).await,
        fixture.create_agent().await,
    );
    let url = serve(fixture.app.clone()).await;
    let remote = remote_node(Remote::new(url, verifier.secret().expose()))
        .await
        .unwrap();
    let app = sample_routes().layer(remote.layer());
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
    let lookups = fixture.spy.lookups();
    assert_eq!((call().await, fixture.spy.lookups()), (200, lookups));
    assert_eq!(
        fixture.wardkey.manager().nodes().await.unwrap().items.len(),
        2
    );

    assert!(
        fixture
            .wardkey
            .agents()
            .ungrant(agent.id(), "billing")
            .await
            .unwrap()
            .propagation()
            .confirmed
    );
    assert_eq!(call().await, 403);
    remote.shutdown().await;
    assert_eq!(
        fixture.wardkey.manager().nodes().await.unwrap().items.len(),
        1
    );
    let usage = fixture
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
    let fixture = Fixture::new().await;
    let (admin, url) = (
        fixture.create_key(ada_key().scope(Scope::ADMIN)).await,
        serve(fixture.app.clone()).await,
    );
    let refused = remote_node(Remote::new(url, admin.secret().expose()))
        .await
        .unwrap_err()
        .to_string();
    assert!(
        refused.contains("403") && refused.contains("wardkey:verify"),
        "{refused}"
    );
    let plain = remote_node(Remote::new("http://keys.invalid", "key"))
        .await
        .unwrap_err()
        .to_string();
    assert!(plain.contains("danger_allow_plain_http"), "{plain}");
}
