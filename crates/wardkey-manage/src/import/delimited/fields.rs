//! Splits a row into its fields.
//!
//! The `csv` crate accepts any quoting and cannot say that a quote was never closed, which is how
//! one row's secret ends up in another's name. So the rows are split here.

use csv::ReaderBuilder;

pub(super) const DELIMITERS: [char; 4] = ['|', ';', '\t', ','];

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// In a field that has had nothing but spaces.
    Start,
    Unquoted,
    Quoted,
    /// Just after a quote in a quoted field, which either closes it or is doubled.
    AfterQuote,
    /// In the spaces after a closing quote.
    Closed,
}

/// One row, which is fed line by line.
pub(super) struct Fields {
    delimiter: char,
    state: State,
    pub(super) values: Vec<String>,
    /// Whether text follows a closing quote.
    pub(super) is_broken: bool,
}

impl Fields {
    pub(super) fn quoted(line: &str, delimiter: char) -> Self {
        let values = vec![String::new()];
        let mut fields = Self {
            delimiter,
            state: State::Start,
            values,
            is_broken: false,
        };
        fields.feed(line);
        fields
    }

    /// A row in which a quote is a character like any other.
    pub(super) fn unquoted(line: &str, delimiter: char) -> Self {
        let values = line.split(delimiter).map(Into::into).collect();
        Self {
            delimiter,
            state: State::Unquoted,
            values,
            is_broken: false,
        }
    }

    /// Whether the row goes on in the next line, inside a quoted value.
    pub(super) fn is_open(&self) -> bool {
        self.state == State::Quoted
    }

    pub(super) fn continue_with(&mut self, line: &str) {
        self.feed("\n");
        self.feed(line);
    }

    pub(super) fn count_filled(&self) -> usize {
        self.values
            .iter()
            .filter(|value| !value.trim().is_empty())
            .count()
    }

    /// Whether there are `width` fields, and any after those are blank.
    pub(super) fn fits(&self, width: usize) -> bool {
        self.values
            .get(width..)
            .is_some_and(|extra| extra.iter().all(|value| value.trim().is_empty()))
    }

    fn feed(&mut self, text: &str) {
        let mut value = self.values.pop().unwrap_or_default();
        for character in text.chars() {
            self.state = match (self.state, character) {
                (State::Quoted, '"') => State::AfterQuote,
                (State::Quoted, _) | (State::AfterQuote, '"') => {
                    value.push(character);
                    State::Quoted
                }
                _ if character == self.delimiter => {
                    self.values.push(std::mem::take(&mut value));
                    State::Start
                }
                (State::Start, '"') => State::Quoted,
                (State::Start, _) if character.is_whitespace() => State::Start,
                (State::AfterQuote | State::Closed, _) if character.is_whitespace() => {
                    State::Closed
                }
                (state, _) => {
                    self.is_broken |= matches!(state, State::AfterQuote | State::Closed);
                    value.push(character);
                    State::Unquoted
                }
            };
        }
        self.values.push(value);
    }
}

/// Whether tab-separated rows come out whole only if a quote can hold tabs and line breaks, as it
/// can in a spreadsheet's file.
pub(super) fn has_quoted_breaks(rows: &[u8], width: usize) -> bool {
    let fit = |quoting: bool| {
        let reader = ReaderBuilder::new()
            .has_headers(false)
            .flexible(true)
            .delimiter(b'\t')
            .quoting(quoting)
            .from_reader(rows);
        let (whole, broken): (Vec<_>, Vec<_>) = reader
            .into_byte_records()
            .flatten()
            .partition(|row| row.len() == width);
        (whole.len(), std::cmp::Reverse(broken.len()))
    };
    fit(true) > fit(false)
}

/// What a backslash means in a tab-separated file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Backslashes {
    /// A backslash starts an escape, as `mysql --batch` and PostgreSQL's `COPY` write them.
    Escape,
    /// A backslash stands for itself, as in a spreadsheet's file.
    Literal,
    /// The file does not show what a backslash means. `\\` is then an escape, and the `\t` of
    /// `CORP\tom` is not.
    Unknown,
}

impl Backslashes {
    pub(super) fn detect(rows: &str) -> Self {
        let fields = || rows.split(['\t', '\n']);
        if fields().any(|field| field != "\\N" && field != "\\." && unescape(field).is_none()) {
            Self::Literal
        } else if fields().any(|field| field.contains("\\\\") || ["NULL", "\\N"].contains(&field)) {
            Self::Escape
        } else {
            Self::Unknown
        }
    }
}

/// A field between tabs: in quotes as spreadsheets write it, or escaped as `mysql --batch` does.
pub(super) fn decode_tab_field(field: &str, backslashes: Backslashes) -> String {
    let inner = field
        .strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'));
    if let Some(inner) = inner.filter(|inner| !inner.replace("\"\"", "").contains('"')) {
        return inner.replace("\"\"", "\"");
    }
    let is_escaped = match backslashes {
        Backslashes::Escape => field.contains('\\'),
        Backslashes::Literal => false,
        Backslashes::Unknown => field.contains("\\\\"),
    };
    if is_escaped && let Some(text) = unescape(field) {
        return text;
    }
    field.to_owned()
}

/// The field with its escapes undone, or `None` if a backslash starts no escape.
fn unescape(field: &str) -> Option<String> {
    let mut text = String::new();
    let mut characters = field.chars();
    while let Some(character) = characters.next() {
        if character != '\\' {
            text.push(character);
            continue;
        }
        text.push(match characters.next()? {
            '\\' => '\\',
            't' => '\t',
            'n' => '\n',
            'r' => '\r',
            _ => return None,
        });
    }
    Some(text)
}
