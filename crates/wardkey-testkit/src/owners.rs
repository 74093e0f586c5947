#![allow(missing_docs, reason = "each check's name is its description")]

use serde_json::json;
use wardkey_core::store::{Outcome, SessionRow, UsageBatch, UsageRow};
use wardkey_core::{Clock, Digest, NodeId, Standing, Timestamp};
use wardkey_manage::{AuditFilter, Caller, NewAgent, NewKey, NewService, OwnerPatch, PageRequest};

use crate::fixture::Fixture;

pub async fn suspension_reaches_every_key(fixture: Fixture) {
    let owners = fixture.manager.owners();
    let issued = fixture.create_key(NewKey::new("ada", "laptop")).await;
    owners
        .update(
            "ada",
            OwnerPatch::new().email("ada@example.com").suspended(true),
        )
        .await
        .unwrap();
    assert_eq!(
        fixture.find(issued.secret()).await.unwrap().standing,
        Standing::OwnerSuspended
    );
    owners.resume("ada").await.unwrap();
    let record = fixture.find(issued.secret()).await.unwrap();
    assert_eq!(
        (record.standing, record.email.as_deref()),
        (Standing::Active, Some("ada@example.com"))
    );
}

pub async fn erasing_leaves_no_personal_data(fixture: Fixture) {
    let address: std::net::IpAddr = "192.0.2.7".parse().unwrap();
    let private = fixture
        .manager
        .acting_as(Caller::admin("private-id".parse().unwrap()).with_address(address));
    let key = private
        .keys()
        .create(NewKey::named("private-name"))
        .await
        .unwrap();
    let other = private
        .keys()
        .create(NewKey::new("grace", "laptop"))
        .await
        .unwrap();
    private
        .services()
        .create(NewService::new("billing").owner("private-id"))
        .await
        .unwrap();
    let agent = private
        .agents()
        .create(NewAgent::named("private-bot").service("billing"))
        .await
        .unwrap();
    private
        .owners()
        .update("private-id", OwnerPatch::new().email("private@example.com"))
        .await
        .unwrap();
    let row = UsageRow::new(key.id().clone(), fixture.clock.now(), Outcome::Ok, 1);
    let batch = |number: u64| UsageBatch::new(NodeId::from_i64(1), number, vec![row.clone()]);
    fixture.store.record(&batch(1)).await.unwrap();

    private.owners().erase("private-id").await.unwrap();
    fixture.store.record(&batch(2)).await.unwrap();
    assert!(
        fixture.find(key.secret()).await.is_none() && fixture.find(agent.secret()).await.is_none()
    );
    assert!(fixture.find(other.secret()).await.is_some());
    assert_eq!(fixture.store.agent(agent.id()).await.unwrap(), None);
    assert_eq!(
        fixture.store.usage(key.id(), Timestamp::MIN).await.unwrap(),
        []
    );

    let page = PageRequest::default;
    let audit = fixture
        .manager
        .audit(AuditFilter::default(), page())
        .await
        .unwrap();
    assert_eq!(audit.items.len(), 6);
    let owners = fixture.manager.owners().list(page()).await;
    let services = fixture.manager.services().list(page()).await;
    let log = format!("{:?}", fixture.store.changes(0, 100).await.unwrap());
    let left = json!([audit, owners.unwrap(), services.unwrap(), log]).to_string();
    assert!(
        left.contains("billing") && !left.contains("private") && !left.contains("192.0.2.7"),
        "{left}"
    );
}

pub async fn a_session_is_stored_once_and_goes_with_its_owner(fixture: Fixture) {
    let owner = fixture
        .create_key(NewKey::new("ada", "laptop"))
        .await
        .key()
        .owner
        .clone();
    let [one, other] = ["a", "b"]
        .map(|text| SessionRow::new(Digest::of(text), owner.clone(), text.into(), Timestamp::MAX));
    for (session, is_new) in [(&one, true), (&other, true), (&one, false)] {
        assert_eq!(
            fixture.store.insert_session(session).await.unwrap(),
            is_new,
            "{session:?}"
        );
    }
    fixture.store.delete_session(&one.digest).await.unwrap();
    assert_eq!(fixture.store.session(&one.digest).await.unwrap(), None);
    assert_eq!(
        fixture.store.session(&other.digest).await.unwrap().as_ref(),
        Some(&other)
    );
    fixture.manager.owners().erase("ada").await.unwrap();
    assert_eq!(fixture.store.session(&other.digest).await.unwrap(), None);
}
