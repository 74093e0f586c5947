//! Request paths, and the ways that an upstream might read one.
//!
//! A path is forwarded as it came. Servers differ in how often they decode it, and in what they
//! make of `%2F`, `//`, `;` and letter case, so a rule applies if it matches under any of those
//! readings. What no reading makes safe is refused.

use percent_encoding::percent_decode;

use crate::InvalidValue;

const MAX_LEN: usize = 8192;
/// More layers of percent-encoding than any chain of proxies removes.
const MAX_DECODINGS: usize = 4;

/// The fully decoded segments of a path, as one kind of server would see them.
pub(crate) type Reading = Vec<Vec<u8>>;

/// A request path that cannot climb out of the base that it is appended to, however it is decoded.
///
/// ```
/// use wardkey_scope::RoutePath;
///
/// assert!(RoutePath::parse("/items/a%2Fb").is_ok());
/// assert!(RoutePath::parse("/items/%2e%2e/admin").is_err());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RoutePath<'a>(&'a str);

impl<'a> RoutePath<'a> {
    /// Checks a request's path, without its query. The path must be empty or start with `/`.
    ///
    /// # Errors
    ///
    /// Refuses a path of more than 8192 bytes, with a raw `?`, `#` or space, with a malformed `%`
    /// escape, or with more than four layers of percent-encoding. Also refuses one that has, at any
    /// layer, a `.` or `..` segment, a control character, a backslash or overlong UTF-8.
    pub fn parse(path: &'a str) -> Result<Self, InvalidValue> {
        // The path is not quoted, as it may hold part of a key.
        check(path).map_err(|rule| InvalidValue::unquoted("path", rule))?;
        Ok(Self(path))
    }

    /// The path as it was given.
    pub fn as_str(&self) -> &'a str {
        self.0
    }

    /// Each way in which a server might split the path into segments.
    pub(crate) fn readings(&self) -> Vec<Reading> {
        let split = |text: &[u8]| {
            let segments = text.split(|byte| *byte == b'/').skip(1);
            segments
                .map(|segment| decodings(segment).last().unwrap_or_default())
                .collect()
        };
        let mut readings = Vec::new();
        for text in decodings(self.0.as_bytes()) {
            readings.push(split(&text));
            // A proxy that decodes and sends on makes these the start of a query or parameters.
            for stops in [&b"?#"[..], b";"] {
                if let Some(end) = text.iter().position(|byte| stops.contains(byte)) {
                    readings.push(split(&text[..end]));
                }
            }
        }
        readings
    }
}

/// A decoded segment without what some servers ignore: `;` parameters, and spaces around it.
pub(crate) fn without_parameters(segment: &[u8]) -> &[u8] {
    segment
        .split(|byte| b";?#".contains(byte))
        .next()
        .unwrap_or_default()
        .trim_ascii()
}

/// The text, and each further decoding of it that differs.
fn decodings(text: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    let next = |text: &Vec<u8>| {
        Some(percent_decode(text).collect::<Vec<u8>>()).filter(|decoded| decoded != text)
    };
    std::iter::successors(Some(text.to_vec()), next).take(MAX_DECODINGS + 2)
}

fn check(path: &str) -> Result<(), &'static str> {
    if path.len() > MAX_LEN || !(path.is_empty() || path.starts_with('/')) {
        return Err("it must start with `/`, and have at most 8192 bytes");
    }
    if path.bytes().any(|byte| b"?# ".contains(&byte)) {
        return Err("`?`, `#` and spaces must be percent-encoded");
    }
    if !path.contains('%') {
        return check_decoded(path.as_bytes());
    }
    let is_escape = |rest: &str| {
        rest.as_bytes()
            .get(..2)
            .is_some_and(|digits| digits.iter().all(u8::is_ascii_hexdigit))
    };
    if !path.split('%').skip(1).all(is_escape) {
        return Err("`%` must be followed by two hexadecimal digits");
    }
    for (depth, text) in decodings(path.as_bytes()).enumerate() {
        if depth > MAX_DECODINGS {
            return Err("it is percent-encoded too many times over");
        }
        check_decoded(&text)?;
    }
    Ok(())
}

fn check_decoded(text: &[u8]) -> Result<(), &'static str> {
    // 0xC0 and 0xC1 begin only the overlong forms of ASCII that lax UTF-8 decoders accept.
    if text
        .iter()
        .any(|byte| byte.is_ascii_control() || matches!(byte, b'\\' | 0xc0 | 0xc1))
    {
        return Err("it has a control character, a backslash or overlong UTF-8");
    }
    if text
        .split(|byte| *byte == b'/')
        .any(|segment| matches!(without_parameters(segment), b"." | b".."))
    {
        return Err("it has a `.` or `..` segment");
    }
    Ok(())
}
