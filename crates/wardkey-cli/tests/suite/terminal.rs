//! Users' text cannot drive the terminal that shows it.

use serde_json::json;

use crate::support::*;

const CONTROL_CHARACTERS: [char; 7] = [
    '\u{202e}', '\u{2066}', '\u{200f}', '\u{61c}', '\u{2028}', '\u{9b}', '\u{7f}',
];

#[test]
fn json_and_tables_escape_what_a_terminal_would_act_on() {
    let site = Site::new();
    let mut server = site.serve("");
    let metadata = json!({ "note": String::from_iter(CONTROL_CHARACTERS), "\u{202e}": "é" });
    let created = server
        .admin()
        .post("/v1/keys", json!({ "name": "n", "metadata": metadata }));
    let id = text(&created.expect(201)["id"]);
    for command in [format!("--json key show {id}"), format!("key show {id}")] {
        let printed = site.run(&command).stdout;
        assert!(
            printed.contains('é') && !printed.contains(CONTROL_CHARACTERS),
            "{command}: {printed:?}"
        );
    }
    assert_eq!(site.json(&format!("key show {id}"))["metadata"], metadata);
}
