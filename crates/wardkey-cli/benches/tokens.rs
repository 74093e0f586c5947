//! Forward-auth with repeated RS256 tokens against keys.

mod common;

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::{KeyPair, KeySize};
use aws_lc_rs::signature::{KeyPair as _, RSA_PKCS1_SHA256};
use base64::Engine;
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD};
use serde_json::json;
use wardkey_harness::token::ISSUER;
use wardkey_harness::{Load, Wrk, compare};

use crate::common::{Server, wardkey};

const ROUNDS: usize = 10;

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
    assert!(
        wardkey(folder.path(), "import --from csv keys.csv")
            .wait()
            .success()
    );
    let servers = [(); 2].map(|()| Server::start(folder.path(), "--config wardkey.toml"));

    let tokens = (0..callers).map(|subject| sign(&signing_key, subject));
    let credentials = [Wrk::with_keys(keys.iter()), Wrk::with_keys(tokens)];
    let loads = [0, 1].map(|which| Load {
        wrk: &credentials[which],
        url: servers[which].url("/v1/forward-auth/billing"),
        processes: vec![&servers[which].process],
    });
    let [key, token] = compare(loads, ROUNDS);
    token.at_least(&format!("{callers} callers: tokens / keys"), key, 0.8);
    Ok(())
}

fn main() -> std::io::Result<()> {
    measure(1)?;
    measure(1000)
}
