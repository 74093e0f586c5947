//! Users' text cannot drive the terminal that shows it.

use serde_json::{Value, json};

use crate::support::*;

const CONTROL_CHARACTERS: [char; 7] = [
    '\u{202e}', '\u{2066}', '\u{200f}', '\u{61c}', '\u{2028}', '\u{9b}', '\u{7f}',
];

fn metadata() -> Value {
    json!({ "note": String::from_iter(CONTROL_CHARACTERS), "\u{202e}": "é" })
}

/// Creates a key with [`metadata`] over HTTP, and returns its id.
fn create_key(site: &Site) -> String {
    let mut server = site.serve("");
    let new_key = json!({ "name": "n", "metadata": metadata() });
    text(&server.admin().post("/v1/keys", new_key).expect(201)["id"])
}

#[test]
fn json_and_tables_escape_what_a_terminal_would_act_on() {
    let site = Site::new();
    let id = create_key(&site);
    for command in [format!("--json key show {id}"), format!("key show {id}")] {
        let printed = site.run(&command).stdout;
        assert!(
            printed.contains('é') && !printed.contains(CONTROL_CHARACTERS),
            "{command}: {printed:?}"
        );
    }
}

#[test]
fn escaped_json_reads_back_unchanged() {
    let site = Site::new();
    let id = create_key(&site);
    assert_eq!(site.json(&format!("key show {id}"))["metadata"], metadata());
}
