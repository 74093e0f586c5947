//! Repeating a creation or a rotation under one `Idempotency-Key`.

use futures_util::future::join_all;
use serde_json::{Value, json};
use wardkey::*;
use wardkey_harness::Reply;

use crate::support::*;

/// A node, and a key with which `ada` manages her own keys.
struct Api {
    fixture: Fixture,
    caller: IssuedKey,
}

impl Api {
    async fn new() -> Self {
        let fixture = Fixture::new().await;
        let new = NewKey::new("ada", "manager").scope(Scope::MANAGE);
        let caller = fixture.create_key(new).await;
        Self { fixture, caller }
    }

    async fn post(&self, path: &str, idempotency_key: &str, body: Value) -> Reply {
        let headers = [
            ("x-api-key", self.caller.secret().expose()),
            ("idempotency-key", idempotency_key),
        ];
        send(&self.fixture.app, request("POST", path, &headers, body)).await
    }

    async fn create(&self, idempotency_key: &str) -> Reply {
        self.post("/v1/keys", idempotency_key, json!({ "name": "ci" }))
            .await
    }

    async fn rotate(&self, key: &Value, idempotency_key: &str) -> Reply {
        let path = format!("/v1/keys/{}/rotate", key["id"].as_str().unwrap());
        self.post(&path, idempotency_key, json!({ "graceSeconds": 3600 }))
            .await
    }

    /// The status that the secret in each answer gets.
    async fn statuses(&self, answers: &[&Value]) -> Vec<u16> {
        let status = async |answer: &&Value| {
            let headers = [("x-api-key", answer["key"].as_str().unwrap())];
            fetch(&self.fixture.app, "/me", &headers).await.status
        };
        join_all(answers.iter().map(status)).await
    }
}

#[tokio::test]
async fn a_repeated_creation_makes_no_second_key_and_replaces_the_secret() {
    let api = Api::new().await;
    let first = api.create("a").await.expect(201);
    assert_eq!(api.statuses(&[&first]).await, [200]);
    let repeat = api.create("a").await.expect(201);
    assert_eq!(first["id"], repeat["id"]);
    assert_eq!(api.statuses(&[&first, &repeat]).await, [401, 200]);
}

#[tokio::test]
async fn creations_that_race_make_one_key_with_one_working_secret() {
    let api = Api::new().await;
    let replies = join_all((0..5).map(|_| api.create("a"))).await;
    let answers: Vec<Value> = replies.into_iter().map(|reply| reply.expect(201)).collect();
    assert!(
        answers
            .iter()
            .all(|answer| answer["id"] == answers[0]["id"])
    );
    let mut statuses = api.statuses(&answers.iter().collect::<Vec<_>>()).await;
    statuses.sort_unstable();
    assert_eq!(statuses, [200, 401, 401, 401, 401]);
}

#[tokio::test]
async fn a_repeated_rotation_leaves_the_older_secrets_grace_alone() {
    let api = Api::new().await;
    let in_use = api.create("").await.expect(201);
    let first = api.rotate(&in_use, "a").await.expect(200);
    api.fixture.advance(MINUTE).await;
    let repeat = api.rotate(&in_use, "a").await.expect(200);
    assert_eq!(
        repeat["previousSecretEndsAt"],
        first["previousSecretEndsAt"]
    );
    assert_eq!(
        api.statuses(&[&in_use, &first, &repeat]).await,
        [200, 401, 200]
    );
}

#[tokio::test]
async fn a_late_repeat_does_not_undo_a_later_rotation() {
    let api = Api::new().await;
    let created = api.create("a").await.expect(201);
    let rotated = api.rotate(&created, "b").await.expect(200);
    api.create("a").await.expect(409);
    assert_eq!(api.statuses(&[&created, &rotated]).await, [200, 200]);
}

#[tokio::test]
async fn a_repeat_does_not_revive_a_revoked_key() {
    let api = Api::new().await;
    let created = api.create("a").await.expect(201);
    let keys = api.fixture.wardkey.keys();
    keys.revoke(created["id"].as_str().unwrap()).await.unwrap();
    api.create("a").await.expect(409);
}

#[tokio::test]
async fn an_idempotency_key_that_was_used_for_another_request_is_a_conflict() {
    let api = Api::new().await;
    let created = api.create("a").await.expect(201);
    let other_name = api.post("/v1/keys", "a", json!({ "name": "other" })).await;
    for reply in [other_name, api.rotate(&created, "a").await] {
        assert_eq!(reply.expect(409)["field"], "Idempotency-Key");
    }
    assert_eq!(api.statuses(&[&created]).await, [200]);
}

#[tokio::test]
async fn another_callers_idempotency_key_does_not_reach_the_key() {
    let mut api = Api::new().await;
    let adas = api.create("a").await.expect(201);
    let new = NewKey::new("grace", "manager").scope(Scope::MANAGE);
    api.caller = api.fixture.create_key(new).await;
    let graces = api.create("a").await.expect(201);
    assert_eq!(api.statuses(&[&adas, &graces]).await, [200, 200]);
}

#[tokio::test]
async fn an_idempotency_key_is_forgotten_after_a_day() {
    let fixture = Fixture::new().await;
    let keys = fixture.wardkey.keys().with_idempotency_key("a");
    let first = keys.create(ada_key()).await.unwrap();
    fixture.advance(DAY).await;
    assert_ne!(keys.create(ada_key()).await.unwrap().id(), first.id());
}

#[tokio::test]
async fn an_idempotency_key_that_is_too_long_is_refused() {
    let refusal = Api::new().await.create(&"a".repeat(256)).await.expect(400);
    assert_eq!(refusal["field"], "Idempotency-Key");
}
