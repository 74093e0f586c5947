use std::fmt;

/// Shorter than any key, so that a key pasted into the wrong field is never quoted.
const LONGEST_QUOTED: usize = 44;

/// The error for text that does not parse, with the rule that the text broke.
///
/// ```
/// let error = wardkey_scope::InvalidValue::new("region", "mars", "write `eu` or `us`");
/// assert_eq!(error.to_string(), r#"invalid region "mars": write `eu` or `us`"#);
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InvalidValue {
    message: String,
}

impl InvalidValue {
    /// Creates an error which says that `value` is not a valid `what`. The value is escaped, and
    /// left out when it is long enough to be a key.
    pub fn new(what: &str, value: &str, rule: impl fmt::Display) -> Self {
        Self {
            message: format!("invalid {what} {}: {rule}", Self::quote(value)),
        }
    }

    /// Creates an error which says that a `what` is not valid, without showing the value. Use this
    /// when the value may be secret.
    pub fn unquoted(what: &str, rule: impl fmt::Display) -> Self {
        Self {
            message: format!("invalid {what}: {rule}"),
        }
    }

    /// Formats `value` for a message: escaped, or only its length if it could be a key.
    pub fn quote(value: &str) -> String {
        if value.len() <= LONGEST_QUOTED {
            format!("{value:?}")
        } else {
            format!("({} bytes, not shown)", value.len())
        }
    }
}

impl fmt::Display for InvalidValue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for InvalidValue {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_characters_are_escaped() {
        let short = InvalidValue::new("name", "a\x1b[2J", "no").to_string();
        assert_eq!(short, r#"invalid name "a\u{1b}[2J": no"#);
    }

    #[test]
    fn a_value_as_long_as_a_key_is_left_out() {
        let long = InvalidValue::new("name", &"k".repeat(52), "no").to_string();
        assert_eq!(long, "invalid name (52 bytes, not shown): no");
    }
}
