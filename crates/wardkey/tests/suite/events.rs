//! The stream of events, and the announcements in it.

use std::time::Duration;

use futures_util::StreamExt;
use serde_json::json;
use wardkey::store::ManagementStore;
use wardkey::*;
use wardkey_harness::{Postgres, token};

use crate::support::*;

impl Fixture {
    /// Writes the node's usage, and lists the events of one type, oldest first.
    async fn announced(&self, action: &str) -> Vec<AuditEntry> {
        self.wardkey.verifier().flush().await.unwrap();
        let store = self.spy.store.event_store().unwrap();
        store
            .announce_expiring_keys(self.clock.now())
            .await
            .unwrap();
        let filter = AuditFilter::default().action(action);
        let page = self.wardkey.manager().audit(filter, PageRequest::default());
        page.await.unwrap().items.into_iter().rev().collect()
    }

    /// How many `quota.low` and `quota.spent` events there are.
    async fn thresholds(&self) -> (usize, usize) {
        (
            self.announced("quota.low").await.len(),
            self.announced("quota.spent").await.len(),
        )
    }

    async fn spend(&self, credential: &str, requests: usize) {
        for _ in 0..requests {
            let _ = self.wardkey.verify(credential).await;
        }
    }
}

async fn next(events: &mut Events) -> Event {
    tokio::time::timeout(MINUTE, events.recv())
        .await
        .unwrap()
        .unwrap()
}

#[tokio::test]
async fn a_stream_goes_on_from_its_cursor() {
    let fixture = Fixture::new().await;
    let manager = fixture.wardkey.manager();
    let key = fixture.create_key(ada_key()).await;
    let mut from_now = manager.events(None).await.unwrap();
    fixture.wardkey.keys().rotate(key.id(), None).await.unwrap();
    fixture.wardkey.keys().revoke(key.id()).await.unwrap();

    let rotated = next(&mut from_now).await;
    assert_eq!(rotated.kind, "key.rotate");
    let mut resumed = manager.events(Some(&rotated.cursor)).await.unwrap();
    assert_eq!(next(&mut resumed).await, next(&mut from_now).await);
    let all = manager.events(Some(Events::START)).await.unwrap();
    let kinds: Vec<String> = all.take(3).map(|event| event.unwrap().kind).collect().await;
    assert_eq!(kinds, ["key.create", "key.rotate", "key.revoke"]);
}

#[tokio::test]
async fn only_an_operator_with_a_valid_cursor_gets_a_stream() {
    let fixture = Fixture::new().await;
    let as_owner = fixture.manager_for("ada").events(None).await;
    assert_eq!(as_owner.unwrap_err().kind(), ErrorKind::Forbidden);
    let mangled = fixture.wardkey.manager().events(Some("nonsense")).await;
    assert_eq!(mangled.unwrap_err().field(), Some("cursor"));
}

#[tokio::test]
async fn no_event_holds_a_secret_or_a_digest() {
    let fixture = Fixture::new().await;
    let mut events = fixture.wardkey.manager().events(None).await.unwrap();
    let keys = fixture.wardkey.keys();
    let agent = fixture.create_agent().await;
    let first = fixture
        .create_key(ada_key().scope("wardkey:delegate"))
        .await;
    let parent = fixture
        .wardkey
        .verify(first.secret().expose())
        .await
        .unwrap();
    let child = keys.delegate(&parent, Delegation::new(HOUR)).await.unwrap();
    let second = keys.rotate(first.id(), DAY).await.unwrap().into_inner();
    keys.revoke_secret(first.secret().expose()).await.unwrap();
    keys.revoke(first.id()).await.unwrap();

    let mut text = String::new();
    while !text.contains("key.revoke") {
        text += &json!(next(&mut events).await).to_string();
    }
    for secret in [
        agent.secret(),
        first.secret(),
        child.secret(),
        second.secret(),
    ] {
        assert!(!text.contains(secret.expose()), "{text}");
        assert!(!text.contains(&sha256(secret.expose())), "{text}");
    }
}

#[tokio::test]
async fn each_threshold_is_announced_once_a_period_at_its_exact_unit() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key().quota("1000/day")).await;
    for day in 0..2 {
        for (requests, low, spent) in [(799, 0, 0), (1, 1, 0), (199, 1, 0), (1, 1, 1), (50, 1, 1)] {
            fixture.spend(key.secret().expose(), requests).await;
            assert_eq!(
                fixture.thresholds().await,
                (day + low, day + spent),
                "{requests}"
            );
        }
        fixture.advance(DAY).await;
    }
    let event = fixture.announced("quota.low").await.remove(0);
    assert_eq!(event.target.as_deref(), Some(key.id().as_str()));
    assert_eq!(event.detail["spent"], 800);
    assert_eq!(event.detail["level"], "key");
}

#[tokio::test]
async fn units_that_are_only_held_cross_no_threshold() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key().quota("1000/day")).await;
    let admit = async || fixture.wardkey.verify(key.secret().expose()).await.unwrap();
    let hold = admit().await.hold(1000).await.unwrap();
    fixture.spend(key.secret().expose(), 1).await;
    assert_eq!(fixture.thresholds().await, (0, 0));
    hold.settle(100);
    assert_eq!(fixture.thresholds().await, (0, 0));
    drop(admit().await.hold(700).await.unwrap());
    assert_eq!(fixture.thresholds().await, (1, 0));
    fixture
        .wardkey
        .keys()
        .charge(key.id(), 500, "r1")
        .await
        .unwrap();
    assert_eq!(fixture.thresholds().await, (1, 1));
}

#[tokio::test]
async fn a_threshold_names_an_agent_or_an_owner_who_has_only_tokens() {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    let new = NewAgent::new("ada", "bot").quota("2/day");
    let agent = fixture.wardkey.agents().create(new).await.unwrap();
    fixture.spend(agent.secret().expose(), 2).await;
    fixture.thresholds().await;
    let plan = NewPlan::new("default").quota("3/day");
    fixture.wardkey.plans().create(plan).await.unwrap();
    fixture
        .spend(&token::with(json!({ "sub": "grace" })), 3)
        .await;
    let spent = fixture.announced("quota.spent").await;
    let names = spent
        .iter()
        .map(|event| json!([event.detail["level"], event.owner, event.target]));
    assert_eq!(
        Vec::from_iter(names),
        [
            json!(["agent", "ada", agent.id()]),
            json!(["owner", "grace", null])
        ]
    );
}

#[tokio::test]
async fn an_idle_keys_expiry_is_announced_seven_days_and_one_day_before() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key().expires_in(8 * DAY)).await;
    let revoked = fixture.create_key(ada_key().expires_in(DAY)).await;
    fixture.wardkey.keys().revoke(revoked.id()).await.unwrap();
    let mut counts = Vec::new();
    for _ in 0..10 {
        counts.push(fixture.announced("key.expiring").await.len());
        fixture.advance(DAY).await;
    }
    assert_eq!(counts, [0, 1, 1, 1, 1, 1, 1, 2, 2, 2]);
    let last = fixture.announced("key.expiring").await.remove(1);
    assert_eq!(last.detail["withinDays"], 1);
    assert_eq!(last.detail["expiresAt"], json!(key.key().expires_at));
}

#[tokio::test]
async fn a_stream_looks_for_expiries_itself_and_the_audit_trail_leaves_them_out() {
    let fixture = Fixture::new().await;
    let manager = fixture.wardkey.manager();
    fixture.create_key(ada_key().expires_in(HOUR)).await;
    let mut events = manager.events(None).await.unwrap();
    assert_eq!(next(&mut events).await.kind, "key.expiring");
    let trail = manager
        .audit(AuditFilter::default(), PageRequest::default())
        .await;
    assert_eq!(only(&trail.unwrap().items).action, "key.create");
}

#[tokio::test]
async fn the_static_key_is_announced_at_most_daily() {
    let secret = "the-shared-secret";
    let fixture =
        Fixture::with(|builder| builder.authenticator(StaticKey::new(secret).unwrap())).await;
    let mut counts = Vec::new();
    for wait in [HOUR, 22 * HOUR, HOUR, HOUR] {
        fixture.spend(secret, 2).await;
        counts.push(fixture.announced("static_key.used").await.len());
        fixture.advance(wait).await;
    }
    assert_eq!(counts, [1, 1, 1, 2]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn transactions_that_commit_out_of_order_skip_no_event() {
    let postgres = Postgres::start();
    let wardkey = Wardkey::connect(postgres.url()).await.unwrap();
    let pool = sqlx::PgPool::connect(&postgres.url()).await.unwrap();
    let mut events = wardkey.manager().events(None).await.unwrap();
    for commits in [true, false] {
        let mut slow = pool.begin().await.unwrap();
        let insert = "INSERT INTO wardkey_audit (at, action, actor) VALUES (0, 'key.update', '')";
        sqlx::query(insert).execute(&mut *slow).await.unwrap();
        wardkey.keys().create(ada_key()).await.unwrap();
        let early = tokio::time::timeout(Duration::from_secs(2), events.recv()).await;
        assert!(early.is_err(), "{early:?}");
        if commits {
            slow.commit().await.unwrap();
            assert_eq!(next(&mut events).await.kind, "key.update");
        } else {
            slow.rollback().await.unwrap();
        }
        assert_eq!(next(&mut events).await.kind, "key.create");
    }
}
