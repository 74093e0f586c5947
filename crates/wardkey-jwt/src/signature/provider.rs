//! Public-key signatures, checked by the algorithms that a rustls provider has for certificates.

use rustls::pki_types::{AlgorithmIdentifier, SignatureVerificationAlgorithm, alg_id};
use simple_asn1::{ASN1Block, BigInt, BigUint};
use wardkey_core::internal::crypto_provider;

use super::KeyMaterial;
use crate::algorithm::Algorithm;

const ED25519_KEY_LEN: usize = 32;

pub(super) struct PublicKey {
    algorithm: &'static dyn SignatureVerificationAlgorithm,
    key: Vec<u8>,
    /// For ECDSA, the bytes in each of a signature's two numbers.
    scalar_len: Option<usize>,
}

impl PublicKey {
    /// Returns `None` if the key is not one for this algorithm, or the provider lacks the algorithm.
    pub(super) fn new(algorithm: Algorithm, key: &KeyMaterial) -> Option<Self> {
        let key = match key {
            KeyMaterial::Secret(_) => return None,
            KeyMaterial::Rsa { n, e } => pair_in_der(n, e)?,
            KeyMaterial::Encoded(bytes) => bytes.clone(),
        };
        let scalar_len = match algorithm {
            Algorithm::Es256 | Algorithm::Es256K => Some(32),
            Algorithm::Es384 => Some(48),
            Algorithm::Es512 => Some(66),
            _ => None,
        };
        let is_wrong_point = scalar_len.is_some_and(|len| key.len() != 1 + 2 * len);
        if is_wrong_point || (algorithm == Algorithm::Ed25519 && key.len() != ED25519_KEY_LEN) {
            return None;
        }
        let ids = identifiers(algorithm)?;
        let offered = crypto_provider()
            .ok()?
            .signature_verification_algorithms
            .all;
        let algorithm = *offered
            .iter()
            .find(|offered| (offered.public_key_alg_id(), offered.signature_alg_id()) == ids)?;
        Some(Self {
            algorithm,
            key,
            scalar_len,
        })
    }

    pub(super) fn accepts(&self, message: &[u8], signature: &[u8]) -> bool {
        let accepts = |signature: &[u8]| {
            self.algorithm
                .verify_signature(&self.key, message, signature)
                .is_ok()
        };
        match self.scalar_len {
            None => accepts(signature),
            // A JWT has the two numbers side by side, where a certificate has them in DER.
            Some(len) if signature.len() == 2 * len => {
                pair_in_der(&signature[..len], &signature[len..]).is_some_and(|der| accepts(&der))
            }
            Some(_) => false,
        }
    }
}

/// What certificates call the algorithm's kind of key, and its kind of signature.
fn identifiers(algorithm: Algorithm) -> Option<(AlgorithmIdentifier, AlgorithmIdentifier)> {
    Some(match algorithm {
        Algorithm::Rs256 => (alg_id::RSA_ENCRYPTION, alg_id::RSA_PKCS1_SHA256),
        Algorithm::Rs384 => (alg_id::RSA_ENCRYPTION, alg_id::RSA_PKCS1_SHA384),
        Algorithm::Rs512 => (alg_id::RSA_ENCRYPTION, alg_id::RSA_PKCS1_SHA512),
        Algorithm::Ps256 => (alg_id::RSA_ENCRYPTION, alg_id::RSA_PSS_SHA256),
        Algorithm::Ps384 => (alg_id::RSA_ENCRYPTION, alg_id::RSA_PSS_SHA384),
        Algorithm::Ps512 => (alg_id::RSA_ENCRYPTION, alg_id::RSA_PSS_SHA512),
        Algorithm::Es256 => (alg_id::ECDSA_P256, alg_id::ECDSA_SHA256),
        Algorithm::Es256K => (alg_id::ECDSA_P256K1, alg_id::ECDSA_SHA256),
        Algorithm::Es384 => (alg_id::ECDSA_P384, alg_id::ECDSA_SHA384),
        Algorithm::Es512 => (alg_id::ECDSA_P521, alg_id::ECDSA_SHA512),
        Algorithm::Ed25519 => (alg_id::ED25519, alg_id::ED25519),
        Algorithm::Hs256 | Algorithm::Hs384 | Algorithm::Hs512 => return None,
    })
}

/// A DER sequence of two big-endian integers that are not negative.
fn pair_in_der(first: &[u8], second: &[u8]) -> Option<Vec<u8>> {
    let integer = |bytes: &[u8]| ASN1Block::Integer(0, BigInt::from(BigUint::from_bytes_be(bytes)));
    simple_asn1::to_der(&ASN1Block::Sequence(
        0,
        vec![integer(first), integer(second)],
    ))
    .ok()
}

#[cfg(test)]
#[allow(clippy::unwrap_used)]
mod tests {
    use aws_lc_rs::rand::SystemRandom;
    use aws_lc_rs::rsa::KeySize;
    use aws_lc_rs::signature::{self, EcdsaKeyPair, Ed25519KeyPair, KeyPair, RsaKeyPair};

    use super::*;

    const MESSAGE: &[u8] = b"header.claims";

    fn assert_checks(algorithm: Algorithm, key: &KeyMaterial, signature: &[u8]) {
        let key = PublicKey::new(algorithm, key).unwrap();
        assert!(key.accepts(MESSAGE, signature), "{algorithm:?}");
        assert!(!key.accepts(b"header.forged", signature), "{algorithm:?}");
        assert!(!key.accepts(MESSAGE, &signature[1..]), "{algorithm:?}");
        assert!(
            !key.accepts(MESSAGE, &vec![0; signature.len()]),
            "{algorithm:?}"
        );
    }

    #[test]
    fn rsa_keys_from_a_key_set_check_each_padding_and_hash() {
        let pair = RsaKeyPair::generate(KeySize::Rsa2048).unwrap();
        let der = simple_asn1::from_der(pair.public_key().as_ref()).unwrap();
        let number = |position: usize| {
            if let ASN1Block::Sequence(_, parts) = &der[0]
                && let ASN1Block::Integer(_, number) = &parts[position]
            {
                return number.to_bytes_be().1;
            }
            panic!("{der:?}")
        };
        let key = KeyMaterial::Rsa {
            n: number(0),
            e: number(1),
        };
        let encodings: [&'static dyn signature::RsaEncoding; 6] = [
            &signature::RSA_PKCS1_SHA256,
            &signature::RSA_PKCS1_SHA384,
            &signature::RSA_PKCS1_SHA512,
            &signature::RSA_PSS_SHA256,
            &signature::RSA_PSS_SHA384,
            &signature::RSA_PSS_SHA512,
        ];
        for (algorithm, encoding) in Algorithm::RSA.iter().zip(encodings) {
            let mut signed = vec![0; pair.public_modulus_len()];
            pair.sign(encoding, &SystemRandom::new(), MESSAGE, &mut signed)
                .unwrap();
            assert_checks(*algorithm, &key, &signed);
        }
    }

    #[test]
    fn ecdsa_signatures_pass_whatever_their_first_bytes() {
        for (algorithm, signing) in [
            (
                Algorithm::Es256,
                &signature::ECDSA_P256_SHA256_FIXED_SIGNING,
            ),
            (
                Algorithm::Es384,
                &signature::ECDSA_P384_SHA384_FIXED_SIGNING,
            ),
            (
                Algorithm::Es512,
                &signature::ECDSA_P521_SHA512_FIXED_SIGNING,
            ),
        ] {
            let pair = EcdsaKeyPair::generate(signing).unwrap();
            let key = KeyMaterial::Encoded(pair.public_key().as_ref().into());
            for _ in 0..20 {
                let signed = pair.sign(&SystemRandom::new(), MESSAGE).unwrap();
                assert_checks(algorithm, &key, signed.as_ref());
            }
        }
    }

    #[test]
    fn an_ed25519_key_checks_only_its_own_algorithm() {
        let pair = Ed25519KeyPair::generate().unwrap();
        let key = KeyMaterial::Encoded(pair.public_key().as_ref().into());
        assert_checks(Algorithm::Ed25519, &key, pair.sign(MESSAGE).as_ref());
        assert!(PublicKey::new(Algorithm::Es256, &key).is_none());
        assert!(PublicKey::new(Algorithm::Hs256, &key).is_none());
    }
}
