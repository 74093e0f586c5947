//! The server's console, in Chromium.

use crate::support::*;

fn browse(scenario: &str) {
    let site = Site::new().with_config("usage_interval = '200ms'");
    let mut server = site.serve("");
    let admin = server.process.word_after("Bearer");
    wardkey_harness::browse(&[scenario, &server.client.base, &admin]);
}

#[test]
#[ignore = "needs Chromium"]
fn an_owner_manages_their_own_in_a_browser_and_nothing_else() {
    browse("owner");
}

#[test]
#[ignore = "needs Chromium"]
fn an_operator_manages_everything_in_a_browser() {
    browse("operator");
}
