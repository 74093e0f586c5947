//! Signs that a file was cut off, or joined to another, in the middle of a row.
//!
//! Many whole files lack their last line feed, so that alone proves nothing.

use crate::import::header::is_token;

/// What the keys so far have in common.
#[derive(Default)]
pub(super) struct KeyShape {
    first: String,
    count: u64,
    lengths_differ: bool,
}

impl KeyShape {
    pub(super) fn add(&mut self, key: &str) {
        if self.count == 0 {
            self.first = key.to_owned();
        }
        self.count += 1;
        self.lengths_differ |= key.len() != self.first.len();
    }

    /// Whether `text` has the length and the start of every key so far.
    pub(super) fn fits_exactly(&self, text: &str) -> bool {
        let start = self.first.get(..4).filter(|_| self.first.len() >= 16);
        !self.lengths_differ
            && text.len() == self.first.len()
            && start.is_some_and(|start| text.starts_with(start))
    }

    /// Whether `key` is shorter than keys that plainly have one format, or is a prefix alone.
    pub(super) fn is_cut_short(&self, key: &str) -> bool {
        if self.count == 0 {
            return key.ends_with('_') && !is_token(key);
        }
        let starts_alike = self
            .first
            .bytes()
            .zip(key.bytes())
            .take(4)
            .all(|(a, b)| a == b);
        !self.lengths_differ && key.len() < self.first.len() && (self.count > 1 || starts_alike)
    }

    /// Whether `key` is a whole key followed by the next file's header.
    pub(super) fn runs_into(&self, key: &str, header: &str) -> bool {
        let Some(rest) = key.strip_suffix(header) else {
            return false;
        };
        if self.count > 0 && !self.lengths_differ {
            return rest.len() == self.first.len();
        }
        is_token(rest) && rest.ends_with(|c: char| c.is_ascii_alphanumeric())
    }

    /// Whether `key` is a short word, such as `Killed`, in a file that starts with a long key.
    pub(super) fn is_stray_word(&self, key: &str) -> bool {
        is_token(&self.first)
            && key.len() < 16
            && key.bytes().all(|byte| byte.is_ascii_alphabetic())
    }
}

/// Whether the value ends like `192.0.2.0/2`, which is far wider than the `/24` it was cut from.
pub(super) fn ends_in_cut_network(value: &str) -> bool {
    let Some((before, length)) = value.rsplit_once('/') else {
        return false;
    };
    let address = before.rsplit([' ', ',', ';']).next().unwrap_or_default();
    matches!(length.as_bytes(), [b'1'..=b'6']) && address.parse::<std::net::IpAddr>().is_ok()
}
