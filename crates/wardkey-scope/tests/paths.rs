//! What is authorised is what an upstream acts on.
#![allow(clippy::unwrap_used)]

use percent_encoding::percent_decode_str;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use wardkey_scope::{RoutePath, RouteRule, RouteRules};

fn applies(rule: &str, path: &str) -> bool {
    let rules = RouteRules::from_iter([RouteRule::new(rule).unwrap().scope("x".parse().unwrap())]);
    !rules
        .needs(&["GET"], RoutePath::parse(path).unwrap())
        .scopes
        .is_empty()
}

/// The segments that a server with these habits resolves a path to, or `None` if it leaves the
/// base.
fn upstream(path: &str, decodings: usize, strips_parameters: bool) -> Option<Vec<String>> {
    let decode = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let mut path = path.to_owned();
    for _ in 0..decodings {
        path = decode(&path);
    }
    let mut resolved = Vec::new();
    for segment in path.split(['/', '\\']) {
        let segment = if strips_parameters {
            segment.split(';').next().unwrap()
        } else {
            segment
        };
        match decode(segment).to_lowercase().as_str() {
            "" | "." => {}
            ".." => {
                resolved.pop()?;
            }
            segment => resolved.push(segment.to_owned()),
        }
    }
    Some(resolved)
}

fn paths() -> impl Strategy<Value = String> {
    let separator =
        prop::sample::select(&["/", "/", "/", "//", "%2f", "%252F", "\\", "%5c", ";a=b/"][..]);
    let word = prop::sample::select(
        &[
            "items",
            "items",
            "ITEMS",
            "%69tems",
            "%2569tems",
            "1",
            "1;x",
            "a",
            "..",
            ".",
            "%2e%2E",
            "..;",
            "",
        ][..],
    );
    (word.clone(), prop::collection::vec((separator, word), 0..4)).prop_map(|(first, rest)| {
        let mut path = format!("/{first}");
        for (separator, word) in rest {
            path += separator;
            path += word;
        }
        path
    })
}

proptest! {
    #![proptest_config(Config {
        cases: 5000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default()
    })]

    #[test]
    fn no_accepted_path_leaves_the_base_or_slips_past_a_rule(
        path in paths(),
        decodings in 0..3_usize,
        strips_parameters: bool,
    ) {
        if let Ok(checked) = RoutePath::parse(&path) {
            prop_assert_eq!(checked.as_str(), &path);
            let resolved =
                upstream(&path, decodings, strips_parameters).expect("a path inside the base");
            let in_items = resolved.first().is_some_and(|first| first == "items");
            prop_assert!(!in_items || applies("/items/*", &path));
            let guards_item = applies("/items/{id}", &path);
            prop_assert!(!(in_items && resolved.len() == 2) || guards_item);
        }
    }
}

#[test]
fn rules_match_whole_segments() {
    for (rule, path, expected) in [
        ("/items/{id}", "/items/1", true),
        ("/items/{id}", "/items/a%2Fb", true),
        ("/items/{id}", "/items/1/export", false),
        ("/items/{id}", "/items", false),
        ("/items/{id}", "/items/", false),
        ("/items", "/itemsx", false),
        ("/items", "/items%3Fa/b", true),
        ("/items/{*rest}", "/items", true),
        ("/", "", true),
        ("/", "/a", false),
        ("/*", "/a/b", true),
    ] {
        assert_eq!(applies(rule, path), expected, "{rule} {path}");
    }
}

#[test]
fn a_misspelt_method_is_refused() {
    assert!(RouteRule::new("/").unwrap().method("DELTE").is_err());
}

#[test]
fn a_rule_that_would_never_match_as_meant_is_refused() {
    for rule in [
        "items",
        "/items/:id",
        "/items/*/x",
        "/items*",
        "/items/{id}.json",
        "/a/../b",
        "/a?b",
    ] {
        assert!(RouteRule::new(rule).is_err(), "{rule}");
    }
}

#[test]
fn a_path_in_another_routers_syntax_is_refused() {
    for rule in [
        "/items/<id>",
        "/items/<int:id>",
        "/items/[id]",
        "/items/[...slug]",
        "/items/[0-9]+",
        "/items/.+",
        "/items/+",
        "/items/(:num)",
        "/items/(new|old)",
        "/items(.:format)",
        "/items/report.:format",
        "/users/@:name",
        "/items/$id",
        "/items/$1",
        "/items$",
        "/^items",
        "/files/{path:path}",
        "/files/{path...}",
        "/files/{+path}",
        "/items/{$}",
        "/items, /orders",
        "/items /orders",
    ] {
        assert!(RouteRule::new(rule).is_err(), "{rule}");
    }
}

#[test]
fn punctuation_that_real_paths_have_stays_plain_text() {
    for (rule, path) in [
        ("/users/@me", "/users/@me"),
        ("/items:batchGet", "/items:batchGet"),
        ("/odata/$metadata", "/odata/$metadata"),
        ("/odata/Products(1)", "/odata/Products(1)"),
        ("/docs/c++", "/docs/c++"),
        ("/my files", "/my%20files"),
        ("/items/%3Cid%3E", "/items/%3Cid%3E"),
        ("/items/{item-id}", "/items/1"),
    ] {
        assert!(applies(rule, path), "{rule}");
    }
}
