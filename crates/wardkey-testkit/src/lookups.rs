#![allow(missing_docs, reason = "each check's name is its description")]

use std::time::Duration;

use wardkey_core::{Digest, Scope};
use wardkey_manage::{Delegation, NewKey};
use wardkey_verify::Attempt;

use crate::fixture::Fixture;

pub async fn a_batch_finds_what_single_lookups_find(fixture: Fixture) {
    let verifier = fixture.verifier().await;
    let new = NewKey::new("ada", "root").scope(Scope::DELEGATE);
    let mut chain = vec![fixture.create_key(new).await];
    for parent in 0..2 {
        let attempt = Attempt::new(chain[parent].secret().expose());
        let admission = verifier.verify(attempt).await.unwrap();
        let asked = Delegation::new(Duration::from_secs(60)).scopes([Scope::DELEGATE]);
        let keys = fixture.manager.keys();
        chain.push(keys.delegate(admission.principal(), asked).await.unwrap());
    }
    let other = fixture.create_key(NewKey::new("grace", "laptop")).await;
    let [grandchild, other] = [&chain[2], &other].map(|key| key.secret().digest());
    let digests = [grandchild, Digest::of("unknown"), other, grandchild];

    let batch = fixture.store.find_many(&digests).await.unwrap();
    let batch: Vec<_> = batch.into_iter().map(Result::unwrap).collect();
    let mut singly = Vec::new();
    for digest in &digests {
        singly.push(fixture.store.find(digest).await.unwrap());
    }
    assert_eq!(batch, singly);
    let depth = |index: usize| batch[index].as_ref().map(|record| record.ancestors.len());
    assert_eq!([0, 1, 2, 3].map(depth), [Some(2), None, Some(0), Some(2)]);
}
