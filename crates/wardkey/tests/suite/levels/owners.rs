//! The limits that all an owner's keys, agents and tokens share.

use super::*;

#[tokio::test]
async fn a_quota_of_ten_gives_ten_requests_over_keys_agents_and_tokens() {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    fixture.patch_ada(OwnerPatch::new().quota("10/month")).await;
    let agent = fixture.create_agent().await;
    let mut admitted = 0;
    for _ in 0..5 {
        let new_key = fixture.create_key(ada_key()).await;
        for credential in [
            new_key.secret().expose(),
            agent.secret().expose(),
            &token_of("ada"),
        ] {
            admitted += fixture.admitted(credential, 1).await;
        }
    }
    assert_eq!(admitted, 10);
    assert_eq!(fixture.admitted(&token_of("grace"), 20).await, 20);
}

#[tokio::test]
async fn ten_keys_share_one_rate_limit() {
    let fixture = Fixture::new().await;
    fixture
        .patch_ada(OwnerPatch::new().rate_limits(["5/min"]))
        .await;
    let mut admitted = 0;
    for _ in 0..10 {
        let key = fixture.create_key(ada_key()).await;
        admitted += fixture.admitted(key.secret().expose(), 2).await;
    }
    assert_eq!(admitted, 5);
}

#[tokio::test]
async fn a_spent_quota_names_its_level_and_tells_sdks_not_to_retry() {
    let fixture = Fixture::new().await;
    fixture.patch_ada(OwnerPatch::new().quota("0/day")).await;
    let key = fixture.create_key(ada_key()).await;
    let verify = json!({ "key": key.secret().expose() });
    for reply in [
        fixture.get("/me", key.secret()).await,
        fixture
            .call(key.secret(), "POST", "/v1/verify", verify)
            .await,
    ] {
        assert_eq!(reply.outcome(), (429, "quota_exceeded"));
        assert_eq!(reply.json["level"], "owner");
        assert_eq!(reply.header("x-should-retry"), Some("false"));
    }
}

#[tokio::test]
async fn a_refusal_by_the_owners_rate_costs_the_key_nothing() {
    let fixture = Fixture::new().await;
    fixture
        .patch_ada(OwnerPatch::new().rate_limits(["1/min"]))
        .await;
    let key = fixture
        .create_key(ada_key().rate_limit("5/hour").quota("5/day"))
        .await;
    assert_eq!(fixture.admitted(key.secret().expose(), 10).await, 1);

    let levels = fixture.levels(key.secret()).await;
    assert_eq!(levels[0]["rateLimits"][0]["remaining"], 4);
    assert_eq!(levels[0]["quotaRemaining"], 4);
    assert_eq!(levels[1]["rateLimits"][0]["remaining"], 0);
}

#[tokio::test]
async fn a_refusal_has_the_longest_wait_of_all_levels() {
    let fixture = Fixture::new().await;
    fixture
        .patch_ada(OwnerPatch::new().rate_limits(["1/hour"]))
        .await;
    let key = fixture.create_key(ada_key().rate_limit("1/min")).await;
    fixture.admit(key.secret()).await;
    let reply = fixture.get("/me", key.secret()).await;
    assert_eq!(reply.json["level"], "owner");
    assert!(reply.header("retry-after").unwrap().parse::<u32>().unwrap() >= 3600);
}

#[tokio::test]
async fn a_refill_starts_the_owners_quota_afresh() {
    let fixture = Fixture::new().await;
    fixture
        .patch_ada(OwnerPatch::new().quota("200/total"))
        .await;
    let key = fixture.create_key(ada_key()).await;
    fixture.admitted(key.secret().expose(), 30).await;
    let refilled = fixture.wardkey.owners().refill("ada").await.unwrap();
    assert_eq!(refilled.quota_remaining, Some(200));
    assert_eq!(fixture.admitted(key.secret().expose(), 250).await, 200);
}

#[tokio::test]
async fn a_user_who_has_only_tokens_has_usage_and_can_be_erased() {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    fixture
        .create_plan(NewPlan::new("default").quota("2/day"))
        .await;
    fixture.admitted(&token_of("grace"), 3).await;
    fixture.wardkey.verifier().flush().await.unwrap();

    let owners = fixture.wardkey.owners();
    let usage = owners.usage("grace", UsageQuery::default()).await.unwrap();
    assert_eq!(json!(usage.totals), json!({ "ok": 2, "quota_exceeded": 1 }));
    assert_eq!(owners.get("grace").await.unwrap().quota_remaining, Some(0));

    owners.erase("grace").await.unwrap();
    assert_eq!(
        owners.get("grace").await.unwrap_err().kind(),
        ErrorKind::NotFound
    );
}

#[tokio::test]
async fn an_owners_usage_counts_each_request_once() {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    let parent = fixture.create_key(ada_key().scope(Scope::DELEGATE)).await;
    let child = fixture.delegate(parent.secret(), for_an_hour()).await;
    for credential in [
        parent.secret().expose(),
        child.secret().expose(),
        &token_of("ada"),
    ] {
        fixture.admitted(credential, 2).await;
    }
    fixture.wardkey.verifier().flush().await.unwrap();
    let usage = fixture
        .wardkey
        .owners()
        .usage("ada", UsageQuery::default())
        .await;
    assert_eq!(usage.unwrap().totals["ok"], 6);
}

#[tokio::test]
async fn a_key_that_was_never_used_shows_every_level_that_limits_it() {
    let fixture = Fixture::new().await;
    fixture
        .create_plan(NewPlan::new("pro").quota("50/day"))
        .await;
    fixture.patch_ada(OwnerPatch::new().plan("pro")).await;
    let agent = NewAgent::new("ada", "bot").rate_limit("5/min");
    let agent = fixture.wardkey.agents().create(agent).await.unwrap();

    let key = fixture.wardkey.keys().get(agent.key_id()).await.unwrap();
    let levels = json!(key.effective_limits);
    assert_eq!(levels[0]["level"], "agent");
    assert_eq!(
        levels[0]["rateLimits"],
        json!([{ "limit": 5, "windowSeconds": 60 }])
    );
    assert_eq!(
        (&levels[1]["plan"], &levels[1]["quotaRemaining"]),
        (&json!("pro"), &json!(50))
    );
}

#[tokio::test]
async fn an_owner_cannot_set_their_own_plan_or_limits() {
    let fixture = Fixture::new().await;
    fixture.patch_ada(OwnerPatch::new().quota("1/day")).await;
    let ada = fixture.manager_for("ada");
    let errors = [
        ada.owners()
            .update("ada", OwnerPatch::new().no_quota())
            .await
            .unwrap_err(),
        ada.owners().refill("ada").await.unwrap_err(),
        ada.plans()
            .create(NewPlan::new("default"))
            .await
            .unwrap_err(),
    ];
    assert_eq!(errors.map(|error| error.kind()), [ErrorKind::Forbidden; 3]);
}

#[tokio::test]
async fn a_block_that_a_node_returns_does_not_bring_an_erased_owner_back() {
    let fixture = Fixture::new().await;
    fixture
        .create_plan(NewPlan::new("default").quota("1000/day"))
        .await;
    let key = fixture.create_key(ada_key()).await;
    fixture.admitted(key.secret().expose(), 3).await;
    let owners = fixture.wardkey.owners();
    owners.erase("ada").await.unwrap();
    fixture.wardkey.verifier().flush().await.unwrap();
    assert_eq!(
        owners.get("ada").await.unwrap_err().kind(),
        ErrorKind::NotFound
    );
}

#[tokio::test]
async fn pruning_forgets_an_old_month_and_never_a_total() {
    let long_ago = FakeClock::at("2020-01-01".parse().unwrap());
    let fixture = Fixture::with(|builder| builder.clock(long_ago)).await;
    for (owner, quota) in [("monthly", "5/month"), ("total", "5/total")] {
        let patch = OwnerPatch::new().quota(quota).create(true);
        fixture.wardkey.owners().update(owner, patch).await.unwrap();
        let key = fixture.create_key(NewKey::new(owner, "laptop")).await;
        fixture.admitted(key.secret().expose(), 5).await;
    }
    fixture.spy.store.prune().await.unwrap();
    for (owner, left) in [("monthly", 5), ("total", 0)] {
        let owner = fixture.wardkey.owners().get(owner).await.unwrap();
        assert_eq!(owner.quota_remaining, Some(left), "{}", owner.id);
    }
}

#[tokio::test]
async fn a_busy_owners_blocks_grow_to_a_thousandth_of_the_quota() {
    let fixture = Fixture::new().await;
    fixture
        .patch_ada(OwnerPatch::new().quota("1000000/month"))
        .await;
    let key = fixture.create_key(ada_key()).await;
    fixture.admitted(key.secret().expose(), 5000).await;

    let reservations = &fixture.spy.state.reservations;
    assert!(reservations.load(std::sync::atomic::Ordering::SeqCst) < 15);
    let owner = fixture.wardkey.owners().get("ada").await.unwrap();
    assert!(owner.quota_remaining >= Some(1_000_000 - 5000 - 1000));
}
