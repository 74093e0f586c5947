//! Forward-auth with repeated RS256 tokens against keys, in requests for the same processor time.

use std::process::Command;

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::{KeyPair, KeySize};
use aws_lc_rs::signature::{KeyPair as _, RSA_PKCS1_SHA256};
use base64::Engine;
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD};
use serde_json::json;
use wardkey_harness::bench::{at_least, interleave};
use wardkey_harness::token::ISSUER;
use wardkey_harness::{Process, Wrk};

const SECONDS: u32 = 2;

/// A token of about 850 bytes, as a provider's access token is.
fn sign(key: &KeyPair, subject: usize) -> String {
    let header = json!({ "alg": "RS256", "typ": "at+jwt", "kid": "the-signing-key-of-this-year" });
    let claims = json!({
        "iss": ISSUER,
        "aud": ["api", format!("{ISSUER}/userinfo")],
        "sub": format!("user-{subject}"),
        "exp": 4_000_000_000_u64,
        "iat": 1_800_000_000,
        "jti": format!("{subject:032}"),
        "client_id": "an-application-of-the-usual-kind",
        "scope": "openid profile email billing:use",
        "email": format!("user-{subject}@example.com"),
        "email_verified": true,
    });
    let parts = [header, claims].map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string()));
    let message = parts.join(".");
    let mut signature = vec![0; key.public_modulus_len()];
    key.sign(
        &RSA_PKCS1_SHA256,
        &SystemRandom::new(),
        message.as_bytes(),
        &mut signature,
    )
    .expect("a signature");
    format!("{message}.{}", BASE64_URL_SAFE_NO_PAD.encode(signature))
}

fn measure(callers: usize) -> std::io::Result<()> {
    let folder = tempfile::tempdir()?;
    let signing_key = KeyPair::generate(KeySize::Rsa2048).expect("a key");
    let public = BASE64_STANDARD.encode(signing_key.public_key());
    let pem = format!("-----BEGIN RSA PUBLIC KEY-----\n{public}\n-----END RSA PUBLIC KEY-----\n");
    let config = format!(
        "jwt = {{ issuer = '{ISSUER}', audience = 'api', public_key_file = 'key.pem' }}\n\
         services.billing.scopes = ['billing:use']"
    );
    let keys: Vec<String> = (0..callers)
        .map(|number| format!("old_{number:048x}"))
        .collect();
    let mut export = String::from("key,owner,scopes\n");
    for (number, key) in keys.iter().enumerate() {
        export += &format!("{key},holder-{number},billing:use\n");
    }
    for (name, content) in [
        ("key.pem", pem),
        ("wardkey.toml", config),
        ("keys.csv", export),
    ] {
        std::fs::write(folder.path().join(name), content)?;
    }
    let wardkey = |arguments: &str| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_wardkey"));
        Process::spawn(command.current_dir(&folder).args(arguments.split(' ')))
    };
    assert!(wardkey("import --from csv keys.csv").wait().success());
    let mut server = wardkey("serve --config wardkey.toml --listen 127.0.0.1:0 --workers 1");
    let url = server.word_after("listening on") + "/v1/forward-auth/billing";

    let tokens = (0..callers).map(|subject| sign(&signing_key, subject));
    let loads = [Wrk::with_keys(keys.iter()), Wrk::with_keys(tokens)];
    let rates = interleave(2, 9, |which| {
        let before = server.processor_time();
        let requests = loads[which].run(&url, SECONDS) * f64::from(SECONDS);
        requests / (server.processor_time() - before).as_secs_f64()
    });
    let [key, token] = rates.try_into().expect("a rate for each load");
    let what =
        format!("{callers} callers: token {token:.0} / key {key:.0} requests a processor second");
    at_least(&what, token / key, 0.8);
    Ok(())
}

fn main() -> std::io::Result<()> {
    measure(1)?;
    measure(1000)
}
