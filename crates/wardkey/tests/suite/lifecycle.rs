use wardkey::store::KeyStatus;
use wardkey::*;

use crate::support::*;

#[tokio::test]
async fn a_key_lives_its_whole_life_through_the_library() {
    let it = World::new().await;
    let keys = it.wardkey.keys();
    let first = it
        .key(
            laptop()
                .prefix("acme_live")
                .scope("reports:read")
                .metadata("plan", "pro"),
        )
        .await;
    assert!(first.secret().expose().starts_with("acme_live_"));
    assert!(!format!("{first:?}").contains(first.secret().expose()));
    assert_eq!(it.get("/reports", first.secret()).await.status, 200);

    let edit = async |patch| keys.update(first.id(), patch).await.unwrap().status;
    edit(KeyPatch::new().scopes(["other"])).await;
    assert_eq!(it.get("/reports", first.secret()).await.status, 403);
    assert_eq!(
        edit(KeyPatch::new().enabled(false)).await,
        KeyStatus::Disabled
    );
    assert_eq!(
        edit(KeyPatch::new().enabled(true).expires_at(it.clock.now())).await,
        KeyStatus::Expired
    );
    assert_eq!(
        it.get("/me", first.secret()).await.outcome(),
        (401, "key_expired")
    );
    assert_eq!(
        edit(KeyPatch::new().expires_at(None)).await,
        KeyStatus::Active
    );

    let second = keys.rotate(first.id(), None).await.unwrap();
    assert!(second.secret().expose().starts_with("acme_live_"));
    assert_eq!(second.key().metadata["plan"], "pro");
    it.pass(DAY - MINUTE).await;
    assert_eq!(
        [
            it.status(first.secret()).await,
            it.status(second.secret()).await
        ],
        [200, 200]
    );
    it.pass(MINUTE).await;
    assert_eq!(
        [
            it.status(first.secret()).await,
            it.status(second.secret()).await
        ],
        [401, 200]
    );

    let revoked = keys.revoke(first.id()).await.unwrap();
    it.pass(MINUTE).await;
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

    let trail = it.wardkey.owners().data("ada").await.unwrap().audit;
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
    let it = World::new().await;
    let deep = (0..16).fold(serde_json::json!(1), |inner, _| serde_json::json!([inner]));
    for (new, field) in [
        (NewKey::new("", "laptop"), "owner"),
        (NewKey::named("laptop"), "owner"),
        (NewKey::new("ada", " "), "name"),
        (NewKey::new("ada", "a\x1b[2J"), "name"),
        (NewKey::new("ada", "é".repeat(101)), "name"),
        (NewKey::new("ada", stranger().expose()), "name"),
        (laptop().prefix("Acme"), "prefix"),
        (laptop().scope("a b"), "scopes"),
        ((0..65).fold(laptop(), NewKey::scope), "scopes"),
        (laptop().rate_limit("0/min"), "rateLimits"),
        (laptop().allow_ip("192.0.2.0/33"), "allowedIps"),
        (laptop().expires_in(std::time::Duration::MAX), "expiresAt"),
        (laptop().expires_at(it.clock.now()), "expiresAt"),
        (laptop().metadata("big", "x".repeat(4096)), "metadata"),
        (laptop().metadata("deep", deep), "metadata"),
    ] {
        let error = it.wardkey.keys().create(new).await.unwrap_err();
        assert_eq!(
            (error.kind(), error.field()),
            (ErrorKind::Invalid, Some(field)),
            "{error}"
        );
    }
    assert_eq!(
        it.wardkey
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
    let it = World::new().await;
    let agent = it.agent().await;
    assert_eq!(
        it.wardkey
            .agents()
            .ungrant(agent.id(), "biling")
            .await
            .unwrap_err()
            .kind(),
        ErrorKind::NotFound
    );
    assert_eq!(
        it.wardkey
            .owners()
            .suspend("adda")
            .await
            .unwrap_err()
            .kind(),
        ErrorKind::NotFound
    );
    let error = it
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
