//! Reads rows that are separated by commas, semicolons, tabs or pipes.
//!
//! A line that is surely not data is left out, and one that may not be is a bad row. A fault that
//! puts the later rows in doubt ends the import, whether or not bad rows are skipped.

mod ending;
mod fields;
mod noise;
mod search;

use self::ending::{KeyShape, ends_in_cut_network};
use self::fields::{Backslashes, DELIMITERS, Fields, has_quoted_breaks, untab};
use self::noise::{Noise, classify};
use super::container;
use super::header::{Header, is_common_name, is_token};
use super::options::System;
use super::report::{LeftOutLines, RowProblem};
use super::source::{MAX_ROW_BYTES, Source, utf8};
use super::table::{Record, Step};

const UNCLOSED: &str = "a quote that opens here is not closed, or the file is cut off. Close it, \
    and double any quote inside a value";
const OTHER_HEADER: &str = "it looks like the header of a table with other columns, or like part \
    of an expanded display. Import each table from a CSV file of its own";
const CUT_OFF: &str = "the file seems to be cut off in this row. Export it again, or if the row is \
    whole, end the file with a line break";

pub(super) struct Delimited<'a> {
    pub(super) source: Source,
    pub(super) header: Header,
    pub(super) header_line: u64,
    pub(super) left_out: LeftOutLines,
    /// Whether the file ends, with no line feed, where every other row has a last value.
    pub(super) may_be_cut_off: bool,
    anchors: Vec<&'a str>,
    renames: &'a [(String, String)],
    /// The position of the column that the header was found by.
    anchor: usize,
    delimiter: char,
    /// Set for tab-separated text in which a quote holds no tab or line break.
    backslashes: Option<Backslashes>,
    /// The line of a quote in such text that may have been meant to hold one after all.
    stray_quote: Option<u64>,
    has_spaced_header: bool,
    has_line_feed: bool,
    rows: u64,
    rows_with_last_value: u64,
    keys: KeyShape,
}

impl<'a> Delimited<'a> {
    /// Reads up to the header, which is the first line that has one of the `anchors`.
    pub(super) fn open(
        mut source: Source,
        system: System,
        anchors: &[&'a str],
        renames: &'a [(String, String)],
    ) -> Result<Self, String> {
        let head = String::from_utf8_lossy(&source.head).into_owned();
        let found = search::find_header(&head, anchors, renames)?;
        for _ in 0..found.line {
            source.read_line().map_err(|problem| problem.to_string())?;
        }
        let mut lines = head.splitn(found.line + 1, '\n').skip(found.line - 1);
        let has_spaced_header = lines.next().is_some_and(|header| header.contains(", "));
        let rows = lines.next().unwrap_or_default();
        // `mysql --batch` quotes nothing, so a quote there must not swallow the tabs after it.
        let is_unquoted =
            found.delimiter == '\t' && !has_quoted_breaks(rows.as_bytes(), found.header.width());
        let backslashes = is_unquoted.then(|| match system {
            System::Csv => Backslashes::detect(rows),
            _ => Backslashes::Escape,
        });
        let mut left_out = LeftOutLines::default();
        for line in found.rows_above {
            left_out.add(line);
        }
        Ok(Self {
            source,
            anchor: found.header.position_of_any(anchors).unwrap_or(0),
            header: found.header,
            header_line: found.line as u64,
            left_out,
            may_be_cut_off: false,
            anchors: anchors.to_vec(),
            renames,
            delimiter: found.delimiter,
            backslashes,
            stray_quote: None,
            has_spaced_header,
            has_line_feed: true,
            rows: 0,
            rows_with_last_value: 0,
            keys: KeyShape::default(),
        })
    }

    /// The next row. An error ends the import.
    pub(super) fn next(&mut self) -> Result<Step, RowProblem> {
        loop {
            let line = self.source.line;
            let problem = |message: &str| RowProblem::new(line, None, message);
            let Some(text) = self.read_line()? else { return Ok(Step::End) };
            // Each of several joined files may start with a byte-order mark.
            let text = text.trim_start_matches('\u{feff}');
            let fields = match self.backslashes {
                Some(_) => Fields::unquoted(text, self.delimiter),
                None => Fields::quoted(text, self.delimiter),
            };
            if fields.is_open() || self.is_surely_a_row(text, &fields) {
                return self.finish_row(line, text, fields);
            }
            if fields.count_filled() == 0 {
                continue;
            }
            if self.adopt_header(text, &fields) {
                self.left_out.add(line);
                continue;
            }
            let could_be_row = fields.fits(self.header.width()) && fields.count_filled() > 1;
            match classify(text) {
                None if self.is_other_header(text, &fields) => return Err(problem(OTHER_HEADER)),
                None => return self.finish_row(line, text, fields),
                Some(Noise::Ruler) => self.left_out.add(line),
                Some(Noise::ClientOutput | Noise::Comment) if !could_be_row => {
                    self.left_out.add(line);
                }
                Some(Noise::Html) => return Err(problem(container::HTML)),
                Some(Noise::Expanded) => return Err(problem(container::EXPANDED)),
                Some(Noise::Dump) => return Err(problem(container::SQL_DUMP)),
                Some(Noise::OpenQuery) => {
                    return Err(problem("it starts an SQL query; remove that"));
                }
                Some(Noise::ClientOutput | Noise::Comment | Noise::Footer | Noise::Failure) => {
                    let advice = "it looks like a total, a command or a message, and not a row; \
                                  remove it";
                    return Ok(Step::Bad(problem(advice)));
                }
            }
        }
    }

    fn read_line(&mut self) -> Result<Option<String>, RowProblem> {
        let line = self.source.line;
        let mut bytes = self.source.read_line()?;
        if bytes.is_empty() {
            return Ok(None);
        }
        self.has_line_feed = bytes.pop_if(|byte| *byte == b'\n').is_some();
        utf8(bytes, line).map(Some)
    }

    fn anchor_value<'f>(&self, fields: &'f Fields) -> &'f str {
        fields.values.get(self.anchor).map_or("", |value| value.trim())
    }

    /// Whether the anchor column may hold keys in the clear, so that any text would pass for one.
    fn has_plain_keys(&self) -> bool {
        self.header.columns[self.anchor].name == "key"
    }

    /// A row with a key or a hash in its place is one, whatever its other values look like.
    fn is_surely_a_row(&self, text: &str, fields: &Fields) -> bool {
        self.header.width() > 1
            && fields.fits(self.header.width())
            && is_token(self.anchor_value(fields))
            && (self.delimiter == ';' || !text.trim_end().ends_with(");"))
    }

    /// Reads the later rows by this line, if it names the same columns in any order.
    fn adopt_header(&mut self, text: &str, fields: &Fields) -> bool {
        let mut header = Header::new(fields.values.iter().map(String::as_str), self.renames);
        let Some(anchor) = header.position_of_any(&self.anchors) else { return false };
        if !header.has_same_columns(&self.header) {
            return false;
        }
        header.is_certain = self.header.is_certain;
        self.header = header;
        self.anchor = anchor;
        self.has_spaced_header = text.contains(", ");
        true
    }

    fn is_other_header(&self, text: &str, fields: &Fields) -> bool {
        let value = self.anchor_value(fields);
        let is_field_name = ["key", "id", "owner", "name", "email", "scopes"].contains(&value)
            || (value.len() < 16 && (value.ends_with("_at") || value.ends_with("_id")));
        if self.has_plain_keys() && self.anchor == 0 && self.header.width() <= 2 && is_field_name {
            return true;
        }
        // Another table may have another delimiter.
        let other = Header::new(text.split(DELIMITERS), self.renames);
        let has_anchor = other.position_of_any(&self.anchors).is_some();
        let common = other.count_common_names();
        !other.has_values()
            && ((has_anchor && (value.len() < 16 || common >= 2))
                || (common >= 2 && common == other.width()))
    }

    /// Reads the rest of a row that starts with `text`, and checks its shape.
    fn finish_row(
        &mut self,
        line: u64,
        text: &str,
        mut fields: Fields,
    ) -> Result<Step, RowProblem> {
        let problem = |message: &str| RowProblem::new(line, None, message);
        let spans_lines = fields.is_open();
        let mut size = text.len();
        while fields.is_open() {
            let more = self.read_line()?.ok_or_else(|| problem(UNCLOSED))?;
            size += more.len() + 1;
            if size > MAX_ROW_BYTES {
                return Err(problem("the row is longer than 1 MiB; a quote may not be closed"));
            }
            fields.continue_with(&more);
        }
        if spans_lines && (fields.is_broken || self.has_swallowed_rows(&fields)) {
            return Err(problem(UNCLOSED));
        }
        if fields.is_broken {
            let broken = problem("text follows a closing quote; double any quote inside a value");
            // With an odd number of quotes, the next lines may be the rest of a value.
            return if text.matches('"').count() % 2 == 1 {
                Err(broken)
            } else {
                Ok(Step::Bad(broken))
            };
        }
        if let Some(backslashes) = self.backslashes {
            self.check_stray_quotes(line, &fields)?;
            for value in &mut fields.values {
                *value = untab(value.trim(), backslashes);
            }
        }
        let width = self.header.width();
        if !fields.fits(width) {
            if self.ends_in_a_header(&fields) {
                return Err(problem(
                    "the header of another file is joined to it; add a line break",
                ));
            }
            let count = fields.values.len();
            return Ok(Step::Bad(problem(&format!(
                "it has {count} fields, and the header has {width}"
            ))));
        }
        if let Some(doubt) = self.doubt_about(text, &fields) {
            return Ok(Step::Bad(problem(doubt)));
        }
        self.remember(&fields);
        let may_be_prose = self.may_be_prose(text, &fields);
        Ok(Step::Row(Record { line, fields: fields.values, may_be_prose }))
    }

    /// Whether a value with line breaks is really several rows between two stray quotes.
    fn has_swallowed_rows(&self, fields: &Fields) -> bool {
        let width = self.header.width();
        let is_keylike = |text: &str| {
            text.len() >= 8
                && text.chars().all(|c| c.is_ascii_alphanumeric() || "_-.+/=$".contains(c))
        };
        for (position, value) in fields.values.iter().enumerate() {
            let lines: Vec<&str> = value.lines().filter(|line| !line.trim().is_empty()).collect();
            let pieces: Vec<&str> = lines.iter().flat_map(|it| it.split(self.delimiter)).collect();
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
    fn check_stray_quotes(&mut self, line: u64, fields: &Fields) -> Result<(), RowProblem> {
        let mut unpaired = fields.values.iter().filter(|it| it.matches('"').count() % 2 == 1);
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
    fn ends_in_a_header(&self, fields: &Fields) -> bool {
        let extra = fields.values.get(self.header.width()..).unwrap_or_default();
        let extra = Header::new(extra.iter().map(String::as_str), self.renames);
        let is_known = |name: &str| self.header.has(name) || is_common_name(name);
        extra.width() > 0 && extra.columns.iter().all(|column| is_known(&column.name))
    }

    /// Why a row of the right width may not be what it seems.
    fn doubt_about(&self, text: &str, fields: &Fields) -> Option<&'static str> {
        let may_be_cut = !self.has_line_feed && !text.trim_end().ends_with('"');
        if may_be_cut && fields.values.last().is_some_and(|last| ends_in_cut_network(last)) {
            return Some(CUT_OFF);
        }
        if !self.has_plain_keys() {
            return None;
        }
        let key = self.anchor_value(fields);
        let is_last = self.anchor + 1 == fields.values.len();
        if may_be_cut && is_last && !key.is_empty() && self.keys.is_cut_short(key) {
            Some(CUT_OFF)
        } else if is_last && self.keys.runs_into(key, &self.header.columns[0].written) {
            Some("the header of another file is joined to it; add a line break")
        } else if key.eq_ignore_ascii_case(&self.header.columns[self.anchor].written) {
            Some("the key is its column's name, as in a header; remove the row")
        } else if self.anchor == 0 && is_commented_out(text.trim_start(), key) {
            Some("it looks commented out; remove it, or put the key in double quotes")
        } else if key.parse() == Ok(self.rows) && !text.contains(&format!("\"{key}\"")) {
            Some("it looks like the number of rows; remove it, or put the key in double quotes")
        } else {
            None
        }
    }

    fn remember(&mut self, fields: &Fields) {
        let has_last_value = !fields.values[self.header.width() - 1].trim().is_empty();
        self.may_be_cut_off = !self.has_line_feed
            && !has_last_value
            && self.rows > 0
            && self.rows_with_last_value == self.rows;
        self.rows += 1;
        self.rows_with_last_value += u64::from(has_last_value);
        let anchor_value = self.anchor_value(fields);
        self.header.is_certain |= is_token(anchor_value);
        if self.has_plain_keys() {
            self.keys.add(anchor_value);
        }
    }

    /// Whether a sentence would have given these fields too.
    fn may_be_prose(&self, text: &str, fields: &Fields) -> bool {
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
