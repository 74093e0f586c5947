//! A table's columns, and what tells their names from values.

use std::collections::HashSet;

use super::spelling::is_digits;

/// Names that key tables and their companions commonly use, as `normalize` gives them.
const COMMON_NAMES: &str = "key sha256 hash keyhash hashedkey apikey token apitoken prefix id \
    owner ownerid user userid username consumerid tenantid agentid serviceid keyid identityid \
    externalid keyauthid email name description scopes tags status enabled active isactive \
    revoked revokedat deletedat expires expiresat expiry ttl created createdat updatedat \
    allowedips ratelimit rpmlimit quota limit duration metadata";

#[derive(Clone)]
pub(super) struct Column {
    /// The name that it is read by: `normalize`, and after `--column`. Empty if it is never read.
    pub(super) name: String,
    pub(super) written: String,
}

#[derive(Clone, Default)]
pub(super) struct Header {
    pub(super) columns: Vec<Column>,
    /// Whether this is surely a header and no row, so that messages may show its names.
    pub(super) is_certain: bool,
}

/// A column's name without case or separators, so that `userId` is `user_id`.
pub(super) fn normalize(name: &str) -> String {
    name.chars()
        .filter(|c| c.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}

pub(super) fn is_common_name(normalized_name: &str) -> bool {
    COMMON_NAMES
        .split(' ')
        .any(|common| common == normalized_name)
}

/// Whether the text is one long word of the kind that keys, hashes and UUIDs are.
pub(super) fn is_token(text: &str) -> bool {
    let capitals = text.bytes().filter(u8::is_ascii_uppercase).count();
    let has_lowercase = text.bytes().any(|byte| byte.is_ascii_lowercase());
    text.len() >= 16
        && text.bytes().all(|byte| byte.is_ascii_graphic())
        && text.bytes().any(|byte| byte.is_ascii_alphanumeric())
        && (text.bytes().any(|byte| byte.is_ascii_digit())
            || text.matches('-').count() > 2
            || (capitals > 5 && has_lowercase))
}

/// Whether the text is more likely a row's value than a column's name.
pub(super) fn is_value(text: &str) -> bool {
    let digits = text.bytes().filter(u8::is_ascii_digit).count();
    is_digits(text) || digits > 4 || text.contains('@') || is_token(text)
}

impl Header {
    /// `renames` pairs one of our names with the table's name for it.
    pub(super) fn new<'a>(
        names: impl IntoIterator<Item = &'a str>,
        renames: &[(String, String)],
    ) -> Self {
        let mut header = Self::default();
        for written in names {
            let written = written.trim();
            let mut name = normalize(written);
            if let Some((ours, _)) = renames.iter().find(|(_, theirs)| normalize(theirs) == name) {
                name = normalize(ours);
                header.is_certain = true;
            } else if renames.iter().any(|(ours, _)| normalize(ours) == name) {
                // Another column has been given this one's name.
                name.clear();
            }
            header.columns.push(Column {
                name,
                written: written.to_owned(),
            });
        }
        while header
            .columns
            .pop_if(|column| column.written.is_empty())
            .is_some()
        {}
        header
    }

    pub(super) fn width(&self) -> usize {
        self.columns.len()
    }

    pub(super) fn has(&self, column: &str) -> bool {
        self.position(column).is_some()
    }

    pub(super) fn position(&self, column: &str) -> Option<usize> {
        let wanted = column.bytes().filter(|byte| *byte != b'_');
        self.columns
            .iter()
            .position(|candidate| candidate.name.bytes().eq(wanted.clone()))
    }

    /// The position of the first of these columns that is there.
    pub(super) fn position_of_any(&self, columns: &[&str]) -> Option<usize> {
        columns.iter().find_map(|column| self.position(column))
    }

    pub(super) fn count_common_names(&self) -> usize {
        self.columns
            .iter()
            .filter(|column| is_common_name(&column.name))
            .count()
    }

    pub(super) fn has_values(&self) -> bool {
        self.columns.iter().any(|column| is_value(&column.written))
    }

    /// Whether `other` has the same columns, in any order.
    pub(super) fn has_same_columns(&self, other: &Self) -> bool {
        let sorted = |header: &Self| {
            let mut names: Vec<String> = header
                .columns
                .iter()
                .map(|column| normalize(&column.written))
                .collect();
            names.sort_unstable();
            names
        };
        self.width() == other.width() && sorted(self) == sorted(other)
    }

    /// A column for a message: by its name, or by its number if the name could be a key.
    pub(super) fn describe(&self, position: usize) -> String {
        let written = &self.columns[position].written;
        let is_wordlike = (1..=40).contains(&written.len())
            && !is_value(written)
            && !written.contains(|c: char| c.is_ascii_digit() || c.is_control());
        if is_common_name(&normalize(written)) || (self.is_certain && is_wordlike) {
            written.clone()
        } else {
            format!("column {}", position + 1)
        }
    }

    /// Checks that no name is repeated, and that each of `required` is there. An entry names a
    /// column, or alternatives separated by `|`. `noun` is the format's word for a column.
    pub(super) fn check(&self, required: &[&str], noun: &str) -> Result<(), String> {
        let mut seen: HashSet<&str> = HashSet::new();
        for (position, column) in self.columns.iter().enumerate() {
            if !column.name.is_empty() && !seen.insert(&column.name) {
                return Err(format!(
                    "the {noun} {:?} is there twice",
                    self.describe(position)
                ));
            }
        }
        match required
            .iter()
            .find(|choices| !choices.split('|').any(|column| self.has(column)))
        {
            Some(missing) => Err(format!(
                "the {noun} `{}` is missing; export the whole table",
                missing.replace('|', "` or `")
            )),
            None => Ok(()),
        }
    }
}
