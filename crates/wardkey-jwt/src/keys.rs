//! Verification keys, each bound to the algorithms that it may be used with.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jsonwebtoken::DecodingKey;
use serde_json::Value;
use wardkey_core::InvalidValue;
use wardkey_core::internal::SigningKeyStatus;

use crate::algorithm::Algorithm;
use crate::signature::{KeyMaterial, Verifier};

const MIN_SECRET_BYTES: usize = 16;
const MAX_KEYS: usize = 100;
/// How many keys are tried on a token that does not say which is its own.
const MAX_TRIES: usize = 8;
/// The first byte of an elliptic-curve point that has both coordinates (SEC 1).
const UNCOMPRESSED_POINT: u8 = 4;

pub(crate) struct KeySet(Vec<Key>);

struct Key {
    id: Option<String>,
    material: KeyMaterial,
    verifiers: Vec<(Algorithm, Verifier)>,
    status: SigningKeyStatus,
}

impl KeySet {
    pub(crate) fn from_secret(secret: &[u8]) -> Result<Self, InvalidValue> {
        let key = Key::new(None, KeyMaterial::Secret(secret.into()), Algorithm::HMAC);
        let key = key.filter(|_| secret.len() >= MIN_SECRET_BYTES);
        let too_short = || InvalidValue::unquoted("JWT secret", "it must have at least 16 bytes");
        Ok(Self(vec![key.ok_or_else(too_short)?]))
    }

    pub(crate) fn from_pem(pem: &[u8]) -> Result<Self, InvalidValue> {
        let invalid = |rule: &str| InvalidValue::unquoted("public key", rule);
        let text = String::from_utf8_lossy(pem);
        if text.contains("PRIVATE KEY") {
            return Err(invalid(
                "it is a private key; `openssl pkey -pubout` prints its public one",
            ));
        }
        // Of a chain of certificates only the first is read, since the others are its authorities.
        let mut starts: Vec<usize> = text
            .match_indices("-----BEGIN ")
            .map(|(start, _)| start)
            .collect();
        if starts.is_empty() || text.contains("CERTIFICATE") {
            starts = vec![0];
        }
        if starts.len() > MAX_TRIES {
            return Err(invalid("it has more than 8 keys"));
        }
        let keys = starts
            .into_iter()
            .map(|start| Key::from_pem(text[start..].as_bytes()));
        let rule = "give an RSA key of 2,048 to 8,192 bits, or a P-256, P-384, P-521, secp256k1 or \
                    Ed25519 key, in PEM";
        keys.collect::<Option<_>>()
            .map(Self)
            .ok_or_else(|| invalid(rule))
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

    /// Takes the place of `old`. The tokens of a key that is still there go on, and those of the
    /// others end.
    pub(crate) fn succeed(&mut self, old: &Self) {
        let mut unmatched: Vec<&mut Key> = self.0.iter_mut().collect();
        for old in &old.0 {
            match unmatched.iter().position(|new| new.is_same_as(old)) {
                Some(position) => unmatched.swap_remove(position).status = old.status.clone(),
                None => old.status.withdraw(),
            }
        }
    }

    /// The status of the key that verifies the signature, if one does.
    pub(crate) fn verify(
        &self,
        algorithm: Algorithm,
        id: Option<&str>,
        message: &[u8],
        signature: &[u8],
    ) -> Option<&SigningKeyStatus> {
        let (key, _) = self
            .0
            .iter()
            .filter(|key| key.id.as_deref().zip(id).is_none_or(|(own, id)| own == id))
            .filter_map(|key| Some((key, key.verifier(algorithm)?)))
            .take(MAX_TRIES)
            .find(|(_, verifier)| verifier.accepts(message, signature))?;
        Some(&key.status)
    }
}

impl Key {
    /// A key for those of `algorithms` that the material fits, unless that is none.
    fn new(id: Option<&str>, material: KeyMaterial, algorithms: &[Algorithm]) -> Option<Self> {
        let with_verifier =
            |algorithm: &Algorithm| Some((*algorithm, Verifier::new(*algorithm, &material)?));
        let verifiers: Vec<_> = algorithms.iter().filter_map(with_verifier).collect();
        (!verifiers.is_empty()).then(|| Self {
            id: id.map(Into::into),
            material,
            verifiers,
            status: SigningKeyStatus::default(),
        })
    }

    fn is_same_as(&self, other: &Self) -> bool {
        let has_algorithm =
            |(algorithm, _): &(Algorithm, Verifier)| self.verifier(*algorithm).is_some();
        self.id == other.id
            && self.material == other.material
            && other.verifiers.iter().all(has_algorithm)
    }

    fn verifier(&self, algorithm: Algorithm) -> Option<&Verifier> {
        let (_, verifier) = self.verifiers.iter().find(|(own, _)| *own == algorithm)?;
        Some(verifier)
    }

    /// Reads the first key in the text.
    fn from_pem(pem: &[u8]) -> Option<Self> {
        let kinds = [
            (DecodingKey::from_rsa_pem(pem), Algorithm::RSA),
            (DecodingKey::from_ec_pem(pem), Algorithm::ECDSA),
            (DecodingKey::from_ed_pem(pem), &[Algorithm::Ed25519]),
        ];
        kinds.into_iter().find_map(|(decoded, algorithms)| {
            let bytes = decoded.ok()?.try_get_as_bytes().ok()?.to_vec();
            Self::new(None, KeyMaterial::Encoded(bytes), algorithms)
        })
    }

    fn from_jwk(jwk: &Value) -> Option<Self> {
        let text = |name: &str| jwk[name].as_str();
        let may_verify = jwk["key_ops"]
            .as_array()
            .is_none_or(|uses| uses.iter().any(|operation| operation == "verify"));
        if !may_verify || text("use").is_some_and(|purpose| purpose != "sig") {
            return None;
        }
        let (material, algorithms): (_, &[Algorithm]) = match (text("kty")?, text("crv")) {
            ("RSA", _) => {
                let n = integer(jwk, "n")?;
                let e = integer(jwk, "e")?;
                (KeyMaterial::Rsa { n, e }, Algorithm::RSA)
            }
            ("EC", Some("P-256")) => (ec_key(jwk, 32)?, &[Algorithm::Es256]),
            ("EC", Some("secp256k1")) => (ec_key(jwk, 32)?, &[Algorithm::Es256K]),
            ("EC", Some("P-384")) => (ec_key(jwk, 48)?, &[Algorithm::Es384]),
            ("EC", Some("P-521")) => (ec_key(jwk, 66)?, &[Algorithm::Es512]),
            ("OKP", Some("Ed25519")) => {
                let bytes = padded_integer(jwk, "x", 32)?;
                (KeyMaterial::Encoded(bytes), &[Algorithm::Ed25519])
            }
            _ => return None,
        };
        let mut algorithms = algorithms.to_vec();
        if let Some(name) = text("alg") {
            let named = Algorithm::named(name)?;
            algorithms.retain(|algorithm| *algorithm == named);
        }
        Self::new(text("kid"), material, &algorithms)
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

fn ec_key(jwk: &Value, coordinate_length: usize) -> Option<KeyMaterial> {
    let mut point = vec![UNCOMPRESSED_POINT];
    point.extend(padded_integer(jwk, "x", coordinate_length)?);
    point.extend(padded_integer(jwk, "y", coordinate_length)?);
    Some(KeyMaterial::Encoded(point))
}
