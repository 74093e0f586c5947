//! Plans, and what an edit to one does to running nodes.

use wardkey::store::ChangeFeed;

use super::*;

#[tokio::test]
async fn the_default_plan_applies_to_a_user_who_was_never_seen() {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    fixture
        .create_plan(NewPlan::new("default").rate_limit("2/min"))
        .await;
    for owner in ["grace", "alan"] {
        assert_eq!(fixture.admitted(&token_of(owner), 5).await, 2, "{owner}");
    }
}

#[tokio::test]
async fn an_owners_own_limit_replaces_only_that_limit_of_the_plan() {
    let fixture = Fixture::new().await;
    let plan = NewPlan::new("pro").rate_limit("2/min").quota("3/day");
    fixture.create_plan(plan).await;
    fixture
        .patch_ada(OwnerPatch::new().plan("pro").rate_limits(["9/min"]))
        .await;
    let key = fixture.create_key(ada_key()).await;
    assert_eq!(fixture.admitted(key.secret().expose(), 9).await, 3);
}

#[tokio::test]
async fn each_change_to_a_plan_is_one_log_entry_and_looks_nothing_up() {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    let mut credentials = vec![token_of("grace")];
    for number in 0..50 {
        let key = fixture.create_key(NewKey::new(number, "laptop")).await;
        credentials.push(key.secret().expose().to_owned());
    }
    let assert_each_gets = async |expected: usize| {
        for credential in &credentials {
            assert_eq!(fixture.admitted(credential, 4).await, expected);
        }
    };
    assert_each_gets(4).await;
    let lookups = fixture.spy.lookups();

    let plans = fixture.wardkey.plans();
    plans
        .create(NewPlan::new("default").rate_limit("1/min"))
        .await
        .unwrap();
    assert_each_gets(1).await;
    let edit = plans
        .update("default", PlanPatch::new().rate_limits(["3/hour"]))
        .await;
    assert!(edit.unwrap().propagation().confirmed);
    assert_each_gets(2).await;
    plans.remove("default").await.unwrap();
    assert_each_gets(4).await;

    assert_eq!(fixture.spy.lookups(), lookups);
    assert_eq!(fixture.spy.store.changes(0, 10).await.unwrap().head, 3);
}

#[tokio::test]
async fn a_key_that_was_loading_during_an_edit_gets_the_new_plan() {
    let fixture = Fixture::new().await;
    fixture
        .create_plan(NewPlan::new("default").quota("100/day"))
        .await;
    let key = fixture.create_key(ada_key()).await;
    let (has_read, release) = fixture.spy.stall_next_lookup();
    let edit = async {
        has_read.await.unwrap();
        let patch = PlanPatch::new().quota("0/day");
        fixture
            .wardkey
            .plans()
            .update("default", patch)
            .await
            .unwrap();
        release.send(()).unwrap();
    };
    tokio::join!(fixture.status(key.secret()), edit);
    assert_eq!(fixture.status(key.secret()).await, 429);
}

#[tokio::test]
async fn changing_plan_or_period_refills_nothing() {
    let fixture = Fixture::new().await;
    fixture
        .create_plan(NewPlan::new("monthly").quota("10/month"))
        .await;
    fixture
        .create_plan(NewPlan::new("daily").quota("8/day"))
        .await;
    let key = fixture.create_key(ada_key()).await;
    let key = key.secret().expose();
    // Two days in, so that tomorrow is in the same month.
    let month_end = QuotaPeriod::Month.end(fixture.clock.now()).unwrap();
    fixture
        .advance(month_end.since(fixture.clock.now()) + 2 * DAY)
        .await;

    fixture.patch_ada(OwnerPatch::new().plan("monthly")).await;
    assert_eq!(fixture.admitted(key, 6).await, 6);
    fixture.patch_ada(OwnerPatch::new().plan("daily")).await;
    assert_eq!(fixture.admitted(key, 6).await, 2);
    fixture.advance(DAY).await;
    assert_eq!(fixture.admitted(key, 1).await, 1);
    fixture.patch_ada(OwnerPatch::new().plan("monthly")).await;
    assert_eq!(fixture.admitted(key, 6).await, 1);
}

#[tokio::test]
async fn a_plan_sets_the_cap_on_keys_and_offers_scopes() {
    let fixture = Fixture::new().await;
    let plan = NewPlan::new("pro").max_active_keys(1).scope("reports:read");
    fixture.create_plan(plan).await;
    fixture.patch_ada(OwnerPatch::new().plan("pro")).await;
    let create = async |owner: &str, name: &str| {
        let new = NewKey::named(name).scope("reports:read");
        let created = fixture.manager_for(owner).keys().create(new).await;
        created.err().map(|error| error.kind())
    };
    assert_eq!(create("ada", "first").await, None);
    assert_eq!(create("ada", "second").await, Some(ErrorKind::Conflict));
    assert_eq!(create("grace", "first").await, Some(ErrorKind::Forbidden));
}

#[tokio::test]
async fn a_plan_can_be_removed_only_once_no_owner_has_it() {
    let fixture = Fixture::new().await;
    let admin = fixture.create_key(ada_key().scope(Scope::ADMIN)).await;
    let call = async |method, path, body| {
        fixture
            .call(admin.secret(), method, path, body)
            .await
            .status
    };
    assert_eq!(
        call("POST", "/v1/plans", json!({ "name": "pro" })).await,
        201
    );
    assert_eq!(
        call("POST", "/v1/plans", json!({ "name": "pro" })).await,
        409
    );
    assert_eq!(
        call("PATCH", "/v1/owners/ada", json!({ "plan": "pro" })).await,
        200
    );
    assert_eq!(call("DELETE", "/v1/plans/pro", Value::Null).await, 409);
    assert_eq!(
        call("PATCH", "/v1/owners/ada", json!({ "plan": null })).await,
        200
    );
    assert_eq!(call("DELETE", "/v1/plans/pro", Value::Null).await, 200);
    assert_eq!(call("GET", "/v1/plans/pro", Value::Null).await, 404);
}

#[tokio::test]
async fn bad_limits_get_a_400_that_names_the_field() {
    let fixture = Fixture::new().await;
    let scopes = ada_key().scope(Scope::ADMIN).scope(Scope::DELEGATE);
    let admin = fixture.create_key(scopes).await;
    let nine = json!(vec![json!({ "limit": 1, "windowSeconds": 1 }); 9]);
    let weekly = json!({ "limit": 1, "period": "week" });
    for (method, path, body, field) in [
        ("POST", "/v1/plans", json!({ "name": "Pro Plan" }), "name"),
        (
            "POST",
            "/v1/plans",
            json!({ "name": "a", "rateLimits": nine }),
            "rateLimits",
        ),
        (
            "POST",
            "/v1/plans",
            json!({ "name": "a", "quota": weekly }),
            "quota",
        ),
        (
            "POST",
            "/v1/plans",
            json!({ "name": "a", "maxActiveKeys": -1 }),
            "maxActiveKeys",
        ),
        (
            "POST",
            "/v1/plans",
            json!({ "name": "a", "scopes": ["wardkey:admin"] }),
            "scopes",
        ),
        (
            "PATCH",
            "/v1/owners/ada",
            json!({ "plan": "missing" }),
            "plan",
        ),
        (
            "PATCH",
            "/v1/owners/ada",
            json!({ "rateLimits": nine }),
            "rateLimits",
        ),
        (
            "POST",
            "/v1/agents",
            json!({ "name": "a", "rateLimits": nine }),
            "rateLimits",
        ),
        (
            "POST",
            "/v1/delegate",
            json!({ "ttlSeconds": 1, "rateLimits": nine }),
            "rateLimits",
        ),
    ] {
        let problem = fixture
            .call(admin.secret(), method, path, body)
            .await
            .expect(400);
        assert!(
            problem["field"].as_str().unwrap().starts_with(field),
            "{problem}"
        );
    }
}
