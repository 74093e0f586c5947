//! The levels on a node that asks a Wardkey server.

use super::*;

struct Deployment {
    server: Fixture,
    node: Wardkey,
    node_key: IssuedKey,
}

impl Deployment {
    async fn start() -> Self {
        let server = Fixture::new().await;
        let node_key = server
            .create_key(NewKey::new("ops", "node").scope(Scope::VERIFY))
            .await;
        let remote = Remote::new(serve(server.app.clone()).await, node_key.secret().expose());
        let node = Wardkey::builder()
            .clock(server.clock.clone())
            .lookup_timeout(MINUTE)
            .authenticator(jwt_builder().build().unwrap())
            .remote(remote);
        Self {
            node: node.build().await.unwrap(),
            server,
            node_key,
        }
    }

    async fn call(&self, call: Value) -> Value {
        let secret = self.node_key.secret();
        self.server
            .call(secret, "POST", "/v1/remote", call)
            .await
            .expect(200)
    }
}

#[tokio::test]
async fn keys_and_tokens_share_the_owners_quota_and_follow_a_plan_edit() {
    let Deployment { server, node, .. } = Deployment::start().await;
    server
        .create_plan(NewPlan::new("default").quota("4/day"))
        .await;
    let key = server.create_key(ada_key()).await;
    assert_eq!(admitted_by(&node, key.secret().expose(), 3).await, 3);
    assert_eq!(admitted_by(&node, &token_of("ada"), 3).await, 1);

    let edit = server
        .wardkey
        .plans()
        .update("default", PlanPatch::new().quota("9/day"))
        .await;
    assert!(edit.unwrap().propagation().confirmed);
    let who = node.verify(token_of("ada")).await.unwrap();
    assert_eq!(who.limits().await.unwrap()[0].quota_remaining, Some(4));

    who.charge(10);
    node.shutdown().await;
    let owner = server.wardkey.owners().get("ada").await.unwrap();
    assert_eq!(owner.quota_overdraft, Some(6));
}

#[tokio::test]
async fn a_remote_caller_cannot_name_a_larger_quota_for_an_owner() {
    let deployment = Deployment::start().await;
    deployment
        .server
        .patch_ada(OwnerPatch::new().quota("0/total"))
        .await;
    let reservation = json!({
        "key": Level::Owner.counter("ada"),
        "quota": { "limit": 1000, "period": "day" },
        "at": deployment.server.clock.now(),
        "needed": 1,
        "wanted": 1,
    });
    let block = deployment
        .call(json!({ "call": "reserve", "reservation": reservation }))
        .await;
    assert_eq!(block["units"], 0);
}

#[tokio::test]
async fn a_node_of_the_first_release_gets_no_field_that_it_would_refuse() {
    let deployment = Deployment::start().await;
    let server = &deployment.server;
    let key = server.create_key(ada_key()).await;
    let find = json!({ "call": "find", "digest": key.secret().digest().as_bytes() });
    let before = deployment.call(find.clone()).await;
    server.patch_ada(OwnerPatch::new().quota("1/day")).await;
    assert_eq!(deployment.call(find).await, before);
}
