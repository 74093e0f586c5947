//! Anyone who holds a secret can end it, with no other credential.

use serde_json::{Value, json};
use wardkey::Secret;

use crate::support::*;

/// A key in the grace period of a rotation, so that two secrets work.
struct RotatedKey {
    fixture: Fixture,
    old: Secret,
    new: Secret,
}

impl RotatedKey {
    async fn new() -> Self {
        let fixture = Fixture::new().await;
        let old = fixture.create_key(ada_key()).await;
        let new = fixture.wardkey.keys().rotate(old.id(), None).await.unwrap();
        let key = Self {
            fixture,
            old: old.secret().clone(),
            new: new.secret().clone(),
        };
        assert_eq!(key.statuses().await, [200, 200]);
        key
    }

    /// Reports a secret as leaked, with no credential.
    async fn report(&self, secret: &str) -> Value {
        let request = request("POST", "/v1/revoke", &[], json!({ "key": secret }));
        send(&self.fixture.app, request).await.expect(202)
    }

    /// The statuses that the old secret and the new one get.
    async fn statuses(&self) -> [u16; 2] {
        [
            self.fixture.status(&self.old).await,
            self.fixture.status(&self.new).await,
        ]
    }
}

#[tokio::test]
async fn a_reported_secret_ends_only_itself() {
    let key = RotatedKey::new().await;
    key.report(key.old.expose()).await;
    assert_eq!(key.statuses().await, [401, 200]);
    key.report(&format!("{}\n", key.new.expose())).await;
    assert_eq!(key.statuses().await, [401, 401]);
}

#[tokio::test]
async fn reporting_a_secret_that_does_not_work_gets_the_same_answer_and_changes_nothing() {
    let key = RotatedKey::new().await;
    let answer = key.report(key.old.expose()).await;
    for (name, secret) in [
        ("reported", key.old.expose()),
        ("unknown", unknown_secret().expose()),
        ("empty", ""),
    ] {
        assert_eq!(key.report(secret).await, answer, "{name}");
        assert_eq!(key.statuses().await, [401, 200], "{name}");
    }
}
