//! Whatever stops a key ends the keys that it delegated, for good, and lists say so.

use wardkey::store::KeyStatus;
use wardkey::*;

use crate::support::*;

/// An agent's key, with a child and a grandchild.
struct Family {
    fixture: Fixture,
    agent: IssuedAgent,
    root: IssuedKey,
    grandchild: IssuedKey,
}

impl Family {
    async fn new() -> Self {
        let fixture = Fixture::new().await;
        let agent = fixture.create_agent().await;
        let root = fixture
            .create_key(
                NewKey::named("root")
                    .agent(agent.id())
                    .scope(Scope::DELEGATE),
            )
            .await;
        let mut youngest = root.clone();
        for _ in 0..2 {
            let attempt = Attempt::new(youngest.secret().expose());
            let holder = fixture
                .wardkey
                .verifier()
                .verify(attempt)
                .await
                .unwrap()
                .into_principal();
            let asked = Delegation::new(DAY).scopes([Scope::DELEGATE]);
            youngest = fixture
                .wardkey
                .keys()
                .delegate(&holder, asked)
                .await
                .unwrap();
        }
        Self {
            fixture,
            agent,
            root,
            grandchild: youngest,
        }
    }

    /// Sets the root key's expiry.
    async fn set_expiry(&self, expiry: Option<Timestamp>) {
        let patch = KeyPatch::new().expires_at(expiry);
        self.fixture
            .wardkey
            .keys()
            .update(self.root.id(), patch)
            .await
            .unwrap();
    }

    /// Checks that both descendants are listed with `status`, and that the grandchild is refused.
    async fn assert_descendants_are(&self, status: KeyStatus, when: &str) {
        let keys = self.fixture.wardkey.keys();
        assert_eq!(
            keys.get(self.grandchild.id()).await.unwrap().status,
            status,
            "{when}"
        );
        let filter = KeyFilter::default().include_delegated(true).status(status);
        let listed = keys
            .list(filter, PageRequest::default())
            .await
            .unwrap()
            .items;
        assert_eq!(
            listed.iter().filter(|key| key.parent_id.is_some()).count(),
            2,
            "{when}"
        );
        assert_eq!(
            self.fixture.status(self.grandchild.secret()).await,
            401,
            "{when}"
        );
    }
}

#[tokio::test]
async fn descendants_expire_with_a_parent_whose_life_is_shortened_and_stay_expired() {
    let family = Family::new().await;
    family
        .set_expiry(family.fixture.clock.now().checked_add(MINUTE))
        .await;
    family.fixture.advance(MINUTE).await;
    family
        .assert_descendants_are(KeyStatus::Expired, "shortened")
        .await;

    family.set_expiry(None).await;
    family
        .assert_descendants_are(KeyStatus::Expired, "lengthened again")
        .await;
}

#[tokio::test]
async fn descendants_expire_with_the_grace_period_of_the_secret_that_delegated() {
    let family = Family::new().await;
    family
        .fixture
        .wardkey
        .keys()
        .rotate(family.root.id(), MINUTE)
        .await
        .unwrap();
    assert_eq!(family.fixture.status(family.grandchild.secret()).await, 200);
    family.fixture.advance(MINUTE).await;
    family
        .assert_descendants_are(KeyStatus::Expired, "after the grace period")
        .await;
}

#[tokio::test]
async fn enabling_an_agent_again_does_not_bring_descendants_back() {
    let family = Family::new().await;
    for enabled in [false, true] {
        let patch = AgentPatch::new().enabled(enabled);
        family
            .fixture
            .wardkey
            .agents()
            .update(family.agent.id(), patch)
            .await
            .unwrap();
        family
            .assert_descendants_are(KeyStatus::Revoked, &format!("enabled: {enabled}"))
            .await;
    }
    assert_eq!(family.fixture.status(family.root.secret()).await, 200);
}

#[tokio::test]
async fn resuming_an_owner_does_not_bring_descendants_back() {
    let family = Family::new().await;
    for suspended in [true, false] {
        let patch = OwnerPatch::new().suspended(suspended);
        family
            .fixture
            .wardkey
            .owners()
            .update("ada", patch)
            .await
            .unwrap();
        family
            .assert_descendants_are(KeyStatus::Revoked, &format!("suspended: {suspended}"))
            .await;
    }
    assert_eq!(family.fixture.status(family.root.secret()).await, 200);
}
