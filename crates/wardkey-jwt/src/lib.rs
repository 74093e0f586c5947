//! Lets people with JWTs through the same Layer as machines with keys.
//!
//! ```
//! use wardkey_jwt::Jwt;
//!
//! let jwt = Jwt::builder("https://id.example.com", "api")
//!     .jwks_url("https://id.example.com/jwks.json")
//!     .build()?;
//! # Ok::<(), wardkey_core::InvalidValue>(())
//! ```
//!
//! A token needs `iss`, `aud`, `exp` and `sub`. The key decides which algorithms it can verify,
//! whatever the token claims:
//!
//! | Key | Algorithms |
//! |---|---|
//! | A secret | HS256, HS384, HS512 |
//! | RSA, of 2,048 to 8,192 bits | RS256, RS384, RS512, PS256, PS384, PS512 |
//! | P-256, P-384, P-521, secp256k1 | ES256, ES384, ES512, ES256K |
//! | Ed25519 | EdDSA, also under the name Ed25519 |
//!
//! Without the default feature `aws-lc-rs`, signatures are checked by the rustls provider that the
//! application installs. A key whose algorithm that provider lacks is not used: ring has neither
//! ES512 nor ES256K.
#![cfg_attr(docsrs, feature(doc_cfg))]

mod algorithm;
mod builder;
mod claims;
mod fetch;
mod jwks;
mod jwt;
mod keys;
mod kind;
mod signature;

pub use crate::builder::JwtBuilder;
pub use crate::jwt::Jwt;
