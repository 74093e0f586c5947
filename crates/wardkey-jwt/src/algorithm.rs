//! The signing algorithms, by their names in the JOSE registry.

use aws_lc_rs::hmac;
use aws_lc_rs::signature::{self, ParsedPublicKey, RsaParameters, VerificationAlgorithm};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Algorithm {
    Hs256,
    Hs384,
    Hs512,
    Rs256,
    Rs384,
    Rs512,
    Ps256,
    Ps384,
    Ps512,
    Es256,
    Es256K,
    Es384,
    Es512,
    Ed25519,
}

impl Algorithm {
    pub(crate) const HMAC: &[Self] = &[Self::Hs256, Self::Hs384, Self::Hs512];
    pub(crate) const RSA: &[Self] = &[
        Self::Rs256,
        Self::Rs384,
        Self::Rs512,
        Self::Ps256,
        Self::Ps384,
        Self::Ps512,
    ];
    pub(crate) const ECDSA: &[Self] = &[Self::Es256, Self::Es256K, Self::Es384, Self::Es512];

    pub(crate) fn named(name: &str) -> Option<Self> {
        Some(match name {
            "HS256" => Self::Hs256,
            "HS384" => Self::Hs384,
            "HS512" => Self::Hs512,
            "RS256" => Self::Rs256,
            "RS384" => Self::Rs384,
            "RS512" => Self::Rs512,
            "PS256" => Self::Ps256,
            "PS384" => Self::Ps384,
            "PS512" => Self::Ps512,
            "ES256" => Self::Es256,
            "ES256K" => Self::Es256K,
            "ES384" => Self::Es384,
            "ES512" => Self::Es512,
            // RFC 9864 gave the algorithm its curve's name, and issuers use both.
            "EdDSA" | "Ed25519" => Self::Ed25519,
            _ => return None,
        })
    }

    /// Prepares to verify this algorithm's signatures, unless the key is not one for it.
    pub(crate) fn verifier(self, key: &KeyMaterial) -> Option<Verifier> {
        // Parsing takes an RSA key of any size, and verifying would then always fail.
        if let Some(rsa) = self.rsa()
            && !(rsa.min_modulus_len()..=rsa.max_modulus_len()).contains(&key.rsa_bits()?)
        {
            return None;
        }
        Some(match key {
            KeyMaterial::Secret(secret) => {
                Verifier::Hmac(Box::new(hmac::Key::new(self.hmac()?, secret)))
            }
            KeyMaterial::Rsa { n, e } => {
                let components = signature::RsaPublicKeyComponents { n, e };
                Verifier::Public(components.to_parsed_public_key(self.rsa()?).ok()?)
            }
            KeyMaterial::Encoded(bytes) => {
                Verifier::Public(ParsedPublicKey::new(self.public_key()?, bytes).ok()?)
            }
        })
    }

    fn hmac(self) -> Option<hmac::Algorithm> {
        match self {
            Self::Hs256 => Some(hmac::HMAC_SHA256),
            Self::Hs384 => Some(hmac::HMAC_SHA384),
            Self::Hs512 => Some(hmac::HMAC_SHA512),
            _ => None,
        }
    }

    fn rsa(self) -> Option<&'static RsaParameters> {
        match self {
            Self::Rs256 => Some(&signature::RSA_PKCS1_2048_8192_SHA256),
            Self::Rs384 => Some(&signature::RSA_PKCS1_2048_8192_SHA384),
            Self::Rs512 => Some(&signature::RSA_PKCS1_2048_8192_SHA512),
            Self::Ps256 => Some(&signature::RSA_PSS_2048_8192_SHA256),
            Self::Ps384 => Some(&signature::RSA_PSS_2048_8192_SHA384),
            Self::Ps512 => Some(&signature::RSA_PSS_2048_8192_SHA512),
            _ => None,
        }
    }

    fn public_key(self) -> Option<&'static dyn VerificationAlgorithm> {
        match self {
            Self::Es256 => Some(&signature::ECDSA_P256_SHA256_FIXED),
            Self::Es256K => Some(&signature::ECDSA_P256K1_SHA256_FIXED),
            Self::Es384 => Some(&signature::ECDSA_P384_SHA384_FIXED),
            Self::Es512 => Some(&signature::ECDSA_P521_SHA512_FIXED),
            Self::Ed25519 => Some(&signature::ED25519),
            _ => Some(self.rsa()?),
        }
    }
}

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
    fn rsa_bits(&self) -> Option<u32> {
        match self {
            Self::Secret(_) => None,
            Self::Rsa { n, .. } => u32::try_from(n.len() * 8).ok(),
            Self::Encoded(bytes) => RsaParameters::public_modulus_len(bytes).ok(),
        }
    }
}

/// One key, ready to verify one algorithm's signatures.
pub(crate) enum Verifier {
    Hmac(Box<hmac::Key>),
    Public(ParsedPublicKey),
}

impl Verifier {
    pub(crate) fn accepts(&self, message: &[u8], signature: &[u8]) -> bool {
        match self {
            Self::Hmac(key) => hmac::verify(key, message, signature).is_ok(),
            Self::Public(key) => key.verify_sig(message, signature).is_ok(),
        }
    }
}
