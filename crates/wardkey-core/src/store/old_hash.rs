//! Hashes that other systems kept. Each is replaced by SHA-256 at its key's first good use.

use std::fmt;
use std::num::NonZeroU32;
use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use sha2::{Digest as _, Sha256, Sha512};
use subtle::ConstantTimeEq;

use crate::InvalidValue;

const MAX_TEXT_LEN: usize = 512;
// Each cap is about a second of work.
const MAX_BCRYPT_COST: u32 = 14;
const MAX_PBKDF2_ROUNDS: u32 = 5_000_000;
const MAX_ARGON2_KIB: u64 = 128 * 1024;
const MAX_ARGON2_PASSES: u64 = 10;
/// bcrypt ignores the rest, so a longer key would match on its start alone.
#[cfg(feature = "old-hashes")]
const MAX_BCRYPT_BYTES: usize = 72;

/// Another system's hash of an imported key, which cannot be used to look the key up. It is kept as
/// text, which its `Debug` hides.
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
    /// The prefixes of `key` that its row could be stored under: the parts that old systems left
    /// visible.
    pub fn lookups(key: &str) -> Vec<&str> {
        let marked = key.find(['.', '|']).filter(|at| *at <= 20).map(|at| at + 1);
        [marked, Some(11), Some(12)]
            .into_iter()
            .filter_map(|length| key.get(..length?))
            .collect()
    }

    /// The hash as text, which is what a store keeps.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// Whether this is the hash of `key`, or `None` if checking needs the `old-hashes` feature. A
    /// check can take a second, so keep it off async threads.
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
                let params = scrypt::Params::new(14, 8, 1).ok()?;
                let mut output = [0; 64];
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
        let parsed = parse(text).filter(|_| text.len() <= MAX_TEXT_LEN);
        let Some(Parsed {
            scheme,
            is_affordable,
        }) = parsed
        else {
            let rule = "it is not bcrypt, scrypt, PBKDF2, Argon2 or SHA-512 in a known form";
            return Err(InvalidValue::unquoted("hash", rule));
        };
        if !is_affordable {
            let rule = "its cost is so high that guesses could tie up a server";
            return Err(InvalidValue::unquoted("hash", rule));
        }
        Ok(Self {
            text: text.to_owned(),
            scheme,
        })
    }
}

impl fmt::Debug for OldHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("OldHash(hidden)")
    }
}

struct Parsed {
    scheme: Scheme,
    /// Whether the hash's cost is within the cap for its scheme.
    is_affordable: bool,
}

fn parse(text: &str) -> Option<Parsed> {
    let (name, rest) = text.split_once('$')?;
    let fields: Vec<&str> = rest.split('$').collect();
    let fixed_cost = |scheme: Scheme| {
        Some(Parsed {
            scheme,
            is_affordable: true,
        })
    };
    match (name, &fields[..]) {
        ("sha512", ["", hash]) => fixed_cost(Scheme::Sha512(of_length(hex::decode(hash), 64)?)),
        ("after_pipe", [hash]) => fixed_cost(Scheme::AfterPipe(of_length(hex::decode(hash), 32)?)),
        ("scrypt", [salt, hash]) => fixed_cost(Scheme::Scrypt {
            salt: of_length(URL_SAFE_NO_PAD.decode(salt), 16)?,
            hash: of_length(URL_SAFE_NO_PAD.decode(hash), 64)?,
        }),
        ("pbkdf2_sha256" | "pbkdf2_sha1", [rounds, salt, hash]) => {
            parse_pbkdf2(name, rounds, salt, hash)
        }
        ("", [version, cost, body]) | ("bcrypt" | "bcrypt_sha256", ["", version, cost, body]) => {
            parse_bcrypt(name, version, cost, body)
        }
        ("argon2", ["argon2i" | "argon2id", _version, costs, _salt, _hash]) => Some(Parsed {
            scheme: Scheme::Argon2(format!("${rest}")),
            is_affordable: is_affordable_argon2(costs)?,
        }),
        _ => None,
    }
}

fn parse_pbkdf2(name: &str, rounds: &str, salt: &str, hash: &str) -> Option<Parsed> {
    let is_sha1 = name == "pbkdf2_sha1";
    let rounds: NonZeroU32 = rounds.parse().ok()?;
    let hash = of_length(STANDARD.decode(hash), if is_sha1 { 20 } else { 32 })?;
    Some(Parsed {
        scheme: Scheme::Pbkdf2 {
            is_sha1,
            rounds,
            salt: salt.to_owned(),
            hash,
        },
        is_affordable: rounds.get() <= MAX_PBKDF2_ROUNDS,
    })
}

fn parse_bcrypt(name: &str, version: &str, cost: &str, body: &str) -> Option<Parsed> {
    let is_digit = |byte: u8| byte.is_ascii_alphanumeric() || b"./".contains(&byte);
    let work: u32 = cost.parse().ok()?;
    let is_well_formed = ["2a", "2b", "2y"].contains(&version)
        && cost.len() == 2
        && work >= 4
        && body.len() == 53
        && body.bytes().all(is_digit);
    is_well_formed.then(|| Parsed {
        scheme: Scheme::Bcrypt {
            hash: format!("${version}${cost}${body}"),
            of_sha256: name == "bcrypt_sha256",
        },
        is_affordable: work <= MAX_BCRYPT_COST,
    })
}

/// Reads costs such as `m=65536,t=2,p=8`. Returns `None` if they are not in that form.
fn is_affordable_argon2(costs: &str) -> Option<bool> {
    let mut costs = costs.split(',');
    let read = |cost: &str, name: &str| cost.strip_prefix(name)?.parse::<u64>().ok();
    let memory = read(costs.next()?, "m=")?;
    let passes = read(costs.next()?, "t=")?;
    if let Some(lanes) = costs.next() {
        read(lanes, "p=")?;
    }
    if costs.next().is_some() {
        return None;
    }
    Some(memory <= MAX_ARGON2_KIB && passes <= MAX_ARGON2_PASSES)
}

fn of_length<E>(decoded: Result<Vec<u8>, E>, length: usize) -> Option<Vec<u8>> {
    decoded.ok().filter(|bytes| bytes.len() == length)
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
