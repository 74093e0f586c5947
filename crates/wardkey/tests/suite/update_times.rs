//! When a key or an agent was last changed, and when an agent was last used.

use wardkey::*;

use crate::support::*;

#[tokio::test]
async fn each_change_of_a_key_moves_its_update_time() {
    let fixture = Fixture::new().await;
    let keys = fixture.wardkey.keys();
    let issued = fixture.create_key(ada_key()).await;
    let id = issued.id();
    assert_eq!(issued.key().updated_at, issued.key().created_at);
    for change in ["update", "rotate", "refill", "revoke"] {
        fixture.advance(MINUTE).await;
        let answer = match change {
            "update" => {
                keys.update(id, KeyPatch::new().name("new"))
                    .await
                    .unwrap()
                    .updated_at
            }
            "rotate" => keys.rotate(id, None).await.unwrap().key().updated_at,
            "refill" => keys.refill(id).await.unwrap().updated_at,
            _ => keys.revoke(id).await.unwrap().updated_at,
        };
        let stored = keys.get(id).await.unwrap().updated_at;
        assert_eq!([answer, stored], [fixture.clock.now(); 2], "{change}");
    }
}

#[tokio::test]
async fn using_an_agent_or_changing_nothing_is_no_update() {
    let fixture = Fixture::new().await;
    let agents = fixture.wardkey.agents();
    let issued = fixture.create_agent().await;
    assert_eq!(agents.get(issued.id()).await.unwrap().last_used_at, None);
    fixture.advance(MINUTE).await;
    let granted_at = agents
        .grant(issued.id(), "search")
        .await
        .unwrap()
        .updated_at;
    assert_eq!(granted_at, fixture.clock.now());

    fixture.advance(MINUTE).await;
    agents.grant(issued.id(), "search").await.unwrap();
    fixture.status(issued.secret()).await;
    fixture.wardkey.verifier().flush().await.unwrap();
    let agent = agents.get(issued.id()).await.unwrap();
    assert_eq!(agent.updated_at, granted_at);
    assert_eq!(agent.last_used_at, Some(fixture.clock.now()));
}

#[tokio::test]
async fn an_update_time_outlives_its_audit_row() {
    let fixture = Fixture::yesterday().await;
    let keys = fixture.wardkey.keys();
    let key = fixture.create_key(ada_key()).await;
    fixture.advance(MINUTE).await;
    keys.update(key.id(), KeyPatch::new().name("new"))
        .await
        .unwrap();
    let store = fixture.spy.store.clone().with_audit_retention(MINUTE);
    store.prune().await.unwrap();
    let manager = fixture.wardkey.manager();
    let trail = manager
        .audit(AuditFilter::default(), PageRequest::default())
        .await;
    assert_eq!(trail.unwrap().items, []);
    assert_eq!(
        keys.get(key.id()).await.unwrap().updated_at,
        fixture.clock.now()
    );
}
