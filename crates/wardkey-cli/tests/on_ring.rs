//! An application that uses the `-no-provider` features, against servers that require TLS.
//!
//! `APPLICATION` names a build of `tests/outside-suite/ring.rs`.
#![allow(clippy::unwrap_used)]

use std::process::Command;

use axum::routing::get;
use axum::{Json, Router};
use serde_json::json;
use wardkey::server::Listener;
use wardkey_harness::{Certificate, Postgres, token};

const ALGORITHMS_OF_RING: [&str; 10] = [
    "RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "EdDSA", "Ed25519",
];

#[tokio::test(flavor = "multi_thread")]
async fn an_application_on_ring_reaches_its_database_and_its_issuer_over_tls() {
    let postgres = Postgres::start();
    let trusted = postgres.enable_tls();
    let database = format!(
        "{}&sslrootcert={}",
        postgres.url().replace("disable", "verify-full"),
        trusted.display()
    );

    let made = token::from_pyjwt(token::ISSUER);
    let keys = json!({ "keys": ALGORITHMS_OF_RING.map(|name| &made[name]["jwk"]) });
    let certificate = Certificate::for_loopback();
    let authority = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&authority, &certificate.pem).unwrap();
    let listener = Listener::bind("127.0.0.1:0").await.unwrap();
    let listener = listener.tls(&certificate.pem, &certificate.key).unwrap();
    let key_set = listener.url().unwrap();
    let issuer = Router::new().route("/", get(Json(keys)));
    tokio::spawn(listener.serve(issuer, std::future::pending()));

    let output = Command::new(std::env::var("APPLICATION").expect("the application's binary"))
        .args([database, key_set])
        .arg(authority.path())
        .args(ALGORITHMS_OF_RING.map(|name| made[name]["token"].as_str().unwrap()))
        .output()
        .unwrap();
    assert_eq!(
        String::from_utf8_lossy(&output.stdout),
        "A key and 10 tokens passed\n",
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
}
