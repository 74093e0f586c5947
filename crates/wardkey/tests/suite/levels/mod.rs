//! Limits on owners, agents, delegated keys and routes, plans, and costs that are known afterwards.

mod agents;
mod charges;
mod console;
mod holds;
mod import;
mod management;
mod model;
mod owners;
mod plans;
mod remote;
mod routes;

use std::time::Duration;

use serde_json::{Value, json};
use wardkey::*;
use wardkey_harness::token;

use crate::support::*;

impl Fixture {
    /// Changes the owner `ada`, who is added if need be.
    async fn patch_ada(&self, patch: OwnerPatch) -> Owner {
        let changed = self
            .wardkey
            .owners()
            .update("ada", patch.create(true))
            .await;
        changed.unwrap().into_inner()
    }

    async fn create_plan(&self, plan: NewPlan) {
        self.wardkey.plans().create(plan).await.unwrap();
    }

    async fn admit(&self, secret: &Secret) -> Principal {
        self.wardkey.verify(secret.expose()).await.unwrap()
    }

    /// How many of `requests` with this credential are admitted.
    async fn admitted(&self, credential: &str, requests: usize) -> usize {
        admitted_by(&self.wardkey, credential, requests).await
    }

    /// The code and the level with which the next request is refused.
    async fn refusal(&self, secret: &Secret) -> (Code, Option<Level>) {
        let rejection = self.wardkey.verify(secret.expose()).await.unwrap_err();
        (rejection.code(), rejection.level())
    }

    /// The answer of `/v1/limits`.
    async fn levels(&self, secret: &Secret) -> Value {
        self.get("/v1/limits", secret).await.expect(200)["levels"].take()
    }

    pub(crate) async fn quota_left(&self, secret: &Secret) -> Vec<Option<u64>> {
        let levels = self.levels(secret).await;
        let levels = levels.as_array().unwrap().iter();
        levels
            .map(|level| level["quotaRemaining"].as_u64())
            .collect()
    }

    async fn delegate(&self, parent: &Secret, asked: Delegation) -> IssuedKey {
        let candidate = self.admit(parent).await;
        let child = self.wardkey.keys().delegate(&candidate, asked).await;
        // Minting is not what the tests count.
        let _ = candidate.reject(Code::InsufficientScope);
        child.unwrap()
    }
}

async fn admitted_by(node: &Wardkey, credential: &str, requests: usize) -> usize {
    let mut admitted = 0;
    for _ in 0..requests {
        match node.verify(credential).await {
            Ok(_) => admitted += 1,
            Err(rejection) => assert_eq!(rejection.status(), 429, "{rejection}"),
        }
    }
    admitted
}

fn token_of(owner: &str) -> String {
    token::with(json!({ "sub": owner }))
}

fn for_an_hour() -> Delegation {
    Delegation::new(Duration::from_secs(3600))
}
