//! Keys that another key creates, with at most its rights.

use serde_json::{Value, json};
use wardkey::store::{ChangeFeed, KeySource};
use wardkey::*;
use wardkey_harness::Reply;

use crate::support::*;

/// Asks for a child of `parent`, which lasts an hour unless `body` says otherwise.
async fn delegate(fixture: &Fixture, parent: &str, mut body: Value) -> Reply {
    body.as_object_mut()
        .unwrap()
        .entry("ttlSeconds")
        .or_insert(3600.into());
    fixture
        .call_with_bearer(parent, "POST", "/v1/delegate", body)
        .await
}

/// The secret of a child that `parent` must be allowed to create.
async fn delegated_secret(fixture: &Fixture, parent: &str, body: Value) -> String {
    delegate(fixture, parent, body).await.expect(201)["key"]
        .as_str()
        .unwrap()
        .into()
}

/// Asks `/v1/whoami` about `key`.
async fn whoami(fixture: &Fixture, key: &str) -> Reply {
    fixture
        .call_with_bearer(key, "GET", "/v1/whoami", Value::Null)
        .await
}

/// A key that holds `a:*` and two reserved scopes, and expires in a minute.
async fn scoped_parent(fixture: &Fixture) -> IssuedKey {
    fixture
        .create_key(
            ada_key()
                .scope("a:*")
                .scope(Scope::DELEGATE)
                .scope(Scope::ADMIN)
                .expires_in(MINUTE),
        )
        .await
}

#[tokio::test]
async fn a_child_gets_its_parents_expiry_and_scopes_but_no_reserved_one() {
    let fixture = Fixture::new().await;
    let root = scoped_parent(&fixture).await;
    let child = delegate(&fixture, root.secret().expose(), json!({}))
        .await
        .expect(201);
    assert_eq!(child["scopes"], json!(["a:*"]));
    assert_eq!(child["expiresAt"], json!(root.key().expires_at));
}

#[tokio::test]
async fn a_child_cannot_delegate_by_default() {
    let fixture = Fixture::new().await;
    let root = scoped_parent(&fixture).await;
    let child = delegated_secret(&fixture, root.secret().expose(), json!({})).await;
    delegate(&fixture, &child, json!({})).await.expect(403);
}

#[tokio::test]
async fn a_child_cannot_ask_for_more_than_a_parent_may_give() {
    let fixture = Fixture::new().await;
    let root = scoped_parent(&fixture).await;
    for (body, status) in [
        (json!({ "scopes": ["*"] }), 403),
        (json!({ "scopes": ["wardkey:admin"] }), 403),
        (json!({ "services": ["billing"] }), 403),
        (json!({ "ttlSeconds": 86_401 }), 400),
        (json!({ "ttlSeconds": 0 }), 400),
    ] {
        let reply = delegate(&fixture, root.secret().expose(), body.clone()).await;
        assert_eq!(reply.status, status, "{body}: {}", reply.text);
    }
}

#[tokio::test]
async fn delegation_stops_at_a_depth_of_four() {
    let fixture = Fixture::new().await;
    let mut parent = scoped_parent(&fixture).await.secret().expose().to_owned();
    for _ in 0..4 {
        parent =
            delegated_secret(&fixture, &parent, json!({ "scopes": ["wardkey:delegate"] })).await;
    }
    delegate(&fixture, &parent, json!({})).await.expect(403);
}

/// A parent with 3 requests a minute and 4 in all, one of which it spent on delegating.
struct LimitedPair {
    fixture: Fixture,
    root: IssuedKey,
    child_id: String,
    child_secret: String,
}

impl LimitedPair {
    async fn new() -> Self {
        let fixture = Fixture::new().await;
        let root = fixture
            .create_key(
                ada_key()
                    .scope(Scope::DELEGATE)
                    .rate_limit("3/min")
                    .quota("4/total"),
            )
            .await;
        let child = delegate(&fixture, root.secret().expose(), json!({}))
            .await
            .expect(201);
        Self {
            fixture,
            root,
            child_id: child["id"].as_str().unwrap().into(),
            child_secret: child["key"].as_str().unwrap().into(),
        }
    }
}

#[tokio::test]
async fn a_child_spends_its_parents_limits_and_its_usage_shows_the_chain() {
    let LimitedPair {
        fixture,
        root,
        child_id,
        child_secret,
    } = LimitedPair::new().await;
    for (request, expected) in [
        ("first", (200, "")),
        ("second", (200, "")),
        ("third", (429, "rate_limited")),
    ] {
        assert_eq!(
            whoami(&fixture, &child_secret).await.outcome(),
            expected,
            "{request}"
        );
    }
    fixture.advance(MINUTE * 2).await;
    assert_eq!(fixture.status(root.secret()).await, 200);
    assert_eq!(
        whoami(&fixture, &child_secret).await.outcome(),
        (429, "quota_exceeded")
    );

    fixture.wardkey.verifier().flush().await.unwrap();
    let keys = fixture.wardkey.keys();
    let usage = json!(keys.usage(&child_id, UsageQuery::default()).await.unwrap());
    assert_eq!(usage["totals"]["ok"], 2);
    assert_eq!(usage["chain"], json!([root.id()]));
    assert_eq!(keys.get(root.id()).await.unwrap().usage_count, 4);
    assert_eq!(keys.get(&child_id).await.unwrap().quota_remaining, Some(0));
}

#[tokio::test]
async fn the_audit_trail_shows_a_childs_chain() {
    let pair = LimitedPair::new().await;
    let filter = AuditFilter::default().target(&pair.child_id);
    let manager = pair.fixture.wardkey.manager();
    let trail = manager.audit(filter, PageRequest::default()).await.unwrap();
    let latest = trail.items.first().unwrap();
    assert_eq!(latest.detail["chain"], json!([pair.root.id()]));
    assert_eq!(latest.actor.as_str(), pair.root.id().as_str());
}

#[tokio::test]
async fn a_child_cannot_be_rotated() {
    let pair = LimitedPair::new().await;
    let rotated = pair
        .fixture
        .wardkey
        .keys()
        .rotate(&pair.child_id, None)
        .await;
    assert_eq!(rotated.unwrap_err().kind(), ErrorKind::Conflict);
}

/// Also checks the cap on children, since a thousand of them are slow to make.
#[tokio::test]
async fn revoking_a_parent_of_a_thousand_is_one_confirmed_change() {
    let fixture = Fixture::new().await;
    let root = fixture.create_key(ada_key().scope(Scope::DELEGATE)).await;
    let mut children = Vec::new();
    for _ in 0..1000 {
        children.push(delegated_secret(&fixture, root.secret().expose(), json!({})).await);
        whoami(&fixture, children.last().unwrap()).await.expect(200);
    }
    delegate(&fixture, root.secret().expose(), json!({}))
        .await
        .expect(409);
    let owners = fixture.manager_for("ada").keys();
    owners
        .create(NewKey::named("within the cap"))
        .await
        .unwrap();

    assert!(
        fixture
            .wardkey
            .keys()
            .revoke(root.id())
            .await
            .unwrap()
            .propagation()
            .confirmed
    );
    assert_eq!(fixture.spy.store.changes(0, 10).await.unwrap().head, 1);
    for key in &children {
        whoami(&fixture, key).await.expect(401);
    }
}

#[tokio::test]
async fn expired_children_are_pruned_and_their_parent_stays() {
    let fixture = Fixture::with(|builder| builder.clock(FakeClock::at(Timestamp::MIN))).await;
    let root = fixture.create_key(ada_key().scope(Scope::DELEGATE)).await;
    let key = delegated_secret(&fixture, root.secret().expose(), json!({})).await;
    fixture.spy.store.prune().await.unwrap();
    assert!(
        fixture
            .spy
            .store
            .find(&Digest::of(key))
            .await
            .unwrap()
            .is_none()
    );
    assert_eq!(fixture.status(root.secret()).await, 200);
}

/// One secret in a family of delegated keys.
struct Member {
    key: IssuedKey,
    /// The position in the family of the secret that delegated this one.
    parent: Option<usize>,
}

#[tokio::test]
async fn after_any_edits_a_child_has_no_right_that_its_parent_lacks() {
    const SCOPES: [&str; 6] = ["a:*", "a:b", "a:b:c", "d", "*", "wardkey:delegate"];
    let mut compared = 0;
    for seed in 0..12 {
        let fixture = Fixture::new().await;
        let mut random = fastrand::Rng::with_seed(seed);
        let keys = fixture.wardkey.keys();
        let agents = fixture.wardkey.agents();
        let agent = fixture.create_agent().await;
        let root = fixture
            .create_key(
                NewKey::named("root")
                    .agent(agent.id())
                    .scope("*")
                    .scope(Scope::DELEGATE),
            )
            .await;
        let mut family = vec![Member {
            key: root.clone(),
            parent: None,
        }];
        let principal = async |key: &IssuedKey| {
            let attempt =
                Attempt::new(key.secret().expose()).address(std::net::IpAddr::from([192, 0, 2, 1]));
            fixture
                .wardkey
                .verifier()
                .verify(attempt)
                .await
                .ok()
                .map(Admission::into_principal)
        };
        for _ in 0..40 {
            let chosen = random.usize(..family.len());
            let service = random.choice(["billing", "search"]).unwrap();
            let scopes: Vec<&str> = SCOPES.into_iter().filter(|_| random.u8(..4) > 0).collect();
            // An edit may be refused, such as that of a revoked key.
            let update = async |patch| drop(keys.update(root.id(), patch).await);
            match random.u8(..24) {
                0..3 => update(KeyPatch::new().scopes(scopes)).await,
                3 => update(KeyPatch::new().enabled(random.u8(..4) > 0)).await,
                4 => {
                    update(KeyPatch::new().allowed_ips([
                        random.choice(["192.0.2.0/24", "0.0.0.0/0", "::1"]).unwrap(),
                    ]))
                    .await
                }
                5 => {
                    update(
                        KeyPatch::new().expires_at(fixture.clock.now().saturating_add(MINUTE * 30)),
                    )
                    .await
                }
                6 => drop(agents.grant(agent.id(), service).await),
                7 => drop(agents.ungrant(agent.id(), service).await),
                8 if chosen > 0 => drop(keys.revoke(family[chosen].key.id()).await),
                9 => {
                    let grace = MINUTE * random.u32(..20);
                    if let Ok(rotated) = keys.rotate(root.id(), grace).await {
                        family.push(Member {
                            key: rotated.into_inner(),
                            parent: None,
                        });
                    }
                }
                10 => fixture.advance(MINUTE * 10).await,
                _ => {
                    if let Some(holder) = principal(&family[chosen].key).await {
                        let held = scopes.into_iter().filter(|scope| holder.has_scope(scope));
                        let asked = Delegation::new(DAY).scopes(held);
                        if let Ok(key) = keys.delegate(&holder, asked).await {
                            family.push(Member {
                                key,
                                parent: Some(chosen),
                            });
                        }
                    }
                }
            }
            for Member { key, parent } in &family {
                if let (Some(child), Some(parent)) = (principal(key).await, parent) {
                    let parent = principal(&family[*parent].key)
                        .await
                        .unwrap_or_else(|| panic!("seed {seed}: an orphan works"));
                    assert!(parent.scopes().covers_all(child.scopes()), "seed {seed}");
                    assert!(
                        child
                            .services()
                            .iter()
                            .all(|service| parent.services().contains(service)),
                        "seed {seed}"
                    );
                    compared += 1;
                }
            }
        }
    }
    assert!(compared > 500, "{compared}");
}
