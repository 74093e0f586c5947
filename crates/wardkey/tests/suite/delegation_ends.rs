//! Whatever stops a key ends the keys that it delegated, for good, and lists say so.

use wardkey::store::KeyStatus;
use wardkey::*;

use crate::support::*;

struct Family {
    world: World,
    agent: IssuedAgent,
    root: IssuedKey,
    grandchild: IssuedKey,
}

impl Family {
    async fn new() -> Self {
        let world = World::new().await;
        let agent = world.agent().await;
        let root = world
            .key(
                NewKey::named("root")
                    .agent(agent.id())
                    .scope(Scope::DELEGATE),
            )
            .await;
        let mut youngest = root.clone();
        for _ in 0..2 {
            let attempt = Attempt::new(youngest.secret().expose());
            let holder = world
                .wardkey
                .verifier()
                .verify(attempt)
                .await
                .unwrap()
                .into_principal();
            let asked = Delegation::new(DAY).scopes([Scope::DELEGATE]);
            youngest = world.wardkey.keys().delegate(&holder, asked).await.unwrap();
        }
        Self {
            world,
            agent,
            root,
            grandchild: youngest,
        }
    }

    async fn set_expiry(&self, expiry: Option<Timestamp>) {
        let patch = KeyPatch::new().expires_at(expiry);
        self.world
            .wardkey
            .keys()
            .update(self.root.id(), patch)
            .await
            .unwrap();
    }

    async fn assert_descendants_are(&self, status: KeyStatus) {
        let keys = self.world.wardkey.keys();
        assert_eq!(keys.get(self.grandchild.id()).await.unwrap().status, status);
        let filter = KeyFilter::default().include_delegated(true).status(status);
        let listed = keys
            .list(filter, PageRequest::default())
            .await
            .unwrap()
            .items;
        assert_eq!(
            listed.iter().filter(|key| key.parent_id.is_some()).count(),
            2
        );
        assert_eq!(self.world.status(self.grandchild.secret()).await, 401);
    }
}

#[tokio::test]
async fn they_expire_with_a_parent_whose_life_is_shortened_and_stay_expired() {
    let family = Family::new().await;
    family
        .set_expiry(family.world.clock.now().checked_add(MINUTE))
        .await;
    family.world.pass(MINUTE).await;
    family.assert_descendants_are(KeyStatus::Expired).await;

    family.set_expiry(None).await;
    family.assert_descendants_are(KeyStatus::Expired).await;
}

#[tokio::test]
async fn they_expire_with_the_grace_period_of_the_secret_that_minted_them() {
    let family = Family::new().await;
    family
        .world
        .wardkey
        .keys()
        .rotate(family.root.id(), MINUTE)
        .await
        .unwrap();
    assert_eq!(family.world.status(family.grandchild.secret()).await, 200);
    family.world.pass(MINUTE).await;
    family.assert_descendants_are(KeyStatus::Expired).await;
}

#[tokio::test]
async fn enabling_their_agent_again_does_not_bring_them_back() {
    let family = Family::new().await;
    for enabled in [false, true] {
        let patch = AgentPatch::new().enabled(enabled);
        family
            .world
            .wardkey
            .agents()
            .update(family.agent.id(), patch)
            .await
            .unwrap();
        family.assert_descendants_are(KeyStatus::Revoked).await;
    }
    assert_eq!(family.world.status(family.root.secret()).await, 200);
}

#[tokio::test]
async fn resuming_their_owner_does_not_bring_them_back() {
    let family = Family::new().await;
    for suspended in [true, false] {
        let patch = OwnerPatch::new().suspended(suspended);
        family
            .world
            .wardkey
            .owners()
            .update("ada", patch)
            .await
            .unwrap();
        family.assert_descendants_are(KeyStatus::Revoked).await;
    }
    assert_eq!(family.world.status(family.root.secret()).await, 200);
}
