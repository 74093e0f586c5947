//! Public-key signatures, checked by aws-lc.

use aws_lc_rs::signature::{self, ParsedPublicKey, RsaParameters, VerificationAlgorithm};

use super::KeyMaterial;
use crate::algorithm::Algorithm;

pub(super) struct PublicKey(ParsedPublicKey);

impl PublicKey {
    pub(super) fn new(algorithm: Algorithm, key: &KeyMaterial) -> Option<Self> {
        let parsed = match key {
            KeyMaterial::Secret(_) => return None,
            KeyMaterial::Rsa { n, e } => {
                let components = signature::RsaPublicKeyComponents { n, e };
                components.to_parsed_public_key(rsa(algorithm)?)
            }
            KeyMaterial::Encoded(bytes) => ParsedPublicKey::new(any(algorithm)?, bytes),
        };
        parsed.ok().map(Self)
    }

    pub(super) fn accepts(&self, message: &[u8], signature: &[u8]) -> bool {
        self.0.verify_sig(message, signature).is_ok()
    }
}

fn rsa(algorithm: Algorithm) -> Option<&'static RsaParameters> {
    match algorithm {
        Algorithm::Rs256 => Some(&signature::RSA_PKCS1_2048_8192_SHA256),
        Algorithm::Rs384 => Some(&signature::RSA_PKCS1_2048_8192_SHA384),
        Algorithm::Rs512 => Some(&signature::RSA_PKCS1_2048_8192_SHA512),
        Algorithm::Ps256 => Some(&signature::RSA_PSS_2048_8192_SHA256),
        Algorithm::Ps384 => Some(&signature::RSA_PSS_2048_8192_SHA384),
        Algorithm::Ps512 => Some(&signature::RSA_PSS_2048_8192_SHA512),
        _ => None,
    }
}

fn any(algorithm: Algorithm) -> Option<&'static dyn VerificationAlgorithm> {
    match algorithm {
        Algorithm::Es256 => Some(&signature::ECDSA_P256_SHA256_FIXED),
        Algorithm::Es256K => Some(&signature::ECDSA_P256K1_SHA256_FIXED),
        Algorithm::Es384 => Some(&signature::ECDSA_P384_SHA384_FIXED),
        Algorithm::Es512 => Some(&signature::ECDSA_P521_SHA512_FIXED),
        Algorithm::Ed25519 => Some(&signature::ED25519),
        _ => Some(rsa(algorithm)?),
    }
}
