//! The policy's changes per minute never stop an owner from taking access away.

use wardkey::*;

use crate::support::*;

/// An owner who has used up this minute's changes on one key.
async fn owner_with_no_changes_left() -> (Fixture, Keys, IssuedKey) {
    let mut policy = Policy::default();
    policy.changes_per_minute = Some(1);
    policy.scopes = vec!["a:*".parse().unwrap(), "b".parse().unwrap()].into();
    let fixture = Fixture::with(|builder| builder.policy(policy)).await;
    let keys = fixture.manager_for("ada").keys();
    let new = ada_key().scope("a:*").rate_limit("30/min").quota("100/day");
    let key = keys
        .create(new.allow_ip("192.0.2.0/24").expires_in(DAY))
        .await
        .unwrap();
    (fixture, keys, key)
}

#[tokio::test]
async fn an_edit_that_only_tightens_is_never_limited() {
    let (fixture, keys, key) = owner_with_no_changes_left().await;
    for patch in [
        KeyPatch::new().scopes(["a:read"]),
        KeyPatch::new().scopes([""; 0]),
        KeyPatch::new().rate_limits(["10/min"]),
        KeyPatch::new().quota("50/day"),
        KeyPatch::new().allowed_ips(["192.0.2.7"]),
        KeyPatch::new().expires_at(fixture.clock.now().checked_add(MINUTE)),
        KeyPatch::new().enabled(false).allowed_ips([""; 0]),
        KeyPatch::new().expires_at(fixture.clock.now()),
    ] {
        let edited = keys.update(key.id(), patch.clone()).await;
        assert!(edited.is_ok(), "{patch:?}: {edited:?}");
    }
}

#[tokio::test]
async fn an_edit_that_also_gives_something_is_limited() {
    let (fixture, keys, key) = owner_with_no_changes_left().await;
    for patch in [
        KeyPatch::new().scopes(["b"]),
        KeyPatch::new().rate_limits(["60/min"]),
        KeyPatch::new().quota("50/month"),
        KeyPatch::new().no_quota(),
        KeyPatch::new().allow_any_ip(),
        KeyPatch::new().expires_at(fixture.clock.now().checked_add(DAY * 2)),
        KeyPatch::new().enabled(false).name("renamed"),
    ] {
        let kind = keys
            .update(key.id(), patch.clone())
            .await
            .err()
            .map(|error| error.kind());
        assert_eq!(kind, Some(ErrorKind::RateLimited), "{patch:?}");
    }
}
