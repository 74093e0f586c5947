//! An accepted path has no dot segment under any decoding, and a rule sees what a decoder would.
#![no_main]

use percent_encoding::percent_decode;
use wardkey_core::{RoutePath, RouteRule, RouteRules};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let _ = RouteRule::new(text);
    let Ok(path) = RoutePath::parse(text) else {
        return;
    };
    let rules = RouteRules::from_iter([RouteRule::new("/a/{id}").unwrap().cost(2)]);
    let applies = rules.needs(&["GET"], path).cost == 2;
    let mut decoded = text.as_bytes().to_vec();
    for _ in 0..6 {
        let segments: Vec<&[u8]> = decoded
            .split(|byte| b"/\\".contains(byte))
            .filter(|it| !it.is_empty())
            .collect();
        assert!(!segments.contains(&&b".."[..]));
        assert!(applies || !matches!(segments[..], [b"a" | b"A", _]));
        decoded = percent_decode(&decoded).collect();
    }
});
