//! What a caller can still do once a limit is spent.

use super::*;

#[tokio::test]
async fn an_owner_whose_quota_is_spent_can_manage_and_read_their_limits() {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    let patch = OwnerPatch::new().quota("1/day").rate_limits(["1/min"]);
    fixture.patch_ada(patch).await;
    let key = fixture.create_key(ada_key().scope(Scope::MANAGE)).await;
    let token = token_of("ada");
    assert_eq!(fixture.admitted(&token, 2).await, 1);

    for credential in [key.secret().expose(), &token] {
        let other = fixture.create_key(ada_key()).await;
        let revoke = format!("/v1/keys/{}", other.id());
        for (method, path) in [
            ("GET", "/v1/keys"),
            ("DELETE", &revoke),
            ("GET", "/v1/limits"),
        ] {
            let reply = fixture
                .call_with_bearer(credential, method, path, Value::Null)
                .await;
            assert_eq!(reply.status, 200, "{method} {path}");
        }
    }
}

#[tokio::test]
async fn management_and_reading_limits_cost_the_owner_nothing() {
    let fixture = Fixture::new().await;
    fixture.patch_ada(OwnerPatch::new().quota("5/day")).await;
    let key = fixture
        .create_key(ada_key().scope(Scope::MANAGE).quota("9/day"))
        .await;
    fixture.get("/v1/keys", key.secret()).await.expect(200);
    fixture.levels(key.secret()).await;
    assert_eq!(fixture.quota_left(key.secret()).await, [Some(8), Some(5)]);
}

#[tokio::test]
async fn a_key_whose_own_limit_is_spent_can_only_take_access_away() {
    let fixture = Fixture::new().await;
    let admin = NewKey::new("ops", "admin")
        .scope(Scope::ADMIN)
        .quota("0/day");
    let admin = fixture.create_key(admin).await;
    let key = format!("/v1/keys/{}", fixture.create_key(ada_key()).await.id());
    let agent = format!("/v1/agents/{}", fixture.create_agent().await.id());
    fixture.create_plan(NewPlan::new("default")).await;
    let call = async |method, path, body| fixture.call(admin.secret(), method, path, body).await;

    for (method, path, body) in [
        ("GET", &*key, Value::Null),
        ("PATCH", &key, json!({ "name": "renamed" })),
        (
            "PATCH",
            &agent,
            json!({ "services": ["billing", "search"] }),
        ),
        (
            "PATCH",
            "/v1/owners/ada",
            json!({ "email": "ada@example.com" }),
        ),
        ("POST", "/v1/keys", json!({ "name": "new" })),
        ("DELETE", "/v1/plans/default", Value::Null),
    ] {
        let reply = call(method, path, body).await;
        assert_eq!(reply.outcome(), (429, "quota_exceeded"), "{method} {path}");
    }
    for (method, path, body) in [
        ("PATCH", &*key, json!({ "enabled": false })),
        ("DELETE", &key, Value::Null),
        ("DELETE", &key, Value::Null),
        ("DELETE", &agent, Value::Null),
        ("DELETE", "/v1/services/search", Value::Null),
        ("PATCH", "/v1/owners/ada", json!({ "suspended": true })),
        ("DELETE", "/v1/owners/ada", Value::Null),
    ] {
        assert_eq!(
            call(method, path, body).await.status,
            200,
            "{method} {path}"
        );
    }
}
