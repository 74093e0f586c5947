//! Creating, editing, rotating and revoking a key through the library.

use serde_json::json;
use wardkey::store::KeyStatus;
use wardkey::*;

use crate::support::*;

/// A key of `ada` with its own prefix, a scope and metadata.
async fn acme_key(fixture: &Fixture) -> IssuedKey {
    fixture
        .create_key(
            ada_key()
                .prefix("acme_live")
                .scope("reports:read")
                .metadata("plan", "pro"),
        )
        .await
}

/// Edits a key as an operator, and returns its status afterwards.
async fn edit(fixture: &Fixture, key: &IssuedKey, patch: KeyPatch) -> KeyStatus {
    fixture
        .wardkey
        .keys()
        .update(key.id(), patch)
        .await
        .unwrap()
        .status
}

#[tokio::test]
async fn a_secret_starts_with_its_prefix() {
    let key = acme_key(&Fixture::new().await).await;
    assert!(key.secret().expose().starts_with("acme_live_"));
}

#[tokio::test]
async fn debug_output_hides_the_secret() {
    let key = acme_key(&Fixture::new().await).await;
    assert!(!format!("{key:?}").contains(key.secret().expose()));
}

#[tokio::test]
async fn an_edit_of_scopes_holds_at_once() {
    let fixture = Fixture::new().await;
    let key = acme_key(&fixture).await;
    assert_eq!(fixture.get("/reports", key.secret()).await.status, 200);
    edit(&fixture, &key, KeyPatch::new().scopes(["other"])).await;
    assert_eq!(fixture.get("/reports", key.secret()).await.status, 403);
}

#[tokio::test]
async fn a_keys_status_follows_its_edits() {
    let fixture = Fixture::new().await;
    let key = acme_key(&fixture).await;
    assert_eq!(fixture.status(key.secret()).await, 200);
    let disable = KeyPatch::new().enabled(false);
    assert_eq!(edit(&fixture, &key, disable).await, KeyStatus::Disabled);
    let expire = KeyPatch::new()
        .enabled(true)
        .expires_at(fixture.clock.now());
    assert_eq!(edit(&fixture, &key, expire).await, KeyStatus::Expired);
    assert_eq!(
        fixture.get("/me", key.secret()).await.outcome(),
        (401, "key_expired")
    );
    let revive = KeyPatch::new().expires_at(None);
    assert_eq!(edit(&fixture, &key, revive).await, KeyStatus::Active);
    assert_eq!(fixture.status(key.secret()).await, 200);
}

#[tokio::test]
async fn a_rotation_keeps_the_prefix_and_the_metadata() {
    let fixture = Fixture::new().await;
    let first = acme_key(&fixture).await;
    let second = fixture
        .wardkey
        .keys()
        .rotate(first.id(), None)
        .await
        .unwrap();
    assert!(second.secret().expose().starts_with("acme_live_"));
    assert_eq!(second.key().metadata["plan"], "pro");
}

#[tokio::test]
async fn a_rotated_secret_works_for_one_more_day() {
    let fixture = Fixture::new().await;
    let first = acme_key(&fixture).await;
    let second = fixture
        .wardkey
        .keys()
        .rotate(first.id(), None)
        .await
        .unwrap();
    let statuses = async || {
        [
            fixture.status(first.secret()).await,
            fixture.status(second.secret()).await,
        ]
    };
    fixture.advance(DAY - MINUTE).await;
    assert_eq!(statuses().await, [200, 200]);
    fixture.advance(MINUTE).await;
    assert_eq!(statuses().await, [401, 200]);
}

#[tokio::test]
async fn revoking_again_keeps_the_first_time() {
    let fixture = Fixture::new().await;
    let keys = fixture.wardkey.keys();
    let key = acme_key(&fixture).await;
    let revoked = keys.revoke(key.id()).await.unwrap();
    fixture.advance(MINUTE).await;
    assert_eq!(
        keys.revoke(key.id()).await.unwrap().revoked_at,
        revoked.revoked_at
    );
}

#[tokio::test]
async fn a_revoked_key_cannot_be_rotated_or_enabled() {
    let fixture = Fixture::new().await;
    let keys = fixture.wardkey.keys();
    let key = acme_key(&fixture).await;
    keys.revoke(key.id()).await.unwrap();
    let rotated = keys.rotate(key.id(), None).await;
    assert_eq!(rotated.unwrap_err().kind(), ErrorKind::Conflict);
    let enabled = keys.update(key.id(), KeyPatch::new().enabled(true)).await;
    assert_eq!(enabled.unwrap_err().kind(), ErrorKind::Conflict);
}

/// The audit trail, oldest first, of a key that is edited four times, rotated and revoked.
async fn trail_of_a_whole_life() -> Vec<AuditEntry> {
    let fixture = Fixture::new().await;
    let keys = fixture.wardkey.keys();
    let key = acme_key(&fixture).await;
    for patch in [
        KeyPatch::new().scopes(["other"]),
        KeyPatch::new().enabled(false),
        KeyPatch::new()
            .enabled(true)
            .expires_at(fixture.clock.now()),
        KeyPatch::new().expires_at(None),
    ] {
        edit(&fixture, &key, patch).await;
    }
    keys.rotate(key.id(), None).await.unwrap();
    fixture.advance(DAY).await;
    keys.revoke(key.id()).await.unwrap();

    // These change nothing, so they must leave no entry.
    fixture.advance(MINUTE).await;
    keys.revoke(key.id()).await.unwrap();
    keys.rotate(key.id(), None).await.unwrap_err();
    keys.update(key.id(), KeyPatch::new().enabled(true))
        .await
        .unwrap_err();

    let mut trail = fixture.wardkey.owners().data("ada").await.unwrap().audit;
    trail.reverse();
    trail
}

#[tokio::test]
async fn the_audit_trail_has_one_entry_for_each_change() {
    let trail = trail_of_a_whole_life().await;
    let actions: Vec<&str> = trail
        .iter()
        .map(|entry| entry.action.strip_prefix("key.").unwrap())
        .collect();
    assert_eq!(
        actions,
        [
            "create", "update", "update", "update", "update", "rotate", "revoke"
        ]
    );
}

#[tokio::test]
async fn the_audit_entry_of_an_edit_holds_only_what_changed() {
    let trail = trail_of_a_whole_life().await;
    let first_edit = trail
        .iter()
        .find(|entry| entry.action == "key.update")
        .unwrap();
    assert_eq!(json!(first_edit.detail), json!({ "scopes": ["other"] }));
}

#[tokio::test]
async fn bad_input_names_its_field_and_stores_nothing() {
    let fixture = Fixture::new().await;
    let deep = (0..16).fold(json!(1), |inner, _| json!([inner]));
    for (new, field) in [
        (NewKey::new("", "laptop"), "owner"),
        (NewKey::named("laptop"), "owner"),
        (NewKey::new("ada", " "), "name"),
        (NewKey::new("ada", "a\x1b[2J"), "name"),
        (NewKey::new("ada", "é".repeat(101)), "name"),
        (NewKey::new("ada", unknown_secret().expose()), "name"),
        (ada_key().prefix("Acme"), "prefix"),
        (ada_key().scope("a b"), "scopes"),
        ((0..65).fold(ada_key(), NewKey::scope), "scopes"),
        (ada_key().rate_limit("0/min"), "rateLimits"),
        (ada_key().allow_ip("192.0.2.0/33"), "allowedIps"),
        (ada_key().expires_in(std::time::Duration::MAX), "expiresAt"),
        (ada_key().expires_at(fixture.clock.now()), "expiresAt"),
        (ada_key().metadata("big", "x".repeat(4096)), "metadata"),
        (ada_key().metadata("deep", deep), "metadata"),
    ] {
        let row = format!("{new:?}");
        let error = fixture.wardkey.keys().create(new).await.expect_err(&row);
        assert_eq!(
            (error.kind(), error.field()),
            (ErrorKind::Invalid, Some(field)),
            "{row}: {error}"
        );
    }
    assert_eq!(
        fixture
            .wardkey
            .owners()
            .list(PageRequest::default())
            .await
            .unwrap()
            .items,
        []
    );
}

#[tokio::test]
async fn ungranting_a_misspelt_service_is_not_taken_for_success() {
    let fixture = Fixture::new().await;
    let agent = fixture.create_agent().await;
    assert_eq!(
        fixture
            .wardkey
            .agents()
            .ungrant(agent.id(), "biling")
            .await
            .unwrap_err()
            .kind(),
        ErrorKind::NotFound
    );
}

#[tokio::test]
async fn suspending_a_misspelt_owner_is_not_taken_for_success() {
    let fixture = Fixture::new().await;
    fixture.create_agent().await;
    assert_eq!(
        fixture
            .wardkey
            .owners()
            .suspend("adda")
            .await
            .unwrap_err()
            .kind(),
        ErrorKind::NotFound
    );
}

#[tokio::test]
async fn revoking_a_secret_given_as_an_id_fails_without_repeating_it() {
    let fixture = Fixture::new().await;
    let agent = fixture.create_agent().await;
    let error = fixture
        .wardkey
        .keys()
        .revoke(agent.secret().expose())
        .await
        .unwrap_err();
    assert!(
        error.kind() == ErrorKind::NotFound && !error.to_string().contains("agt_"),
        "{error}"
    );
}
