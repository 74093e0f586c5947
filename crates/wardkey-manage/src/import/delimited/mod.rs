//! Reads rows that are separated by commas, semicolons, tabs or pipes.
//!
//! A line that is surely not data is left out, and one that may not be is a bad row. A fault that
//! puts the later rows in doubt ends the import, whether or not bad rows are skipped.

mod doubts;
mod ending;
mod fields;
mod noise;
mod search;

use self::ending::KeyShape;
use self::fields::{Backslashes, DELIMITERS, Fields, decode_tab_field, has_quoted_breaks};
use self::noise::{Noise, classify};
use super::container;
use super::header::{Header, is_token};
use super::options::System;
use super::record::{Record, Step};
use super::report::{LeftOutLines, RowProblem};
use super::source::{MAX_ROW_BYTES, Source, utf8};

const UNCLOSED: &str = "a quote that opens here is not closed, or the file is cut off. Close it, \
    and double any quote inside a value";
const OTHER_HEADER: &str = "it looks like the header of a table with other columns, or like part \
    of an expanded display. Import each table from a CSV file of its own";

pub(super) struct Delimited<'a> {
    source: Source,
    header: Header,
    header_line: u64,
    left_out: LeftOutLines,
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
    /// Whether the last line had a value that ends in a dot, as one that psql has wrapped does.
    may_be_wrapped: bool,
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
        let head = String::from_utf8_lossy(source.head()).into_owned();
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
            anchors: anchors.to_vec(),
            renames,
            delimiter: found.delimiter,
            backslashes,
            stray_quote: None,
            has_spaced_header,
            has_line_feed: true,
            may_be_wrapped: false,
            rows: 0,
            rows_with_last_value: 0,
            keys: KeyShape::default(),
        })
    }

    pub(super) fn source(&self) -> &Source {
        &self.source
    }

    pub(super) fn header(&self) -> &Header {
        &self.header
    }

    pub(super) fn left_out(&self) -> &LeftOutLines {
        &self.left_out
    }

    /// Checks that the header has each of these columns, and no column twice.
    pub(super) fn require(&self, columns: &[&str]) -> Result<(), String> {
        self.header
            .check(columns, "column")
            .map_err(|message| format!("line {}: {message}", self.header_line))
    }

    /// The next row. An error ends the import.
    pub(super) fn next(&mut self) -> Result<Step, RowProblem> {
        loop {
            let line = self.source.line();
            let problem = |message: &str| RowProblem::new(line, None, message);
            let Some(text) = self.read_line()? else {
                return Ok(Step::End);
            };
            // Each of several joined files may start with a byte-order mark.
            let text = text.trim_start_matches('\u{feff}');
            if self.may_be_wrapped && (text.starts_with('.') || text.contains(" |.")) {
                return Err(problem(
                    "psql has wrapped a value here; export with psql --csv",
                ));
            }
            self.may_be_wrapped = text.trim_end().ends_with('.') || text.contains(".|");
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
        let line = self.source.line();
        let mut bytes = self.source.read_line()?;
        if bytes.is_empty() {
            return Ok(None);
        }
        self.has_line_feed = bytes.pop_if(|byte| *byte == b'\n').is_some();
        utf8(bytes, line).map(Some)
    }

    fn anchor_value<'f>(&self, fields: &'f Fields) -> &'f str {
        fields
            .values
            .get(self.anchor)
            .map_or("", |value| value.trim())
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
        let Some(anchor) = header.position_of_any(&self.anchors) else {
            return false;
        };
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
                return Err(problem(
                    "the row is longer than 1 MiB; a quote may not be closed",
                ));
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
                *value = decode_tab_field(value.trim(), backslashes);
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
            let advice = if self.delimiter == '|' {
                "; export with psql --csv"
            } else {
                ""
            };
            return Ok(Step::Bad(problem(&format!(
                "it has {count} fields, and the header has {width}{advice}"
            ))));
        }
        if let Some(doubt) = self.doubt_about(text, &fields) {
            return Ok(Step::Bad(problem(doubt)));
        }
        self.remember(&fields);
        let may_be_prose = self.may_be_prose(text, &fields);
        Ok(Step::Row(Record {
            line,
            fields: fields.values,
            may_be_prose,
        }))
    }
}
