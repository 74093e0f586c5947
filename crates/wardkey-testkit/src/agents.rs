#![allow(missing_docs, reason = "each check's name is its description")]

use serde_json::json;
use wardkey_core::Standing;
use wardkey_core::store::KeyStatus;
use wardkey_manage::{AgentFilter, AgentPatch, NewAgent, NewKey, NewService, PageRequest};

use crate::fixture::Fixture;

pub async fn grants_follow_the_join_table(fixture: Fixture) {
    let agents = fixture.manager.agents();
    let services = fixture.manager.services();
    for name in ["billing", "search"] {
        services.create(name).await.unwrap();
    }
    let bot = agents
        .create(NewAgent::new("ada", "bot").service("search"))
        .await
        .unwrap();
    agents.create(NewAgent::new("ada", "idle")).await.unwrap();
    let granted = async || json!(fixture.find(bot.secret()).await.unwrap().services);
    assert_eq!(&agents.get(bot.id()).await.unwrap(), bot.agent());

    for _ in 0..2 {
        agents.grant(bot.id(), "billing").await.unwrap();
    }
    assert_eq!(granted().await, json!(["billing", "search"]));
    let filter = AgentFilter::default().service("billing");
    assert_eq!(
        agents
            .list(filter, PageRequest::default())
            .await
            .unwrap()
            .items
            .len(),
        1
    );
    agents.ungrant(bot.id(), "search").await.unwrap();
    assert_eq!(granted().await, json!(["billing"]));
}

pub async fn a_service_that_comes_back_under_its_name_has_no_grants(fixture: Fixture) {
    let services = fixture.manager.services();
    services.create("billing").await.unwrap();
    let new = NewAgent::new("ada", "bot").service("billing");
    let bot = fixture.manager.agents().create(new).await.unwrap();
    let granted = async || json!(fixture.find(bot.secret()).await.unwrap().services);
    assert_eq!(granted().await, json!(["billing"]));

    services.remove("billing").await.unwrap();
    services.create("billing").await.unwrap();
    assert_eq!(granted().await, json!([]));
}

pub async fn disabling_an_agent_reaches_its_keys(fixture: Fixture) {
    let agents = fixture.manager.agents();
    let bot = agents.create(NewAgent::new("ada", "bot")).await.unwrap();
    let second = fixture
        .create_key(NewKey::named("spare").agent(bot.id()))
        .await;
    agents
        .update(bot.id(), AgentPatch::new().enabled(false))
        .await
        .unwrap();
    assert_eq!(
        fixture.find(second.secret()).await.unwrap().standing,
        Standing::AgentDisabled
    );
}

pub async fn retiring_an_agent_revokes_its_keys(fixture: Fixture) {
    let agents = fixture.manager.agents();
    let bot = agents.create(NewAgent::new("ada", "bot")).await.unwrap();
    let second = fixture
        .create_key(NewKey::named("spare").agent(bot.id()))
        .await;
    let bystander = fixture.create_key(NewKey::new("ada", "laptop")).await;
    let disable = AgentPatch::new().enabled(false);
    agents.update(bot.id(), disable).await.unwrap();

    agents.retire(bot.id()).await.unwrap();
    assert!(agents.get(bot.id()).await.unwrap().retired_at.is_some());
    for id in [bot.key_id(), second.id()] {
        assert_eq!(
            fixture.manager.keys().get(id).await.unwrap().status,
            KeyStatus::Revoked,
            "{id}"
        );
    }
    assert_eq!(
        fixture.find(bystander.secret()).await.unwrap().standing,
        Standing::Active
    );
}

pub async fn owners_see_only_services_they_may_grant(fixture: Fixture) {
    for new in [
        NewService::new("closed"),
        NewService::new("own").owner("ada").description("Ada's"),
        NewService::new("others").owner("grace"),
        NewService::new("open").owner("grace").open(true),
    ] {
        fixture.manager.services().create(new).await.unwrap();
    }
    let page = fixture
        .as_owner("ada")
        .services()
        .list(PageRequest::default())
        .await
        .unwrap();
    let seen: Vec<_> = page
        .items
        .iter()
        .map(|service| json!([service.name, service.owner, service.description]))
        .collect();
    assert_eq!(
        seen,
        [json!(["open", null, null]), json!(["own", "ada", "Ada's"])]
    );
}
