//! Checks signatures: with aws-lc, or else with the application's rustls provider.

#[cfg(feature = "aws-lc-rs")]
mod aws_lc;
#[cfg(any(test, not(feature = "aws-lc-rs")))]
mod provider;

use std::ops::RangeInclusive;

use hmac::{Hmac, KeyInit, Mac};
use sha2::{Sha256, Sha384, Sha512};
use simple_asn1::ASN1Block;

#[cfg(feature = "aws-lc-rs")]
use self::aws_lc::PublicKey;
#[cfg(not(feature = "aws-lc-rs"))]
use self::provider::PublicKey;
use crate::algorithm::Algorithm;

const RSA_BITS: RangeInclusive<u64> = 2048..=8192;

#[derive(PartialEq, Eq)]
pub(crate) enum KeyMaterial {
    Secret(Vec<u8>),
    /// A modulus and an exponent, big-endian and without leading zeros.
    Rsa {
        n: Vec<u8>,
        e: Vec<u8>,
    },
    /// An RSA key in PKCS #1, an elliptic-curve point, or an Ed25519 key.
    Encoded(Vec<u8>),
}

impl KeyMaterial {
    /// The size of an RSA modulus, rounded up to whole bytes.
    fn rsa_bits(&self) -> Option<u64> {
        match self {
            Self::Secret(_) => None,
            Self::Rsa { n, .. } => Some(n.len() as u64 * 8),
            Self::Encoded(bytes) => match simple_asn1::from_der(bytes).ok()?.first()? {
                ASN1Block::Sequence(_, parts) => match parts.first()? {
                    ASN1Block::Integer(_, modulus) => Some(modulus.bits().next_multiple_of(8)),
                    _ => None,
                },
                _ => None,
            },
        }
    }
}

/// One key, ready to verify one algorithm's signatures.
pub(crate) struct Verifier(Kind);

enum Kind {
    Hs256(Box<Hmac<Sha256>>),
    Hs384(Box<Hmac<Sha384>>),
    Hs512(Box<Hmac<Sha512>>),
    Public(PublicKey),
}

impl Verifier {
    /// Returns `None` if the key is not one for this algorithm.
    pub(crate) fn new(algorithm: Algorithm, key: &KeyMaterial) -> Option<Self> {
        // An RSA key of any size can be parsed, and verifying would then always fail.
        if Algorithm::RSA.contains(&algorithm) && !RSA_BITS.contains(&key.rsa_bits()?) {
            return None;
        }
        Some(Self(match (algorithm, key) {
            (Algorithm::Hs256, KeyMaterial::Secret(secret)) => Kind::Hs256(keyed(secret)?),
            (Algorithm::Hs384, KeyMaterial::Secret(secret)) => Kind::Hs384(keyed(secret)?),
            (Algorithm::Hs512, KeyMaterial::Secret(secret)) => Kind::Hs512(keyed(secret)?),
            _ => Kind::Public(PublicKey::new(algorithm, key)?),
        }))
    }

    pub(crate) fn accepts(&self, message: &[u8], signature: &[u8]) -> bool {
        match &self.0 {
            Kind::Hs256(mac) => is_mac_of(&**mac, message, signature),
            Kind::Hs384(mac) => is_mac_of(&**mac, message, signature),
            Kind::Hs512(mac) => is_mac_of(&**mac, message, signature),
            Kind::Public(key) => key.accepts(message, signature),
        }
    }
}

fn keyed<M: KeyInit>(secret: &[u8]) -> Option<Box<M>> {
    M::new_from_slice(secret).ok().map(Box::new)
}

fn is_mac_of(mac: &(impl Mac + Clone), message: &[u8], signature: &[u8]) -> bool {
    mac.clone()
        .chain_update(message)
        .verify_slice(signature)
        .is_ok()
}
