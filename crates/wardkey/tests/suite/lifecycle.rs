use wardkey::store::KeyStatus;
use wardkey::*;

use crate::support::*;

#[tokio::test]
async fn a_key_lives_its_whole_life_through_the_library() {
    let fixture = Fixture::new().await;
    let keys = fixture.wardkey.keys();
    let first = fixture
        .create_key(
            ada_key()
                .prefix("acme_live")
                .scope("reports:read")
                .metadata("plan", "pro"),
        )
        .await;
    assert!(first.secret().expose().starts_with("acme_live_"));
    assert!(!format!("{first:?}").contains(first.secret().expose()));
    assert_eq!(fixture.get("/reports", first.secret()).await.status, 200);

    let edit = async |patch| keys.update(first.id(), patch).await.unwrap().status;
    edit(KeyPatch::new().scopes(["other"])).await;
    assert_eq!(fixture.get("/reports", first.secret()).await.status, 403);
    assert_eq!(
        edit(KeyPatch::new().enabled(false)).await,
        KeyStatus::Disabled
    );
    assert_eq!(
        edit(
            KeyPatch::new()
                .enabled(true)
                .expires_at(fixture.clock.now())
        )
        .await,
        KeyStatus::Expired
    );
    assert_eq!(
        fixture.get("/me", first.secret()).await.outcome(),
        (401, "key_expired")
    );
    assert_eq!(
        edit(KeyPatch::new().expires_at(None)).await,
        KeyStatus::Active
    );

    let second = keys.rotate(first.id(), None).await.unwrap();
    assert!(second.secret().expose().starts_with("acme_live_"));
    assert_eq!(second.key().metadata["plan"], "pro");
    fixture.advance(DAY - MINUTE).await;
    assert_eq!(
        [
            fixture.status(first.secret()).await,
            fixture.status(second.secret()).await
        ],
        [200, 200]
    );
    fixture.advance(MINUTE).await;
    assert_eq!(
        [
            fixture.status(first.secret()).await,
            fixture.status(second.secret()).await
        ],
        [401, 200]
    );

    let revoked = keys.revoke(first.id()).await.unwrap();
    fixture.advance(MINUTE).await;
    assert_eq!(
        keys.revoke(first.id()).await.unwrap().revoked_at,
        revoked.revoked_at
    );
    assert_eq!(
        keys.rotate(first.id(), None).await.unwrap_err().kind(),
        ErrorKind::Conflict
    );
    assert_eq!(
        keys.update(first.id(), KeyPatch::new().enabled(true))
            .await
            .unwrap_err()
            .kind(),
        ErrorKind::Conflict
    );

    let trail = fixture.wardkey.owners().data("ada").await.unwrap().audit;
    let actions: Vec<&str> = trail.iter().rev().map(|entry| &entry.action[4..]).collect();
    assert_eq!(
        actions,
        [
            "create", "update", "update", "update", "update", "rotate", "revoke"
        ]
    );
    assert_eq!(
        serde_json::json!(trail[5].detail),
        serde_json::json!({ "scopes": ["other"] })
    );
}

#[tokio::test]
async fn bad_input_names_its_field_and_stores_nothing() {
    let fixture = Fixture::new().await;
    let deep = (0..16).fold(serde_json::json!(1), |inner, _| serde_json::json!([inner]));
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
        let error = fixture.wardkey.keys().create(new).await.unwrap_err();
        assert_eq!(
            (error.kind(), error.field()),
            (ErrorKind::Invalid, Some(field)),
            "{error}"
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
async fn a_misspelt_name_is_never_taken_for_success() {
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
