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
//! whatever the token claims: HS256 for a secret, RS256 and PS256 for RSA, ES256 for P-256 and
//! EdDSA for Ed25519, with their longer variants.

mod builder;
mod claims;
mod fetch;
mod jwks;
mod jwt;
mod keys;

pub use crate::builder::JwtBuilder;
pub use crate::jwt::Jwt;
