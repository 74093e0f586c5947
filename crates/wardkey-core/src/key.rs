//! The key format: `<prefix>_<43 random base62 characters><6 base62 characters of CRC-32>`.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::RangeInclusive;

use secrecy::{ExposeSecret, SecretString};
use sha2::{Digest as _, Sha256};
use subtle::ConstantTimeEq;

const ALPHABET: &[u8; 62] = b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
/// 62^43 is just over 2^256.
const RANDOM_LEN: usize = 43;
const CHECKSUM_LEN: usize = 6;
const HINT_LEN: usize = 6;
const MAX_PREFIX_LEN: usize = 16;

wardkey_scope::text_type! {
    /// The readable start of a key, matching `[a-z][a-z0-9_]{0,15}`.
    ///
    /// ```
    /// use wardkey_core::{KeyPrefix, Secret};
    ///
    /// let prefix: KeyPrefix = "acme_live".parse()?;
    /// assert!(Secret::generate(&prefix)?.expose().starts_with("acme_live_"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    KeyPrefix, "key prefix", |text: &str| check_prefix(text.as_bytes())
}

impl KeyPrefix {
    /// `wk`, the default prefix of a key.
    pub const KEY: Self = Self(wardkey_scope::internal::SmolStr::new_static("wk"));
    /// `agt`, the default prefix of an agent's keys.
    pub const AGENT: Self = Self(wardkey_scope::internal::SmolStr::new_static("agt"));
}

/// The text of a key. It has no `Display` or `Serialize`, its `Debug` hides it, and it is wiped
/// when dropped.
///
/// ```compile_fail
/// # let secret = wardkey_core::Secret::generate(&wardkey_core::KeyPrefix::KEY).unwrap();
/// println!("{secret}");
/// ```
#[derive(Clone)]
pub struct Secret(SecretString);

impl Secret {
    /// A new key with 256 bits from the operating system.
    ///
    /// # Errors
    ///
    /// If the operating system gives no random bytes.
    pub fn generate(prefix: &KeyPrefix) -> Result<Self, NoRandomness> {
        // The exact capacity keeps a reallocation from leaving a copy behind.
        let mut text = String::with_capacity(prefix.as_str().len() + 1 + RANDOM_LEN + CHECKSUM_LEN);
        text.push_str(prefix.as_str());
        text.push('_');
        push_random(&mut text, RANDOM_LEN)?;
        text.extend(checksum(text.as_bytes()).map(char::from));
        Ok(Self(text.into()))
    }

    /// Reveals the key's text. Show it to its holder once, and keep it out of logs.
    pub fn expose(&self) -> &str {
        self.0.expose_secret()
    }

    /// The key's SHA-256 digest, which a store keeps in place of the key.
    pub fn digest(&self) -> Digest {
        Digest::of(self.expose())
    }

    /// The key's prefix, `_` and next six characters: enough to recognise the key, and safe to
    /// show.
    pub fn hint(&self) -> &str {
        let text = self.expose();
        &text[..text.len() - (RANDOM_LEN + CHECKSUM_LEN - HINT_LEN)]
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(hidden)")
    }
}

/// The SHA-256 of a whole key. `==` takes constant time, and `Debug` hides the value.
///
/// ```
/// use wardkey_core::{Digest, KeyPrefix, Secret};
///
/// let secret = Secret::generate(&KeyPrefix::KEY)?;
/// let stored: [u8; 32] = *secret.digest().as_bytes();
///
/// // Later, a request presents the key.
/// assert_eq!(Digest::of(secret.expose()), Digest::from_bytes(stored));
/// assert_ne!(Digest::of("a guess"), Digest::from_bytes(stored));
/// # Ok::<(), wardkey_core::NoRandomness>(())
/// ```
#[derive(Clone, Copy)]
pub struct Digest([u8; 32]);

impl Digest {
    /// Hashes a presented key.
    #[inline]
    pub fn of(key: impl AsRef<[u8]>) -> Self {
        Self(Sha256::digest(key).into())
    }

    /// A random digest, which no key has.
    ///
    /// # Errors
    ///
    /// If the operating system gives no random bytes.
    pub fn random() -> Result<Self, NoRandomness> {
        let mut bytes = [0; 32];
        getrandom::fill(&mut bytes).map_err(NoRandomness)?;
        Ok(Self(bytes))
    }

    /// The digest that a store has kept as these bytes.
    pub fn from_bytes(bytes: [u8; 32]) -> Self {
        Self(bytes)
    }

    /// The digest's bytes, to store or look up.
    #[inline]
    pub fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }

    #[inline]
    fn words(&self) -> [u64; 4] {
        let (chunks, _) = self.0.as_chunks::<8>();
        std::array::from_fn(|position| u64::from_le_bytes(chunks[position]))
    }
}

impl PartialEq for Digest {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        // By words, since `subtle` puts an optimisation barrier after each element.
        self.words()[..].ct_eq(&other.words()[..]).into()
    }
}

impl Eq for Digest {}

impl Hash for Digest {
    /// Writes one `u64`: a digest is already uniform.
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.words()[0]);
    }
}

impl fmt::Debug for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Digest(hidden)")
    }
}

/// The shape of keys that another system issued, so that they are looked up although they carry
/// no Wardkey checksum.
///
/// ```
/// use wardkey_core::KeyFormat;
///
/// let format = KeyFormat::new("sk_live_", 32..=40);
/// assert!(format.fits(b"sk_live_0123456789abcdefghijklmn"));
/// ```
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct KeyFormat {
    prefix: String,
    length: RangeInclusive<usize>,
    old_hashes: bool,
}

impl KeyFormat {
    /// The format of keys that start with `prefix`, which may be empty, and whose whole length is
    /// in `length`.
    pub fn new(prefix: impl Into<String>, length: RangeInclusive<usize>) -> Self {
        Self {
            prefix: prefix.into(),
            length,
            old_hashes: false,
        }
    }

    /// Sets whether keys of this format may be stored under an [`OldHash`](crate::store::OldHash).
    pub fn with_old_hashes(self, old_hashes: bool) -> Self {
        Self { old_hashes, ..self }
    }

    /// Whether keys of this format may be stored under an [`OldHash`](crate::store::OldHash).
    pub fn has_old_hashes(&self) -> bool {
        self.old_hashes
    }

    /// The text that keys of this format start with.
    pub fn prefix(&self) -> &str {
        &self.prefix
    }

    /// The lengths in bytes that keys of this format can have, prefix included.
    pub fn length(&self) -> RangeInclusive<usize> {
        self.length.clone()
    }

    /// Whether `key` has the prefix and the length of this format.
    pub fn fits(&self, key: &[u8]) -> bool {
        self.length.contains(&key.len()) && key.starts_with(self.prefix.as_bytes())
    }
}

/// The error for a failure of the operating system's random number generator.
#[derive(Debug, thiserror::Error)]
#[error("the operating system gave no random bytes: {0}")]
pub struct NoRandomness(pub(crate) getrandom::Error);

/// Whether `text` is in Wardkey's key format, with a correct checksum.
///
/// This needs no store, so it suits secret scanners. It does not say that the key exists.
pub fn is_well_formed(text: impl AsRef<[u8]>) -> bool {
    let text = text.as_ref();
    // A prefix may contain `_`, so the parts are measured from the right.
    let Some(separator) = text.len().checked_sub(1 + RANDOM_LEN + CHECKSUM_LEN) else {
        return false;
    };
    let (summed, sum) = text.split_at(text.len() - CHECKSUM_LEN);
    check_prefix(&text[..separator]).is_ok()
        && text[separator] == b'_'
        && summed[separator + 1..]
            .iter()
            .all(u8::is_ascii_alphanumeric)
        && checksum(summed) == sum
}

/// Whether a well-formed key stands anywhere in `text`, as in `KEY=wk_…`.
pub fn contains_key(text: &str) -> bool {
    text.match_indices('_').any(|(separator, _)| {
        let end = separator + 1 + RANDOM_LEN + CHECKSUM_LEN;
        // Other text may touch the prefix, so each length that a prefix can have is tried.
        let mut starts = separator.saturating_sub(MAX_PREFIX_LEN)..separator;
        starts.any(|start| text.as_bytes().get(start..end).is_some_and(is_well_formed))
    })
}

/// Hides each word of `message` that is long enough to be a key, or most of one. Use it on errors
/// from parsers that quote their input.
pub fn redact(message: &str) -> String {
    let is_in_word = |c: char| c.is_ascii_alphanumeric() || c == '_';
    let mut redacted = String::with_capacity(message.len());
    for piece in message.split_inclusive(|c| !is_in_word(c)) {
        let word = piece.trim_end_matches(|c| !is_in_word(c));
        redacted.push_str(if word.len() < 28 { word } else { "[hidden]" });
        redacted.push_str(&piece[word.len()..]);
    }
    redacted
}

pub(crate) fn push_random(text: &mut String, count: usize) -> Result<(), NoRandomness> {
    let wanted = text.len() + count;
    let mut bytes = secrecy::zeroize::Zeroizing::new([0; 64]);
    while text.len() < wanted {
        getrandom::fill(&mut bytes[..]).map_err(NoRandomness)?;
        // Dropping the values 62 and 63, instead of wrapping them, keeps the draw unbiased.
        let digits = bytes
            .iter()
            .filter_map(|byte| ALPHABET.get(usize::from(byte & 63)));
        text.extend(
            digits
                .take(wanted - text.len())
                .map(|&digit| char::from(digit)),
        );
    }
    Ok(())
}

fn checksum(text: &[u8]) -> [u8; CHECKSUM_LEN] {
    let mut rest = crc32fast::hash(text);
    let mut digits = [0; CHECKSUM_LEN];
    for digit in digits.iter_mut().rev() {
        *digit = ALPHABET[(rest % 62) as usize];
        rest /= 62;
    }
    digits
}

fn check_prefix(text: &[u8]) -> Result<(), &'static str> {
    let valid = text.len() <= MAX_PREFIX_LEN
        && text.first().is_some_and(u8::is_ascii_lowercase)
        && text
            .iter()
            .all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'));
    if valid {
        Ok(())
    } else {
        Err("use 1 to 16 of a-z, 0-9 and `_`, a letter first")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_checksum_is_crc32_in_base62_with_the_highest_digit_first() {
        // CRC-32 of "123456789" is 0xCBF43926 = 3421780262.
        assert_eq!(&checksum(b"123456789"), b"3jZRME");
        assert_eq!(&checksum(b""), b"000000");
    }

    #[test]
    fn a_generated_key_is_well_formed_under_any_prefix() {
        for prefix in ["wk", "a", "acme_live", "a_", "abcdefghijklmnop"] {
            let secret = Secret::generate(&prefix.parse().unwrap()).unwrap();
            assert!(is_well_formed(secret.expose()));
            assert_eq!(secret.expose().len(), prefix.len() + 50);
            assert_eq!(secret.hint(), &secret.expose()[..prefix.len() + 7]);
        }
    }

    #[test]
    fn any_changed_or_missing_character_fails_the_checksum() {
        let secret = Secret::generate(&KeyPrefix::KEY).unwrap();
        let key = secret.expose().as_bytes();
        for position in 0..key.len() {
            let mut changed = key.to_vec();
            changed[position] = if key[position] == b'a' { b'b' } else { b'a' };
            assert!(!is_well_formed(changed), "changed at {position}");
            assert!(!is_well_formed(&key[..position]), "cut at {position}");
        }
    }

    #[test]
    fn every_digit_is_equally_likely() {
        let mut text = String::new();
        push_random(&mut text, 62 * 10_000).unwrap();
        for digit in ALPHABET {
            // Seven standard deviations; a modulo bias would put some digits at 12,100 or more.
            let count = text.bytes().filter(|byte| byte == digit).count();
            assert!(
                (9_300..10_700).contains(&count),
                "{} came {count} times",
                *digit as char
            );
        }
    }

    #[test]
    fn debug_output_hides_the_key_and_its_digest() {
        let secret = Secret::generate(&KeyPrefix::KEY).unwrap();
        assert_eq!(
            format!("{secret:?} {:?}", secret.digest()),
            "Secret(hidden) Digest(hidden)"
        );
    }

    #[test]
    fn a_quoted_key_is_redacted() {
        let secret = Secret::generate(&KeyPrefix::KEY).unwrap();
        let message = format!("unknown field `{}`, é", secret.expose());
        assert_eq!(redact(&message), "unknown field `[hidden]`, é");
    }

    #[test]
    fn the_digest_is_sha256_and_every_byte_is_compared() {
        let digest = Digest::of("abc");
        assert_eq!(digest.as_bytes()[..4], [0xba, 0x78, 0x16, 0xbf]);
        for position in 0..32 {
            let mut bytes = *digest.as_bytes();
            bytes[position] ^= 1;
            assert_ne!(Digest::from_bytes(bytes), digest);
        }
    }
}
