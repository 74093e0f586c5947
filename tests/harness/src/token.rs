//! JWTs, made without the library that Wardkey verifies them with.

use std::process::Command;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use hmac::{Hmac, KeyInit, Mac};
use serde_json::{Value, json};

pub const ISSUER: &str = "https://id.example.com";
pub const SECRET: &str = "a-secret-that-has-thirty-two-bytes";

/// A valid token for `ada` and the audience `api`, with these claims changed. Null removes one.
pub fn with(changes: Value) -> String {
    sign(json!({ "alg": "HS256" }), changes, SECRET)
}

/// A token with the claims of [`with`] and any header, signed with HMAC-SHA256 whatever algorithm
/// the header names.
pub fn sign(header: Value, changes: Value, secret: &str) -> String {
    let mut claims = json!({ "iss": ISSUER, "aud": "api", "sub": "ada", "exp": 4_000_000_000_u64 });
    let fields = claims.as_object_mut().expect("an object");
    fields.extend(changes.as_object().cloned().unwrap_or_default());
    fields.retain(|_, value| !value.is_null());
    let message = [header, claims]
        .map(|part| URL_SAFE_NO_PAD.encode(part.to_string()))
        .join(".");
    let mac = Hmac::<sha2::Sha256>::new_from_slice(secret.as_bytes()).expect("a key");
    format!(
        "{message}.{}",
        URL_SAFE_NO_PAD.encode(mac.chain_update(&message).finalize().into_bytes())
    )
}

/// Tokens made by PyJWT, by algorithm: each a `token`, and the `pem`, `jwk` or `secret` that
/// verifies it.
pub fn from_pyjwt(issuer: &str) -> Value {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../tokens.py");
    let output = Command::new("python3")
        .args([script, issuer])
        .output()
        .expect("python3");
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    serde_json::from_slice(&output.stdout).expect("JSON")
}
