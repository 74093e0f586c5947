#![allow(missing_docs, reason = "each check's name is its description")]

use std::time::Duration;

use wardkey_core::{Scope, Secret, Standing};
use wardkey_manage::{Delegation, IssuedKey, KeyFilter, KeyPatch, NewKey, PageRequest};
use wardkey_verify::Attempt;

use crate::fixture::Fixture;

/// A root key with a child and a grandchild, and a younger child minted after a rotation.
struct Family {
    root: IssuedKey,
    child: IssuedKey,
    grandchild: IssuedKey,
    younger: IssuedKey,
}

async fn family(fixture: &Fixture) -> Family {
    let keys = fixture.manager.keys();
    let verifier = fixture.verifier().await;
    let hour = Duration::from_secs(3600);
    let mint = async |parent: &Secret| {
        let holder = verifier
            .verify(Attempt::new(parent.expose()))
            .await
            .unwrap()
            .into_principal();
        keys.delegate(
            &holder,
            Delegation::new(hour).scopes(["a:*", "wardkey:delegate"]),
        )
        .await
        .unwrap()
    };
    let root = fixture
        .create_key(
            NewKey::new("ada", "root")
                .scope("a:*")
                .scope(Scope::DELEGATE),
        )
        .await;
    let child = mint(root.secret()).await;
    let grandchild = mint(child.secret()).await;
    let rotated = keys.rotate(root.id(), hour).await.unwrap();
    let younger = mint(rotated.secret()).await;
    Family {
        root,
        child,
        grandchild,
        younger,
    }
}

pub async fn a_child_is_held_to_its_parent_and_ends_with_its_secret(fixture: Fixture) {
    let keys = fixture.manager.keys();
    let Family {
        root,
        child,
        grandchild,
        younger,
    } = family(&fixture).await;

    keys.update(
        root.id(),
        KeyPatch::new().scopes(["a:b", "c"]).quota("5/day"),
    )
    .await
    .unwrap();
    let record = fixture.find(grandchild.secret()).await.unwrap();
    assert_eq!(
        (record.scopes.to_string(), record.quota),
        ("a:b".into(), "5/day".parse().ok())
    );
    assert_eq!(record.ancestors, [root.id().clone(), child.id().clone()]);

    keys.revoke_secret(root.secret().expose())
        .await
        .unwrap()
        .unwrap();
    assert!(
        keys.get(grandchild.id())
            .await
            .unwrap()
            .revoked_at
            .is_some()
    );
    assert_ne!(
        fixture.find(grandchild.secret()).await.unwrap().standing,
        Standing::Active
    );
    assert_eq!(
        fixture.find(younger.secret()).await.unwrap().standing,
        Standing::Active
    );
    keys.revoke(root.id()).await.unwrap();
    assert!(keys.get(younger.id()).await.unwrap().revoked_at.is_some());
}

pub async fn delegated_keys_are_listed_only_when_asked_for(fixture: Fixture) {
    let keys = fixture.manager.keys();
    let root = family(&fixture).await.root;
    for (filter, count) in [
        (KeyFilter::default(), 1),
        (KeyFilter::default().parent(root.id()), 2),
        (KeyFilter::default().include_delegated(true), 4),
    ] {
        let page = keys.list(filter.clone(), PageRequest::default()).await;
        assert_eq!(page.unwrap().items.len(), count, "{filter:?}");
    }
}
