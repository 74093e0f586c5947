//! Values that many tests start from.

use std::time::Duration;

use wardkey::*;
use wardkey_harness::token::{ISSUER, SECRET};

pub(crate) const MINUTE: Duration = Duration::from_secs(60);
pub(crate) const HOUR: Duration = Duration::from_secs(3600);
pub(crate) const DAY: Duration = Duration::from_secs(86_400);

/// The SHA-256 of `text`, in hexadecimal.
pub(crate) fn sha256(text: &str) -> String {
    hex::encode(Digest::of(text).as_bytes())
}

/// A key of `ada`, named `laptop`, with no scope or limit.
pub(crate) fn ada_key() -> NewKey {
    NewKey::new("ada", "laptop")
}

/// A well-formed secret that no store has.
pub(crate) fn unknown_secret() -> Secret {
    Secret::generate(&KeyPrefix::KEY).unwrap()
}

/// Settings that accept the tokens from `wardkey_harness::token`.
pub(crate) fn jwt_builder() -> JwtBuilder {
    Jwt::builder(ISSUER, "api").hs256_secret(SECRET)
}

/// The item of a list that must have exactly one.
#[track_caller]
pub(crate) fn only<T: std::fmt::Debug>(items: &[T]) -> &T {
    match items {
        [item] => item,
        _ => panic!("expected one item: {items:?}"),
    }
}
