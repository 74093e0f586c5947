//! Covering is transitive, no wildcard covers a reserved scope, and an intersection adds no right.
#![no_main]

use wardkey_core::{Scope, ScopeSet};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let scopes: Vec<Scope> = text
        .split(' ')
        .filter_map(|word| word.parse().ok())
        .collect();
    let [a, b, c, ..] = &scopes[..] else { return };
    assert!(!(a.covers(b) && b.covers(c)) || a.covers(c));
    assert!(!(a.covers(b) && b.is_reserved()) || a == b);
    let both = ScopeSet::from(vec![a.clone()]).intersection(&vec![b.clone()].into());
    assert_eq!(both.covers(c), a.covers(c) && b.covers(c));
});
