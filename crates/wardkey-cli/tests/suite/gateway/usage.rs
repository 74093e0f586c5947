//! What the gateway's requests leave in usage.

use serde_json::{Value, json};
use wardkey_harness::{Signal, eventually};

use super::{Gateway, start_gateway};
use crate::support::*;

fn usage_after_shutdown(mut gateway: Gateway) -> Value {
    assert!(gateway.server.process.stop(Signal::TERM).success());
    let command = format!("agent usage {}", text(&gateway.agent["id"]));
    gateway.site.json(&command)["services"].take()
}

#[test]
fn a_request_that_a_shutdown_cuts_off_keeps_its_units() {
    let gateway = start_gateway(
        "",
        "cost_header = 'X-Cost'\nrules = [{ path = '/*', cost = 5 }]",
    );
    let id = text(&gateway.agent["id"]);
    gateway
        .site
        .json(&format!("agent update {id} --quota 100/total"));
    let head = format!(
        "GET /proxy/billing/silent HTTP/1.1\r\nHost: x\r\nAgent-Key: {}",
        gateway.key()
    );
    let _waiting = gateway.send_raw(&format!("{head}\r\n\r\n"));
    eventually("the request", || {
        let left = gateway.site.json(&format!("agent show {id}"))["quotaRemaining"].take();
        (left != 100).then_some(())
    });
    let expected = json!([{ "service": "billing", "counts": { "ok": 1 }, "units": 5 }]);
    assert_eq!(usage_after_shutdown(gateway), expected);
}

#[test]
fn a_path_that_holds_the_key_counts_as_refused() {
    let gateway = start_gateway("", "");
    gateway
        .client
        .get(&format!("/proxy/billing/{}", gateway.key()));
    let expected = json!([{ "service": "billing", "counts": { "invalid_path": 1 }, "units": 0 }]);
    assert_eq!(usage_after_shutdown(gateway), expected);
}
