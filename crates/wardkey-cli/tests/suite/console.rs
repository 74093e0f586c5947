//! The server's console, in Chromium.

use crate::support::*;

const SETTINGS: &str = "usage_interval = '200ms'
[[webhooks]]
url = 'http://user:hunter2@NOWHERE/<img>?token=hunter2'
secret_env = 'HOOK_SECRET'
events = ['service.*']";

fn browse(scenario: &str) {
    let site = Site::new().with_config(with_closed_port(SETTINGS));
    let site = site.with_env("HOOK_SECRET", HOOK_SECRET);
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

#[test]
#[ignore = "needs Chromium"]
fn an_operator_sees_usage_refusals_and_webhooks_in_a_browser() {
    browse("activity");
}
