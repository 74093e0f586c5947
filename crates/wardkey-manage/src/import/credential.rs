//! Refuses keys and hashes that no client could ever present or match.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use wardkey_core::Digest;
use wardkey_core::store::OldHash;

use super::spelling;

/// The verifier looks at no longer credential.
pub(super) const MAX_KEY_BYTES: usize = 1024;
const QUOTES: [char; 3] = ['"', '\'', '`'];

/// Checks that a value in a column of keys is a key, and not what a tool has put in its place.
pub(super) fn check_key(key: &str) -> Result<(), &'static str> {
    if key.len() > MAX_KEY_BYTES || key.contains(char::is_control) {
        Err("a key has at most 1024 bytes, and no control characters")
    } else if is_masked(key) {
        Err("the key is masked or a placeholder; export the keys themselves, or their SHA-256")
    } else if key.contains(|c: char| !c.is_ascii() && !c.is_alphanumeric()) {
        Err(
            "the key has an invisible or typographic character, which a client would not send; \
             remove it, or check --encoding",
        )
    } else if !key.contains(char::is_alphanumeric) {
        Err("it has no letter or digit, so it is not a key")
    } else if is_wrapped(key) {
        Err(
            "the key is in quotes, brackets or markup; remove those. If they are part of the key, \
             give its hash in a `sha256` column",
        )
    } else if spelling::is_mangled(key) || spelling::whole_part(key).is_some() {
        Err(
            "a spreadsheet or a data frame has changed the key; export the table again, with this \
             column as text",
        )
    } else if is_other_value(key) {
        Err("it is a date, a URL or a program's way to print bytes; export the keys as text")
    } else if is_hash(key) {
        Err("it is a hash, not a key. Check --from, or read a SHA-256 with --column sha256=HEADER")
    } else {
        Ok(())
    }
}

pub(super) fn is_sha256_in_hex(text: &str) -> bool {
    text.len() == 64 && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

fn is_masked(key: &str) -> bool {
    let lower = key.to_ascii_lowercase();
    let word = lower.trim_matches(['[', ']', '<', '>', '(', ')']);
    let placeholders = [
        "redacted",
        "hidden",
        "masked",
        "filtered",
        "n/a",
        "undefined",
        "true",
        "false",
    ];
    // Such as `live_xxxxxxxx1234`, which shows the last four characters.
    let (body, last_four) = lower
        .split_at_checked(lower.len().saturating_sub(4))
        .unwrap_or_default();
    let is_crossed_out =
        !last_four.starts_with('x') && (body.ends_with("xxxxxxxx") || body.ends_with("xxxx-xxxx-"));
    placeholders.contains(&word)
        || lower.contains("redacted")
        || is_crossed_out
        || ["...", "***", "…", "•", "●"]
            .iter()
            .any(|mask| key.contains(mask))
}

/// Whether the text is what .NET, Java or PostgreSQL print for bytes, or belongs in another column.
fn is_other_value(key: &str) -> bool {
    let is_date = key.len() == 10 && key.contains('-') && key.parse::<jiff::civil::Date>().is_ok();
    let starts = [
        "System.Byte[",
        "[B@",
        "(binary",
        "(blob",
        "http://",
        "https://",
    ];
    let is_bytea = |digits: &str| !is_sha256_in_hex(digits) && hex::decode(digits).is_ok();
    is_date
        || starts.iter().any(|start| key.starts_with(start))
        || key.strip_prefix("\\x").is_some_and(is_bytea)
}

fn is_wrapped(key: &str) -> bool {
    let is_between = |open: &str, close: &str| key.starts_with(open) && key.ends_with(close);
    key.starts_with(QUOTES)
        || key.ends_with(QUOTES)
        || ["</", "<html", "<!DOCTYPE", "<!doctype"]
            .iter()
            .any(|tag| key.contains(tag))
        || is_between("**", "**")
        || is_between("<", ">")
        || is_between("[", "]")
        || is_between("('", ")")
        || is_between("{\"", "}")
        || is_between("${", "}")
        || is_between("{{", "}}")
}

/// Whether the text says by its form that it is a hash. Bare hex or base64 could be a key.
fn is_hash(text: &str) -> bool {
    let schemes = "$2a$ $2b$ $2y$ $argon2 argon2$ $scrypt$ scrypt$ scrypt: $pbkdf2 pbkdf2_sha \
                   pbkdf2: bcrypt$ bcrypt_sha256$ $5$ $6$ sha256$ sha256: sha512$ sha512: {SHA} {SSHA}";
    (text.len() >= 32 && schemes.split(' ').any(|scheme| text.starts_with(scheme)))
        || text.strip_prefix("\\x").is_some_and(is_sha256_in_hex)
        || (text.contains('$') && format!("scrypt${text}").parse::<OldHash>().is_ok())
}

/// Checks that a digest is not what a program stores when it has no key to hash.
pub(super) fn check_digest(digest: &Digest) -> Result<(), &'static str> {
    static OF_NO_KEY: std::sync::LazyLock<[Digest; 7]> = std::sync::LazyLock::new(|| {
        ["", "\n", " ", "null", "NULL", "None", "undefined"].map(Digest::of)
    });
    if OF_NO_KEY.contains(digest) || digest.as_bytes() == &[0; 32] {
        return Err("it is a placeholder, or the hash of an empty or missing key");
    }
    Ok(())
}

/// Checks that a hash of a known form is one that some key could have.
///
/// `OldHash` itself accepts more, as hashes that are stored already must still be read.
pub(super) fn check_old_hash(hash: &OldHash) -> Result<(), &'static str> {
    let parts: Vec<&str> = hash.as_str().split('$').collect();
    let can_match = match parts[..] {
        ["sha512", ..] => hash.matches("") != Some(true),
        ["after_pipe", ..] => false,
        ["" | "bcrypt" | "bcrypt_sha256", .., body] => is_whole_bcrypt(body.as_bytes()),
        ["argon2", _, version, costs, salt, output] => {
            let size = |text: &str| STANDARD_NO_PAD.decode(text).map_or(0, |bytes| bytes.len());
            let costs: Vec<u64> = costs
                .split(',')
                .filter_map(|cost| cost.get(2..)?.parse().ok())
                .collect();
            ["v=16", "v=19"].contains(&version)
                && matches!(costs[..], [memory, passes, lanes] if passes > 0 && (1..=memory / 8).contains(&lanes))
                && size(salt) >= 8
                && (10..=64).contains(&size(output))
        }
        _ => true,
    };
    if can_match {
        Ok(())
    } else {
        Err("no key can have this hash; export the table again")
    }
}

/// The last character of the salt, and that of the hash, have spare bits which are always zero.
fn is_whole_bcrypt(body: &[u8]) -> bool {
    body.get(21).is_some_and(|last| b".Oeu".contains(last))
        && body
            .last()
            .is_some_and(|last| b".CGKOSWaeimquy26".contains(last))
}
