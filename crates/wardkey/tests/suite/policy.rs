//! What the policy lets owners do for themselves.

use wardkey::*;

use crate::support::*;

/// A fixture, and a manager that acts as `ada`. She holds `held:*`, and the policy offers
/// `offered`, three active keys and a life of 30 days.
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

/// Checks that `attempt` was forbidden, and returns the field that the error names.
#[track_caller]
fn assert_forbidden<T: std::fmt::Debug>(
    attempt: &str,
    result: Result<T, Error>,
) -> Option<&'static str> {
    let error = result.expect_err(attempt);
    assert_eq!(error.kind(), ErrorKind::Forbidden, "{attempt}: {error}");
    error.field()
}

#[tokio::test]
async fn an_owners_new_key_cannot_exceed_the_policy() {
    let (_fixture, ada) = fixture_and_owner().await;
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
        let row = format!("{new:?}");
        let named = assert_forbidden(&row, ada.keys().create(new).await);
        assert_eq!(named, Some(field), "{row}");
    }
}

/// A key that `ada` creates with a scope that she holds and one that the policy offers.
async fn own_key(ada: &Manager) -> IssuedKey {
    let new = NewKey::named("laptop").scope("held:read").scope("offered");
    ada.keys().create(new).await.unwrap()
}

#[tokio::test]
async fn an_owners_key_gets_the_policys_defaults() {
    let (fixture, ada) = fixture_and_owner().await;
    let key = own_key(&ada).await;
    assert_eq!(key.key().rate_limits, [RateLimit::per_minute(60)]);
    assert_eq!(
        key.key().expires_at,
        fixture.clock.now().checked_add(DAY * 30)
    );
}

#[tokio::test]
async fn an_owners_edit_cannot_exceed_the_policy() {
    let (fixture, ada) = fixture_and_owner().await;
    let key = own_key(&ada).await;
    fixture.advance(DAY).await;
    for patch in [
        KeyPatch::new().scopes(["other"]),
        KeyPatch::new().rate_limits([""; 0]),
        KeyPatch::new().expires_at(fixture.clock.now().checked_add(DAY * 30)),
    ] {
        assert_forbidden(
            &format!("{patch:?}"),
            ada.keys().update(key.id(), patch).await,
        );
    }
}

#[tokio::test]
async fn an_owners_grace_period_cannot_exceed_the_policy() {
    let (fixture, ada) = fixture_and_owner().await;
    let key = own_key(&ada).await;
    fixture.advance(DAY).await;
    assert_forbidden("two days", ada.keys().rotate(key.id(), DAY * 2).await);
}

/// A key that an operator limited, and that `ada` then tightened.
async fn tightened_key(fixture: &Fixture, ada: &Manager) -> IssuedKey {
    let key = fixture
        .create_key(
            ada_key()
                .rate_limit("10/min")
                .allow_ip("192.0.2.0/24")
                .expires_in(DAY),
        )
        .await;
    let patch = KeyPatch::new()
        .name("mine")
        .rate_limits(["5/min"])
        .allowed_ips(["192.0.2.7"]);
    ada.keys().update(key.id(), patch).await.unwrap();
    key
}

#[tokio::test]
async fn an_owner_can_undo_their_own_tightening() {
    let (fixture, ada) = fixture_and_owner().await;
    let key = tightened_key(&fixture, &ada).await;
    let edit = async |patch| ada.keys().update(key.id(), patch).await;
    edit(KeyPatch::new().rate_limits(["10/min"]).enabled(false))
        .await
        .unwrap();
    edit(KeyPatch::new().enabled(true)).await.unwrap();
}

#[tokio::test]
async fn an_owner_cannot_loosen_what_an_operator_set() {
    let (fixture, ada) = fixture_and_owner().await;
    let key = tightened_key(&fixture, &ada).await;
    let edit = async |patch| ada.keys().update(key.id(), patch).await;
    let patch = KeyPatch::new;
    fixture
        .wardkey
        .keys()
        .update(key.id(), patch().enabled(false))
        .await
        .unwrap();
    // Disabling the key too must not make the operator's decision hers to undo.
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
        let row = format!("{patch:?}");
        assert_eq!(
            assert_forbidden(&row, edit(patch).await),
            Some(field),
            "{row}"
        );
    }
}

#[tokio::test]
async fn an_owner_cannot_add_a_key_to_a_stronger_agent() {
    let (fixture, ada) = fixture_and_owner().await;
    let agent = fixture.create_agent().await;
    let spare = NewKey::named("spare").agent(agent.id());
    assert_forbidden("a spare key", ada.keys().create(spare).await);
}

#[tokio::test]
async fn an_owner_can_revoke_but_not_take_over_a_stronger_key() {
    let (fixture, ada) = fixture_and_owner().await;
    let strong = fixture.create_key(ada_key().scope(Scope::ADMIN)).await;
    let agent = fixture.create_agent().await;
    for (holder, id) in [("admin", strong.id()), ("agent", agent.key_id())] {
        let rotated = ada.keys().rotate(id, None).await;
        assert_forbidden(&format!("rotating the {holder}'s key"), rotated);
        let edited = ada.keys().update(id, KeyPatch::new().scopes([""; 0])).await;
        assert_forbidden(&format!("editing the {holder}'s key"), edited);
        ada.keys().revoke(id).await.expect(holder);
    }
}

/// `ada` with an expired key `a`, a disabled key `b`, and an active key that is also named `a`.
struct InactiveKeys {
    fixture: Fixture,
    ada: Manager,
    expired: IssuedKey,
    disabled: IssuedKey,
}

impl InactiveKeys {
    async fn new() -> Self {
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
        Self {
            fixture,
            ada,
            expired,
            disabled,
        }
    }

    /// Also gives `ada` a key and an agent, which bring her to the cap of three.
    async fn at_the_cap() -> Self {
        let owner = Self::new().await;
        owner.ada.keys().create(NewKey::named("c")).await.unwrap();
        owner
            .ada
            .agents()
            .create(NewAgent::named("d"))
            .await
            .unwrap();
        owner
    }
}

#[tokio::test]
async fn an_expired_key_cannot_be_revived_once_its_name_is_taken() {
    let owner = InactiveKeys::new().await;
    let revive = KeyPatch::new().expires_at(owner.fixture.clock.now().checked_add(DAY));
    let revived = owner.ada.keys().update(owner.expired.id(), revive).await;
    assert_eq!(revived.unwrap_err().field(), Some("name"));
}

#[tokio::test]
async fn a_disabled_key_keeps_its_name() {
    let owner = InactiveKeys::new().await;
    let created = owner.ada.keys().create(NewKey::named("b")).await;
    assert_eq!(created.unwrap_err().field(), Some("name"));
}

#[tokio::test]
async fn enabling_a_key_cannot_get_past_the_cap() {
    let owner = InactiveKeys::at_the_cap().await;
    let enable = KeyPatch::new().enabled(true);
    let enabled = owner.ada.keys().update(owner.disabled.id(), enable).await;
    assert_eq!(enabled.unwrap_err().kind(), ErrorKind::Conflict);
}

#[tokio::test]
async fn an_agent_over_the_cap_is_refused_and_not_stored() {
    let owner = InactiveKeys::at_the_cap().await;
    let agents = owner.ada.agents();
    let created = agents.create(NewAgent::named("e")).await;
    assert_eq!(created.unwrap_err().kind(), ErrorKind::Conflict);
    let listed = agents
        .list(AgentFilter::default(), PageRequest::default())
        .await;
    assert_eq!(listed.unwrap().items.len(), 1);
}

#[tokio::test]
async fn an_operator_is_held_to_neither_the_cap_nor_unique_names() {
    let owner = InactiveKeys::at_the_cap().await;
    let keys = owner.fixture.wardkey.keys();
    keys.create(NewKey::new("ada", "a")).await.unwrap();
}

/// An agent that `ada` creates with her own service and an open one. A third is `closed`.
async fn own_agent(fixture: &Fixture, ada: &Manager) -> IssuedAgent {
    for new in [
        NewService::new("own").owner("ada"),
        NewService::new("open").open(true),
        "closed".into(),
    ] {
        fixture.wardkey.services().create(new).await.unwrap();
    }
    ada.agents()
        .create(NewAgent::named("bot").service("own").service("open"))
        .await
        .unwrap()
}

#[tokio::test]
async fn an_owner_grants_only_services_that_are_theirs_or_open() {
    let (fixture, ada) = fixture_and_owner().await;
    let agent = own_agent(&fixture, &ada).await;
    for name in ["closed", "unknown"] {
        assert_forbidden(name, ada.agents().grant(agent.id(), name).await);
        let patch = AgentPatch::new().services([name]);
        assert_forbidden(name, ada.agents().update(agent.id(), patch).await);
    }
}

#[tokio::test]
async fn an_owner_cannot_enable_an_agent_that_an_operator_disabled() {
    let (fixture, ada) = fixture_and_owner().await;
    let agent = own_agent(&fixture, &ada).await;
    fixture
        .wardkey
        .agents()
        .update(agent.id(), AgentPatch::new().enabled(false))
        .await
        .unwrap();
    let enable = AgentPatch::new().enabled(true);
    assert_forbidden("enabling", ada.agents().update(agent.id(), enable).await);
}

#[tokio::test]
async fn a_suspended_owner_cannot_create_a_key() {
    let (fixture, ada) = fixture_and_owner().await;
    own_agent(&fixture, &ada).await;
    fixture.wardkey.owners().suspend("ada").await.unwrap();
    assert_forbidden("creating", ada.keys().create(NewKey::named("laptop")).await);
}
