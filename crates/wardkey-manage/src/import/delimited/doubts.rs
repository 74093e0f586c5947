//! Signs that a row is not what it seems, although it has the shape of one.

use super::ending::ends_in_cut_network;
use super::fields::{DELIMITERS, Fields};
use super::{Delimited, UNCLOSED};
use crate::import::header::{Header, is_common_name, is_token};
use crate::import::report::RowProblem;

const CUT_OFF: &str = "the file seems to be cut off in this row. Export it again, or if the row is \
    whole, end the file with a line break";

impl Delimited<'_> {
    /// Whether a value with line breaks is really several rows between two stray quotes.
    pub(super) fn has_swallowed_rows(&self, fields: &Fields) -> bool {
        let width = self.header.width();
        let is_keylike = |text: &str| {
            text.len() >= 8
                && text
                    .chars()
                    .all(|c| c.is_ascii_alphanumeric() || "_-.+/=$".contains(c))
        };
        for (position, value) in fields.values.iter().enumerate() {
            let lines: Vec<&str> = value
                .lines()
                .filter(|line| !line.trim().is_empty())
                .collect();
            let pieces: Vec<&str> = lines
                .iter()
                .flat_map(|line| line.split(self.delimiter))
                .collect();
            let has_shape_of_rows =
                lines.len() > 1 && pieces.len() == (lines.len() - 1) * width + 1;
            for (column, piece) in (position..).zip(pieces) {
                let piece = piece.trim();
                let is_key = if has_shape_of_rows {
                    column % width == self.anchor && is_keylike(piece)
                } else {
                    lines.len() > 1 && self.keys.fits_exactly(piece)
                };
                if is_key {
                    return true;
                }
            }
        }
        false
    }

    /// A quote at the start of a value is text in `mysql --batch`, but opens the value in a
    /// spreadsheet's file. The first reading holds only while the rows after it are flawless.
    pub(super) fn check_stray_quotes(
        &mut self,
        line: u64,
        fields: &Fields,
    ) -> Result<(), RowProblem> {
        let mut unpaired = fields
            .values
            .iter()
            .filter(|value| value.matches('"').count() % 2 == 1);
        let may_be_fragment = self.stray_quote.is_some()
            && (unpaired.clone().any(|value| value.ends_with('"'))
                || (self.has_plain_keys() && !is_token(self.anchor_value(fields))));
        if unpaired.any(|value| value.trim_start().starts_with('"')) {
            self.stray_quote.get_or_insert(line);
        }
        let is_flawed = may_be_fragment || !self.has_line_feed || !fields.fits(self.header.width());
        match self.stray_quote {
            Some(opened) if is_flawed => Err(RowProblem::new(opened, None, UNCLOSED)),
            _ => Ok(()),
        }
    }

    /// Whether a row that is too wide ends with the columns of the next file.
    pub(super) fn ends_in_a_header(&self, fields: &Fields) -> bool {
        let extra = fields.values.get(self.header.width()..).unwrap_or_default();
        let extra = Header::new(extra.iter().map(String::as_str), self.renames);
        let is_known = |name: &str| self.header.has(name) || is_common_name(name);
        extra.width() > 0 && extra.columns.iter().all(|column| is_known(&column.name))
    }

    /// Why a row of the right width may not be what it seems.
    pub(super) fn doubt_about(&self, text: &str, fields: &Fields) -> Option<&'static str> {
        let may_be_cut = !self.has_line_feed && !text.trim_end().ends_with('"');
        let last = fields.values.last().map_or("", |last| last.trim());
        let lacks_usual_value = fields.values[self.header.width() - 1].trim().is_empty()
            && self.rows > 0
            && self.rows_with_last_value == self.rows;
        if may_be_cut && (lacks_usual_value || ends_in_cut_network(last)) {
            return Some(CUT_OFF);
        }
        if !self.has_plain_keys() {
            return None;
        }
        let key = self.anchor_value(fields);
        let is_last = self.anchor + 1 == fields.values.len();
        if may_be_cut && is_last && !key.is_empty() && self.keys.is_cut_short(key) {
            Some(CUT_OFF)
        } else if is_last
            && !text.contains('"')
            && self.keys.runs_into(key, &self.header.columns[0].written)
        {
            Some("the header of another file is joined to it; add a line break")
        } else if key.eq_ignore_ascii_case(&self.header.columns[self.anchor].written) {
            Some("the key is its column's name, as in a header; remove the row")
        } else if self.anchor == 0 && is_commented_out(text.trim_start(), key) {
            Some("it looks commented out; remove it, or put the key in double quotes")
        } else if key.parse() == Ok(self.rows) && !text.contains(&format!("\"{key}\"")) {
            Some("it looks like the number of rows; remove it, or put the key in double quotes")
        } else if text.trim() == key && self.keys.is_stray_word(key) {
            Some("it looks like a program's message; remove it, or put the key in double quotes")
        } else {
            None
        }
    }

    pub(super) fn remember(&mut self, fields: &Fields) {
        let has_last_value = !fields.values[self.header.width() - 1].trim().is_empty();
        self.rows += 1;
        self.rows_with_last_value += u64::from(has_last_value);
        let anchor_value = self.anchor_value(fields);
        self.header.is_certain |= is_token(anchor_value);
        if self.has_plain_keys() {
            self.keys.add(anchor_value);
        }
    }

    /// Whether a sentence would have given these fields too.
    pub(super) fn may_be_prose(&self, text: &str, fields: &Fields) -> bool {
        let value = self.anchor_value(fields);
        if !value.contains(' ') {
            return false;
        }
        // A spreadsheet quotes a sentence only for the delimiters in it.
        let is_quoted_by_choice =
            !value.contains(DELIMITERS) && text.contains(&format!("\"{value}\""));
        let has_prose_comma =
            self.delimiter == ',' && text.contains(", ") && !self.has_spaced_header;
        !is_quoted_by_choice && (fields.count_filled() == 1 || has_prose_comma)
    }
}

/// A long key in base64 may start with dashes or slashes, but none starts with `#`.
fn is_commented_out(line: &str, key: &str) -> bool {
    line.starts_with('#') || (!is_token(key) && (line.starts_with("--") || line.starts_with("//")))
}
