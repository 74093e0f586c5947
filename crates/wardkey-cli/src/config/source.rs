//! The configuration file's text, kept to say on which line a mistake is.

use std::fmt::Display;

use toml::de::DeTable;

use crate::input::Misuse;

/// The file's name and text.
#[derive(Default)]
pub(super) struct Source {
    pub(super) name: String,
    pub(super) text: String,
}

impl Source {
    /// A mistake in `setting`, at this byte of the text.
    pub(super) fn error(
        &self,
        offset: usize,
        setting: impl Display,
        message: impl Display,
    ) -> Misuse {
        let line = self.before(offset).matches('\n').count() + 1;
        Misuse(format!(
            "{}, line {line}: `{setting}`: {message}",
            self.name
        ))
    }

    /// A mistake in the setting with this path, such as `["policy", "scopes"]`.
    pub(super) fn error_in(&self, path: &[&str], message: impl Display) -> Misuse {
        self.error(self.offset_of(path).unwrap_or(0), path.join("."), message)
    }

    /// What stands before the `=` on the line of `offset`.
    pub(super) fn name_at(&self, offset: usize) -> &str {
        let start = self.before(offset).rfind('\n').map_or(0, |end| end + 1);
        let line = self.text[start..].lines().next().unwrap_or_default();
        line.split(['=', ' ', ':'])
            .find(|word| !word.is_empty())
            .unwrap_or_default()
    }

    fn offset_of(&self, path: &[&str]) -> Option<usize> {
        let root = DeTable::parse(&self.text).ok()?;
        let (setting, tables) = path.split_last()?;
        let mut table = root.get_ref();
        for name in tables {
            table = table.get(*name)?.get_ref().as_table()?;
        }
        Some(table.get(*setting)?.span().start)
    }

    fn before(&self, offset: usize) -> &str {
        self.text.get(..offset).unwrap_or(&self.text)
    }
}
