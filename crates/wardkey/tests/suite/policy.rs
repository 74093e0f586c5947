use wardkey::*;

use crate::support::*;

/// `ada` holds `held:*`, and the policy offers `offered` and a life of 30 days.
async fn fixture_and_owner() -> (Fixture, Manager) {
    let mut policy = Policy::default();
    policy.max_active_keys = Some(3);
    policy.max_lifetime = Some(DAY * 30);
    policy.scopes = ["offered".parse().unwrap(), Scope::ADMIN]
        .into_iter()
        .collect();
    policy.changes_per_minute = None;
    let fixture = Fixture::with(|builder| builder.policy(policy)).await;
    let ada =
        Caller::owner("ada".parse().unwrap()).with_scopes(vec!["held:*".parse().unwrap()].into());
    let manager = fixture.wardkey.manager().acting_as(ada);
    (fixture, manager)
}

#[track_caller]
fn assert_forbidden<T: std::fmt::Debug>(result: Result<T, Error>) -> Option<&'static str> {
    let error = result.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Forbidden, "{error}");
    error.field()
}

#[tokio::test]
async fn an_owners_key_gets_the_policys_defaults_and_cannot_exceed_them() {
    let (fixture, ada) = fixture_and_owner().await;
    let new = || NewKey::named("laptop");
    for (new, field) in [
        (new().scope("other"), "scopes"),
        (new().scope("*"), "scopes"),
        (new().scope(Scope::ADMIN), "scopes"),
        (new().rate_limit("61/min"), "rateLimits"),
        (new().rate_limit("2/s"), "rateLimits"),
        (new().expires_in(DAY * 31), "expiresAt"),
        (new().expires_at(None), "expiresAt"),
        (NewKey::new("grace", "laptop"), "owner"),
    ] {
        assert_eq!(assert_forbidden(ada.keys().create(new).await), Some(field));
    }
    let key = ada
        .keys()
        .create(new().scope("held:read").scope("offered"))
        .await
        .unwrap();
    assert_eq!(key.key().rate_limits, [RateLimit::per_minute(60)]);
    assert_eq!(
        key.key().expires_at,
        fixture.clock.now().checked_add(DAY * 30)
    );

    fixture.advance(DAY).await;
    for patch in [
        KeyPatch::new().scopes(["other"]),
        KeyPatch::new().rate_limits([""; 0]),
        KeyPatch::new().expires_at(fixture.clock.now().checked_add(DAY * 30)),
    ] {
        assert_forbidden(ada.keys().update(key.id(), patch).await);
    }
    assert_forbidden(ada.keys().rotate(key.id(), DAY * 2).await);
}

#[tokio::test]
async fn an_owner_can_tighten_but_not_loosen_what_an_operator_set() {
    let (fixture, ada) = fixture_and_owner().await;
    let key = fixture
        .create_key(
            ada_key()
                .rate_limit("10/min")
                .allow_ip("192.0.2.0/24")
                .expires_in(DAY),
        )
        .await;
    let edit = async |patch| ada.keys().update(key.id(), patch).await;
    let patch = KeyPatch::new;
    edit(
        patch()
            .name("mine")
            .rate_limits(["5/min"])
            .allowed_ips(["192.0.2.7"]),
    )
    .await
    .unwrap();
    edit(patch().rate_limits(["10/min"]).enabled(false))
        .await
        .unwrap();
    edit(patch().enabled(true)).await.unwrap();
    fixture
        .wardkey
        .keys()
        .update(key.id(), patch().enabled(false))
        .await
        .unwrap();
    edit(patch().enabled(false)).await.unwrap();
    for (patch, field) in [
        (patch().rate_limits(["11/min"]), "rateLimits"),
        (patch().allow_any_ip(), "allowedIps"),
        (patch().allowed_ips(["192.0.2.0/23"]), "allowedIps"),
        (
            patch().expires_at(fixture.clock.now().checked_add(DAY * 2)),
            "expiresAt",
        ),
        (patch().enabled(true), "enabled"),
    ] {
        assert_eq!(assert_forbidden(edit(patch).await), Some(field));
    }
}

#[tokio::test]
async fn an_owner_can_revoke_but_not_take_over_a_stronger_key() {
    let (fixture, ada) = fixture_and_owner().await;
    let (strong, agent) = (
        fixture.create_key(ada_key().scope(Scope::ADMIN)).await,
        fixture.create_agent().await,
    );
    assert_forbidden(
        ada.keys()
            .create(NewKey::named("spare").agent(agent.id()))
            .await,
    );
    for id in [strong.id(), agent.key_id()] {
        assert_forbidden(ada.keys().rotate(id, None).await);
        assert_forbidden(ada.keys().update(id, KeyPatch::new().scopes([""; 0])).await);
        ada.keys().revoke(id).await.unwrap();
    }
}

#[tokio::test]
async fn reviving_a_key_cannot_get_past_the_cap_or_a_taken_name() {
    let (fixture, ada) = fixture_and_owner().await;
    let keys = ada.keys();
    let expired = keys
        .create(NewKey::named("a").expires_in(MINUTE))
        .await
        .unwrap();
    let disabled = keys.create(NewKey::named("b")).await.unwrap();
    keys.update(disabled.id(), KeyPatch::new().enabled(false))
        .await
        .unwrap();
    fixture.advance(MINUTE).await;
    keys.create(NewKey::named("a")).await.unwrap();
    let revive = KeyPatch::new().expires_at(fixture.clock.now().checked_add(DAY));
    assert_eq!(
        keys.update(expired.id(), revive).await.unwrap_err().field(),
        Some("name")
    );
    assert_eq!(
        keys.create(NewKey::named("b")).await.unwrap_err().field(),
        Some("name")
    );
    keys.create(NewKey::named("c")).await.unwrap();
    ada.agents().create(NewAgent::named("d")).await.unwrap();
    assert_eq!(
        keys.update(disabled.id(), KeyPatch::new().enabled(true))
            .await
            .unwrap_err()
            .kind(),
        ErrorKind::Conflict
    );
    assert_eq!(
        ada.agents()
            .create(NewAgent::named("e"))
            .await
            .unwrap_err()
            .kind(),
        ErrorKind::Conflict
    );
    assert_eq!(
        ada.agents()
            .list(AgentFilter::default(), PageRequest::default())
            .await
            .unwrap()
            .items
            .len(),
        1
    );
    fixture.create_key(NewKey::new("ada", "a")).await;
}

#[tokio::test]
async fn an_owner_grants_only_services_that_are_theirs_or_open() {
    let (fixture, ada) = fixture_and_owner().await;
    for new in [
        NewService::new("own").owner("ada"),
        NewService::new("open").open(true),
        "closed".into(),
    ] {
        fixture.wardkey.services().create(new).await.unwrap();
    }
    let agent = ada
        .agents()
        .create(NewAgent::named("bot").service("own").service("open"))
        .await
        .unwrap();
    for name in ["closed", "unknown"] {
        assert_forbidden(ada.agents().grant(agent.id(), name).await);
        assert_forbidden(
            ada.agents()
                .update(agent.id(), AgentPatch::new().services([name]))
                .await,
        );
    }
    fixture
        .wardkey
        .agents()
        .update(agent.id(), AgentPatch::new().enabled(false))
        .await
        .unwrap();
    assert_forbidden(
        ada.agents()
            .update(agent.id(), AgentPatch::new().enabled(true))
            .await,
    );
    fixture.wardkey.owners().suspend("ada").await.unwrap();
    assert_forbidden(ada.keys().create(NewKey::named("laptop")).await);
}
