//! Usage by service, and in units.

use axum::Router;
use serde_json::{Value, json};
use wardkey::server::{ServiceConfig, ServiceTable};
use wardkey::*;

use crate::support::*;

impl Fixture {
    /// Forward-auth, with one service that is configured and not stored.
    pub(crate) fn forward_auth(&self) -> Router {
        let reports = ServiceConfig::new("reports".parse().unwrap())
            .scopes(["reports:read".parse().unwrap()].into_iter().collect());
        let routers = self.wardkey.routers();
        routers
            .services(ServiceTable::new([reports]))
            .forward_auth()
    }

    /// Writes the node's usage, and reads an operator's route.
    pub(crate) async fn read_flushed(&self, path: &str) -> Value {
        self.wardkey.verifier().flush().await.unwrap();
        let admin = NewKey::new("root", "admin").scope("wardkey:admin");
        let admin = self.create_key(admin).await;
        self.get(path, admin.secret()).await.expect(200)
    }

    async fn usage_of(&self, key: &KeyId) -> Value {
        self.read_flushed(&format!("/v1/keys/{key}/usage")).await
    }
}

#[tokio::test]
async fn a_request_counts_toward_its_service_for_the_key_the_agent_and_the_owner() {
    let fixture = Fixture::new().await;
    let agent = fixture.create_agent().await;
    for path in ["/call/billing", "/call/billing", "/call/search", "/costly"] {
        fixture.get(path, agent.secret()).await;
    }
    let expected = json!([
        { "service": null, "counts": { "ok": 1 }, "units": 5 },
        { "service": "billing", "counts": { "ok": 2 }, "units": 2 },
        { "service": "search", "counts": { "service_not_granted": 1 }, "units": 0 },
    ]);
    for path in [
        format!("/v1/keys/{}/usage", agent.key_id()),
        format!("/v1/agents/{}/usage", agent.id()),
        "/v1/owners/ada/usage".to_owned(),
    ] {
        let usage = fixture.read_flushed(&path).await;
        assert_eq!(usage["services"], expected, "{path}");
        assert_eq!(
            usage["totals"],
            json!({ "ok": 3, "service_not_granted": 1 }),
            "{path}"
        );
        assert_eq!(usage["items"][0]["units"], 7, "{path}");
        let narrowed = fixture
            .read_flushed(&format!("{path}?service=billing"))
            .await;
        assert_eq!(narrowed["totals"], json!({ "ok": 2 }), "{path}");
    }
}

#[tokio::test]
async fn a_services_usage_has_every_caller_and_those_without_a_key() {
    let fixture = Fixture::new().await;
    let app = fixture.forward_auth();
    let path = "/v1/forward-auth/reports";
    for owner in ["ada", "grace"] {
        let key = fixture
            .create_key(NewKey::new(owner, "k").scope("reports:read"))
            .await;
        assert_eq!(fetch_with_key(&app, path, key.secret()).await.status, 200);
    }
    fetch(&app, path, &[]).await;
    fetch(&app, path, &[("x-api-key", "nonsense")]).await;
    let usage = fixture.read_flushed("/v1/services/reports/usage").await;
    assert_eq!(
        usage["totals"],
        json!({ "ok": 2, "invalid_key": 1, "missing_credentials": 1 })
    );
}

#[tokio::test]
async fn a_name_that_a_client_made_up_is_not_recorded() {
    let fixture = Fixture::new().await;
    let agent = fixture.create_agent().await;
    let app = fixture.forward_auth();
    for number in 0..100 {
        let path = format!("/v1/forward-auth/made-up-{number}");
        fetch_with_key(&app, &path, agent.secret()).await;
        fetch(&app, &path, &[("x-api-key", "nonsense")]).await;
        fixture
            .get(&format!("/call/also-{number}"), agent.secret())
            .await;
    }
    let usage = fixture.usage_of(agent.key_id()).await;
    assert_eq!(
        usage["services"],
        json!([{ "service": null, "counts": { "service_not_granted": 200 }, "units": 0 }])
    );
    let traffic = fixture
        .wardkey
        .manager()
        .traffic(UsageQuery::default())
        .await;
    assert!(
        traffic
            .unwrap()
            .services
            .iter()
            .all(|part| part.service.is_none())
    );
    let refusals = fixture
        .wardkey
        .keys()
        .refusals(agent.key_id())
        .await
        .unwrap();
    assert!(
        refusals
            .items
            .iter()
            .all(|refusal| refusal.service.is_none())
    );
}

#[tokio::test]
async fn units_are_the_real_cost_with_or_without_a_quota() {
    let fixture = Fixture::new().await;
    let with_quota = NewKey::new("ada", "limited").quota("100000/month");
    for new in [NewKey::new("ada", "free"), with_quota] {
        let key = fixture.create_key(new).await;
        let admit = async || fixture.wardkey.verify(key.secret().expose()).await.unwrap();
        let who = admit().await;
        who.hold(4096).await.unwrap().settle(800);
        who.hold(50).await.unwrap().settle(12);
        drop(admit().await.hold(100).await.unwrap());
        admit().await.charge(6);
        let who = admit().await;
        who.hold(500).await.unwrap().settle(400);
        let _ = who.reject(Code::InsufficientScope);
        fixture
            .wardkey
            .keys()
            .charge(key.id(), 1000, "r1")
            .await
            .unwrap();
        fixture
            .wardkey
            .keys()
            .charge(key.id(), 1000, "r1")
            .await
            .unwrap();

        let usage = fixture.usage_of(key.id()).await;
        assert_eq!(usage["units"], 812 + 100 + 7 + 1000, "{}", key.key().name);
        assert_eq!(usage["totals"], json!({ "ok": 3, "insufficient_scope": 1 }));
    }
}

#[tokio::test]
async fn an_open_hold_is_not_yet_in_usage() {
    let fixture = Fixture::new().await;
    let key = fixture
        .create_key(NewKey::new("ada", "k").quota("5000/month"))
        .await;
    let who = fixture.wardkey.verify(key.secret().expose()).await.unwrap();
    let hold = who.hold(4096).await.unwrap();
    assert_eq!(fixture.usage_of(key.id()).await["units"], 0);
    hold.settle(812);
    assert_eq!(fixture.usage_of(key.id()).await["units"], 812);
}

#[tokio::test]
async fn a_request_that_is_taken_back_in_the_next_hour_leaves_the_totals_exact() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(NewKey::new("ada", "k")).await;
    let who = fixture.wardkey.verify(key.secret().expose()).await.unwrap();
    who.charge(9);
    fixture.wardkey.verifier().flush().await.unwrap();
    fixture.advance(HOUR).await;
    assert_eq!(fixture.status(key.secret()).await, 200);
    let _ = who.reject(Code::InsufficientScope);
    let usage = fixture.usage_of(key.id()).await;
    assert_eq!(usage["totals"], json!({ "ok": 1, "insufficient_scope": 1 }));
    assert_eq!(usage["units"], 1);
}

#[tokio::test]
async fn a_delegated_keys_request_counts_once_for_its_agent() {
    let fixture = Fixture::new().await;
    let agent = fixture.create_agent().await;
    let patch = KeyPatch::new().scopes(["wardkey:delegate"]);
    fixture
        .wardkey
        .keys()
        .update(agent.key_id(), patch)
        .await
        .unwrap();
    let parent = fixture
        .wardkey
        .verify(agent.secret().expose())
        .await
        .unwrap();
    let asked = Delegation::new(HOUR).services(["billing"]);
    let child = fixture
        .wardkey
        .keys()
        .delegate(&parent, asked)
        .await
        .unwrap();
    fixture.get("/call/billing", child.secret()).await;
    for path in [
        format!("/v1/keys/{}/usage?service=billing", child.id()),
        format!("/v1/keys/{}/usage?service=billing", agent.key_id()),
        format!("/v1/agents/{}/usage?service=billing", agent.id()),
        "/v1/services/billing/usage".to_owned(),
    ] {
        assert_eq!(
            fixture.read_flushed(&path).await["totals"],
            json!({ "ok": 1 }),
            "{path}"
        );
    }
}

#[tokio::test]
async fn an_absurd_cost_does_not_stop_usage_from_being_written() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(NewKey::new("ada", "k")).await;
    for _ in 0..3 {
        for _ in 0..10_000 {
            let who = fixture.wardkey.verify(key.secret().expose()).await.unwrap();
            who.charge(u64::MAX);
        }
        fixture.wardkey.verifier().flush().await.unwrap();
    }
    let usage = fixture.read_flushed("/v1/owners/ada/usage").await;
    assert_eq!(usage["totals"]["ok"], 30_000);
    assert_eq!(usage["units"], 9_000_000_000_000_000_u64);
}

#[tokio::test]
async fn an_owner_sees_neither_anothers_agent_nor_a_service() {
    let fixture = Fixture::new().await;
    let agent = fixture.create_agent().await;
    let grace = fixture.manager_for("grace");
    let all = UsageQuery::default();
    let of_agent = grace.agents().usage(agent.id(), all).await;
    assert_eq!(of_agent.unwrap_err().kind(), ErrorKind::NotFound);
    let of_service = grace.services().usage("billing", all).await;
    assert_eq!(of_service.unwrap_err().kind(), ErrorKind::Forbidden);
}

#[tokio::test]
async fn a_bad_or_unknown_service_is_an_error() {
    let fixture = Fixture::new().await;
    for name in ["Billing", "", &"a".repeat(65)] {
        let query = UsageQuery::default().service(name);
        let error = fixture.wardkey.manager().traffic(query).await.unwrap_err();
        assert_eq!(error.field(), Some("service"), "{name}");
    }
    let unknown = fixture
        .wardkey
        .services()
        .usage("nothing", UsageQuery::default())
        .await;
    assert_eq!(unknown.unwrap_err().kind(), ErrorKind::NotFound);
}
