//! Verification keys, each bound to the algorithms that it may be used with.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jsonwebtoken::Algorithm::{self, *};
use jsonwebtoken::DecodingKey;
use jsonwebtoken::crypto::aws_lc::DEFAULT_PROVIDER;
use serde_json::Value;
use wardkey_core::InvalidValue;

const RSA: &[Algorithm] = &[RS256, RS384, RS512, PS256, PS384, PS512];
const MIN_SECRET_BYTES: usize = 16;
const MAX_KEYS: usize = 100;
/// How many keys are tried on a token that does not say which is its own.
const MAX_TRIES: usize = 8;
/// The first byte of an elliptic-curve point that has both coordinates (SEC 1).
const UNCOMPRESSED_POINT: u8 = 4;

pub(crate) struct KeySet(Vec<Key>);

struct Key {
    id: Option<String>,
    algorithms: Vec<Algorithm>,
    key: DecodingKey,
}

impl KeySet {
    pub(crate) fn from_secret(secret: &[u8]) -> Result<Self, InvalidValue> {
        let too_short = || InvalidValue::unquoted("JWT secret", "it must have at least 16 bytes");
        if secret.len() < MIN_SECRET_BYTES {
            return Err(too_short());
        }
        let key = DecodingKey::from_secret(secret).map_err(|_| too_short())?;
        Ok(Self::single(key, &[HS256, HS384, HS512]))
    }

    pub(crate) fn from_pem(pem: &[u8]) -> Result<Self, InvalidValue> {
        let invalid = |rule: &str| InvalidValue::unquoted("public key", rule);
        if String::from_utf8_lossy(pem).contains("PRIVATE KEY") {
            return Err(invalid(
                "it is a private key; `openssl pkey -pubout` prints its public one",
            ));
        }
        if let Ok(key) = DecodingKey::from_rsa_pem(pem) {
            Ok(Self::single(key, RSA))
        } else if let Ok(key) = DecodingKey::from_ec_pem(pem) {
            Ok(Self::single(key, &[ES256, ES384]))
        } else if let Ok(key) = DecodingKey::from_ed_pem(pem) {
            Ok(Self::single(key, &[EdDSA]))
        } else {
            Err(invalid("give an RSA, P-256, P-384 or Ed25519 key in PEM"))
        }
    }

    /// Reads the signature keys of a JWKS document.
    ///
    /// Skips keys that are for encryption, symmetric, or of a kind that is not known, as real key
    /// sets hold all three. A set with no other key is still the issuer's answer: it has withdrawn
    /// the keys that it had.
    pub(crate) fn from_jwks(document: &Value) -> Result<Self, String> {
        let listed: &[Value] = match document.get("keys") {
            Some(Value::Array(listed)) => listed,
            // Go writes an empty list as null.
            Some(Value::Null) => &[],
            _ => return Err("it has no list of `keys`".into()),
        };
        Ok(Self(
            listed
                .iter()
                .filter_map(Key::from_jwk)
                .take(MAX_KEYS)
                .collect(),
        ))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether a key has this id, or has no id and so may be the one that is meant.
    pub(crate) fn may_have(&self, id: &str) -> bool {
        self.0
            .iter()
            .any(|key| key.id.as_deref().is_none_or(|own| own == id))
    }

    pub(crate) fn verify(
        &self,
        algorithm: Algorithm,
        id: Option<&str>,
        message: &[u8],
        signature: &Vec<u8>,
    ) -> bool {
        let fits = |key: &&Key| {
            key.algorithms.contains(&algorithm)
                && key.id.as_deref().zip(id).is_none_or(|(own, id)| own == id)
        };
        self.0.iter().filter(fits).take(MAX_TRIES).any(|key| {
            // The process's default provider panics if a host has compiled a second one in.
            let verifier = (DEFAULT_PROVIDER.verifier_factory)(&algorithm, &key.key);
            verifier.is_ok_and(|verifier| verifier.verify(message, signature).is_ok())
        })
    }

    fn single(key: DecodingKey, algorithms: &[Algorithm]) -> Self {
        Self(vec![Key {
            id: None,
            algorithms: algorithms.into(),
            key,
        }])
    }
}

impl Key {
    fn from_jwk(jwk: &Value) -> Option<Self> {
        let text = |name: &str| jwk[name].as_str();
        let may_verify = jwk["key_ops"]
            .as_array()
            .is_none_or(|uses| uses.iter().any(|operation| operation == "verify"));
        if !may_verify || text("use").is_some_and(|purpose| purpose != "sig") {
            return None;
        }
        let (key, algorithms) = match (text("kty")?, text("crv")) {
            ("RSA", _) => (
                DecodingKey::from_rsa_raw_components(&integer(jwk, "n")?, &integer(jwk, "e")?),
                RSA,
            ),
            ("EC", Some("P-256")) => (ec_key(jwk, 32)?, &[ES256][..]),
            ("EC", Some("P-384")) => (ec_key(jwk, 48)?, &[ES384][..]),
            ("OKP", Some("Ed25519")) => (
                DecodingKey::from_ed_der(&padded_integer(jwk, "x", 32)?),
                &[EdDSA][..],
            ),
            _ => return None,
        };
        let mut algorithms = algorithms.to_vec();
        if let Some(name) = text("alg") {
            let named: Algorithm = name.parse().ok()?;
            algorithms.retain(|algorithm| *algorithm == named);
        }
        Some(Self {
            id: text("kid").map(Into::into),
            algorithms,
            key,
        })
    }
}

/// A member of a JWK as a big-endian integer with no leading zeros.
fn integer(jwk: &Value, name: &str) -> Option<Vec<u8>> {
    // Some issuers pad, use the standard alphabet, or keep a sign byte.
    let text = jwk[name].as_str()?.trim_end_matches('=');
    let text = text.replace('+', "-").replace('/', "_");
    let bytes = URL_SAFE_NO_PAD.decode(text).ok()?;
    Some(bytes.into_iter().skip_while(|byte| *byte == 0).collect())
}

/// A member of a JWK as a big-endian integer of exactly `length` bytes.
fn padded_integer(jwk: &Value, name: &str, length: usize) -> Option<Vec<u8>> {
    let digits = integer(jwk, name)?;
    let mut padded = vec![0; length.checked_sub(digits.len())?];
    padded.extend(digits);
    Some(padded)
}

fn ec_key(jwk: &Value, coordinate_length: usize) -> Option<DecodingKey> {
    let mut point = vec![UNCOMPRESSED_POINT];
    point.extend(padded_integer(jwk, "x", coordinate_length)?);
    point.extend(padded_integer(jwk, "y", coordinate_length)?);
    Some(DecodingKey::from_ec_der(&point))
}
