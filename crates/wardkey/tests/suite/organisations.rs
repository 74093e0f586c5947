//! Members who manage the keys of an organisation.

use wardkey::*;

use crate::support::*;

fn as_member(fixture: &Fixture, member: &str) -> Manager {
    let caller = Caller::owner("acme".parse().unwrap()).with_actor(member);
    fixture.wardkey.manager().acting_as(caller)
}

async fn actors(manager: &Manager) -> Vec<String> {
    let trail = manager
        .audit(AuditFilter::default(), PageRequest::default())
        .await;
    trail
        .unwrap()
        .items
        .into_iter()
        .map(|entry| entry.actor)
        .collect()
}

#[tokio::test]
async fn members_share_the_keys_and_the_trail_names_each_until_the_owner_is_erased() {
    let fixture = Fixture::new().await;
    let key = as_member(&fixture, "member-17")
        .keys()
        .create(NewKey::named("ci"))
        .await
        .unwrap();
    assert_eq!(key.key().owner, "acme");
    let other = as_member(&fixture, "member-4");
    other.keys().revoke(key.id()).await.unwrap();
    assert_eq!(actors(&other).await, ["member-4", "member-17"]);

    fixture.wardkey.owners().erase("acme").await.unwrap();
    assert_eq!(
        actors(fixture.wardkey.manager()).await,
        ["library", "user", "user"]
    );
}

#[tokio::test]
async fn a_name_that_is_unfit_for_the_trail_changes_nothing() {
    let fixture = Fixture::new().await;
    for name in [
        "",
        " ",
        "a\nb",
        "a\0b",
        &"x".repeat(256),
        unknown_secret().expose(),
    ] {
        let created = as_member(&fixture, name)
            .keys()
            .create(NewKey::named("ci"))
            .await;
        assert_eq!(created.unwrap_err().field(), Some("actor"), "{name:?}");
    }
    assert!(actors(fixture.wardkey.manager()).await.is_empty());
}
