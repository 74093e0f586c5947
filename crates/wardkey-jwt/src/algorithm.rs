//! The signing algorithms, by their names in the JOSE registry.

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
}
