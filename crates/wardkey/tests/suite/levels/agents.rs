//! The limits of agents and of delegated keys.

use super::*;

#[tokio::test]
async fn all_an_agents_keys_share_its_quota() {
    let fixture = Fixture::new().await;
    let new = NewAgent::new("ada", "bot").quota("3/day");
    let agent = fixture.wardkey.agents().create(new).await.unwrap();
    let second = fixture.create_key(ada_key().agent(agent.id())).await;
    let unrelated = fixture.create_key(ada_key()).await;

    assert_eq!(fixture.admitted(agent.secret().expose(), 2).await, 2);
    assert_eq!(fixture.admitted(second.secret().expose(), 2).await, 1);
    let refusal = fixture.refusal(second.secret()).await;
    assert_eq!(refusal, (Code::QuotaExceeded, Some(Level::Agent)));
    assert_eq!(fixture.status(unrelated.secret()).await, 200);
}

#[tokio::test]
async fn an_owner_can_tighten_what_an_operator_set_on_an_agent_and_not_loosen_it() {
    let fixture = Fixture::new().await;
    let new = NewAgent::new("ada", "bot")
        .rate_limit("10/min")
        .quota("100/day");
    let agent = fixture.wardkey.agents().create(new).await.unwrap();
    let agents = fixture.manager_for("ada").agents();
    for (patch, field) in [
        (AgentPatch::new().no_quota(), "quota"),
        (AgentPatch::new().quota("101/day"), "quota"),
        (AgentPatch::new().quota("100/month"), "quota"),
        (AgentPatch::new().rate_limits(["600/hour"]), "rateLimits"),
    ] {
        let error = agents.update(agent.id(), patch).await.unwrap_err();
        assert_eq!(
            (error.kind(), error.field()),
            (ErrorKind::Forbidden, Some(field))
        );
    }
    for quota in ["5/day", "100/day"] {
        let patch = AgentPatch::new().quota(quota);
        agents.update(agent.id(), patch).await.unwrap();
    }
}

#[tokio::test]
async fn one_sub_agent_cannot_drain_its_parent() {
    let fixture = Fixture::new().await;
    let parent = ada_key().scope(Scope::DELEGATE).quota("10/day");
    let parent = fixture.create_key(parent).await;
    let child = fixture
        .delegate(parent.secret(), for_an_hour().quota("3/total"))
        .await;
    assert_eq!(fixture.admitted(child.secret().expose(), 20).await, 3);
    assert_eq!(fixture.admitted(parent.secret().expose(), 20).await, 7);
}

#[tokio::test]
async fn a_childs_limit_is_a_ceiling_within_those_above_it() {
    let fixture = Fixture::new().await;
    let root = fixture.create_key(ada_key().scope(Scope::DELEGATE)).await;
    let asked = for_an_hour().scopes([Scope::DELEGATE]).quota("4/total");
    let child = fixture.delegate(root.secret(), asked).await;
    let grandchild = fixture
        .delegate(child.secret(), for_an_hour().quota("100/total"))
        .await;

    assert_eq!(fixture.admitted(grandchild.secret().expose(), 20).await, 4);
    assert_eq!(
        fixture.quota_left(grandchild.secret()).await,
        [Some(96), Some(0)]
    );
}
