//! `[signing] all_routes`.

use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256};
use wardkey_harness::{Client, token};

use crate::support::*;

const ROUTES: [&str; 4] = [
    "/v1/whoami",
    "/v1/forward-auth/billing",
    "/v1/forward-auth/billing/invoices?a=b",
    "/v1/auth-request/billing",
];

fn start(all_routes: bool) -> (Site, Server, Client) {
    let site = Site::new()
        .with_env("SECRET", token::SECRET)
        .with_config(format!(
            "[signing]\nall_routes = {all_routes}\nclients.bff.secret_env = 'SECRET'\n\
         [services.billing]\nscopes = ['billing:use']"
        ));
    let key = site.key("--scope billing:use --quota 4/total").secret;
    let server = site.serve("");
    let client = server.client.bearer(&key);
    (site, server, client)
}

fn signed(client: &Client, target: &str) -> Client {
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
    let message = format!(
        "GET\n{target}\n{now}\n{target}\n{}",
        hex::encode(Sha256::digest(""))
    );
    let mac = Hmac::<Sha256>::new_from_slice(token::SECRET.as_bytes()).unwrap();
    client
        .header("x-wardkey-client", "bff")
        .header("x-wardkey-timestamp", &now.to_string())
        .header("x-wardkey-request-id", target)
        .header(
            "x-wardkey-signature",
            &hex::encode(mac.chain_update(message).finalize().into_bytes()),
        )
}

#[test]
fn only_a_signed_request_passes_and_an_unsigned_one_costs_nothing() {
    let (_site, _server, client) = start(true);
    for route in ROUTES {
        assert_eq!(
            client.get(route).outcome(),
            (401, "invalid_signature"),
            "{route}"
        );
        assert_eq!(signed(&client, route).get(route).status, 200, "{route}");
    }
}

#[test]
fn without_the_setting_those_routes_need_no_signature() {
    let (_site, _server, client) = start(false);
    for route in ROUTES {
        assert_eq!(client.get(route).status, 200, "{route}");
    }
}

#[test]
fn the_setting_needs_a_client() {
    let output = Site::new()
        .with_config("[signing]\nall_routes = true")
        .run("migrate");
    assert!(
        output.code == 2 && output.stderr.contains("line 2: `signing.all_routes`"),
        "{}",
        output.stderr
    );
}
