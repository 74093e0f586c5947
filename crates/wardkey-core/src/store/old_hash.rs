//! Hashes that other systems kept. Each is replaced by SHA-256 at its key's first good use.

use std::fmt;
use std::num::NonZeroU32;
use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use sha2::{Digest as _, Sha256, Sha512};
use subtle::ConstantTimeEq;

use crate::InvalidValue;

// Each cap is about a second of work.
const MAX_BCRYPT_COST: u32 = 14;
const MAX_PBKDF2_ROUNDS: u32 = 5_000_000;
const MAX_ARGON2_KIB: u64 = 128 * 1024;
const MAX_ARGON2_PASSES: u64 = 10;
/// bcrypt ignores the rest, so a longer key would match on its start alone.
#[cfg(feature = "old-hashes")]
const MAX_BCRYPT_BYTES: usize = 72;

/// A hash that a key cannot be looked up by. It is kept as text, which its `Debug` hides.
///
/// | Text | Hash |
/// |---|---|
/// | `$2b$…`, `bcrypt$…`, `bcrypt_sha256$…` | bcrypt, and Django's forms of it |
/// | `pbkdf2_sha256$…`, `pbkdf2_sha1$…`, `argon2$…` | Django's |
/// | `scrypt$SALT$HASH` | scrypt with Node's defaults, in base64url |
/// | `sha512$$HEX` | SHA-512 |
/// | `after_pipe$HEX` | SHA-256 of what follows the first pipe |
#[derive(Clone)]
pub struct OldHash {
    text: String,
    scheme: Scheme,
}

#[derive(Clone)]
#[cfg_attr(not(feature = "old-hashes"), allow(dead_code))]
enum Scheme {
    Sha512(Vec<u8>),
    AfterPipe(Vec<u8>),
    Bcrypt {
        hash: String,
        of_sha256: bool,
    },
    Pbkdf2 {
        is_sha1: bool,
        rounds: NonZeroU32,
        salt: String,
        hash: Vec<u8>,
    },
    Scrypt {
        salt: Vec<u8>,
        hash: Vec<u8>,
    },
    Argon2(String),
}

impl OldHash {
    /// The starts of `key` that its row could be filed under: the parts that old systems left
    /// visible.
    pub fn lookups(key: &str) -> Vec<&str> {
        let marked = key.find(['.', '|']).filter(|at| *at <= 20).map(|at| at + 1);
        [marked, Some(11), Some(12)]
            .into_iter()
            .filter_map(|length| key.get(..length?))
            .collect()
    }

    /// The text to store.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// Whether it is the hash of `key`, or `None` if that needs the `old-hashes` feature. It can
    /// take a second, so keep it off async threads.
    pub fn matches(&self, key: &str) -> Option<bool> {
        // A NUL gives bcrypt and PBKDF2 a second text with the same hash.
        if !key.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Some(false);
        }
        Some(match &self.scheme {
            Scheme::Sha512(hash) => Sha512::digest(key)[..].ct_eq(hash).into(),
            Scheme::AfterPipe(hash) => key
                .split_once('|')
                .is_some_and(|(_, rest)| Sha256::digest(rest)[..].ct_eq(hash).into()),
            #[cfg(feature = "old-hashes")]
            Scheme::Bcrypt { hash, of_sha256 } => {
                let text = if *of_sha256 {
                    hex::encode(Sha256::digest(key))
                } else {
                    key.to_owned()
                };
                text.len() <= MAX_BCRYPT_BYTES && bcrypt::verify(text, hash).unwrap_or(false)
            }
            #[cfg(feature = "old-hashes")]
            Scheme::Pbkdf2 {
                is_sha1,
                rounds,
                salt,
                hash,
            } => {
                use aws_lc_rs::pbkdf2::{PBKDF2_HMAC_SHA1, PBKDF2_HMAC_SHA256, verify};
                let algorithm = if *is_sha1 {
                    PBKDF2_HMAC_SHA1
                } else {
                    PBKDF2_HMAC_SHA256
                };
                verify(algorithm, *rounds, salt.as_bytes(), key.as_bytes(), hash).is_ok()
            }
            #[cfg(feature = "old-hashes")]
            Scheme::Scrypt { salt, hash } => {
                let (params, mut output) = (scrypt::Params::new(14, 8, 1).ok()?, [0; 64]);
                scrypt::scrypt(key.as_bytes(), salt, &params, &mut output).is_ok()
                    && output[..].ct_eq(hash).into()
            }
            #[cfg(feature = "old-hashes")]
            Scheme::Argon2(hash) => {
                use argon2::PasswordVerifier;
                argon2::Argon2::default()
                    .verify_password(key.as_bytes(), hash.as_str())
                    .is_ok()
            }
            #[cfg(not(feature = "old-hashes"))]
            _ => return None,
        })
    }
}

impl FromStr for OldHash {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let unknown = "it is not bcrypt, scrypt, PBKDF2, Argon2 or SHA-512 in a known form";
        match parse(text).filter(|_| text.len() <= 512) {
            Some((scheme, true)) => Ok(Self {
                text: text.to_owned(),
                scheme,
            }),
            Some(_) => Err(InvalidValue::unquoted(
                "hash",
                "its cost is so high that guesses could tie up a server",
            )),
            None => Err(InvalidValue::unquoted("hash", unknown)),
        }
    }
}

impl fmt::Debug for OldHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("OldHash(hidden)")
    }
}

/// The scheme, and whether its cost is within the cap.
fn parse(text: &str) -> Option<(Scheme, bool)> {
    let sized = |bytes: Option<Vec<u8>>, length: usize| bytes.filter(|bytes| bytes.len() == length);
    let (name, rest) = text.split_once('$')?;
    Some(match (name, &rest.split('$').collect::<Vec<_>>()[..]) {
        ("sha512", ["", hash]) => (Scheme::Sha512(sized(hex::decode(hash).ok(), 64)?), true),
        ("after_pipe", [hash]) => (Scheme::AfterPipe(sized(hex::decode(hash).ok(), 32)?), true),
        ("scrypt", [salt, hash]) => {
            let decode =
                |text: &str, length: usize| sized(URL_SAFE_NO_PAD.decode(text).ok(), length);
            (
                Scheme::Scrypt {
                    salt: decode(salt, 16)?,
                    hash: decode(hash, 64)?,
                },
                true,
            )
        }
        ("pbkdf2_sha256" | "pbkdf2_sha1", [rounds, salt, hash]) => {
            let (is_sha1, rounds) = (name == "pbkdf2_sha1", rounds.parse::<NonZeroU32>().ok()?);
            let hash = sized(STANDARD.decode(hash).ok(), if is_sha1 { 20 } else { 32 })?;
            (
                Scheme::Pbkdf2 {
                    is_sha1,
                    rounds,
                    salt: (*salt).to_owned(),
                    hash,
                },
                rounds.get() <= MAX_PBKDF2_ROUNDS,
            )
        }
        ("", [version, cost, body]) | ("bcrypt" | "bcrypt_sha256", ["", version, cost, body]) => {
            let is_digit = |byte: u8| byte.is_ascii_alphanumeric() || b"./".contains(&byte);
            let is_whole = ["2a", "2b", "2y"].contains(version)
                && body.len() == 53
                && body.bytes().all(is_digit);
            let work: u32 = cost
                .parse()
                .ok()
                .filter(|work| is_whole && cost.len() == 2 && *work >= 4)?;
            (
                Scheme::Bcrypt {
                    hash: format!("${version}${cost}${body}"),
                    of_sha256: name == "bcrypt_sha256",
                },
                work <= MAX_BCRYPT_COST,
            )
        }
        ("argon2", ["argon2i" | "argon2id", _, costs, _, _]) => {
            let costs = costs
                .split(',')
                .zip(["m=", "t=", "p="].into_iter().chain(["?"]));
            let costs: Vec<u64> = costs
                .map(|(cost, name)| cost.strip_prefix(name)?.parse().ok())
                .collect::<Option<_>>()?;
            (
                Scheme::Argon2(format!("${rest}")),
                *costs.first()? <= MAX_ARGON2_KIB && *costs.get(1)? <= MAX_ARGON2_PASSES,
            )
        }
        _ => return None,
    })
}

#[cfg(all(test, feature = "old-hashes"))]
mod tests {
    use super::*;

    #[test]
    fn bcrypt_refuses_a_key_that_it_would_cut_short() {
        let key = "k".repeat(72);
        let hash: OldHash = bcrypt::hash(&key, 4).unwrap().parse().unwrap();
        assert_eq!(
            [hash.matches(&key), hash.matches(&format!("{key}x"))],
            [Some(true), Some(false)]
        );
    }

    #[test]
    fn a_hash_that_costs_too_much_is_refused() {
        let pbkdf2 = format!("pbkdf2_sha256$99000000$salt${}=", "A".repeat(43));
        for hash in [
            format!("$2b$20${}", "a".repeat(53)),
            pbkdf2,
            "argon2$argon2id$v=19$m=4000000,t=2,p=8$c2FsdHNhbHQ$aGFzaA".into(),
        ] {
            assert!(
                hash.parse::<OldHash>()
                    .unwrap_err()
                    .to_string()
                    .contains("cost")
            );
        }
    }
}
