//! Collects settings that are valid, and yet probably do not do what their writer meant.
//!
//! These do not stop start-up. A file is often shared between deployments, and each odd value
//! here has a rare, honest use.

use super::source::Source;

/// One line for each doubtful setting, with its name and its line in the file.
pub(super) struct Warnings<'a> {
    source: &'a Source,
    lines: Vec<String>,
}

impl<'a> Warnings<'a> {
    pub(super) fn new(source: &'a Source) -> Self {
        Self {
            source,
            lines: Vec::new(),
        }
    }

    pub(super) fn add(&mut self, setting: &[&str], message: &str) {
        self.lines.push(self.source.error_in(setting, message).0);
    }

    /// Warns once if any of the names looks like a list written as one string.
    pub(super) fn add_if_comma<'n>(
        &mut self,
        setting: &[&str],
        names: impl IntoIterator<Item = &'n str>,
    ) {
        if names.into_iter().any(|name| name.contains(',')) {
            self.add(
                setting,
                "a comma is part of the name here, and does not make a list",
            );
        }
    }

    pub(super) fn into_lines(self) -> Vec<String> {
        self.lines
    }
}
