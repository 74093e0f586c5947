//! Reads a table as people save it: any common encoding and delimiter, with title and blank rows.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use csv::{ByteRecord, ReaderBuilder};
use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::options::{Import, System};
use super::report::RowProblem;
use super::row::Row;
use super::source::{LineFeeds, peek};
use crate::{Error, ErrorKind};

/// The header must be within this many bytes and lines.
pub(super) const HEAD_BYTES: u64 = 64 * 1024;
const HEAD_LINES: usize = 50;
/// Bounds what an unclosed quote can swallow.
const MAX_ROW_BYTES: u64 = 1024 * 1024;

pub(super) struct Table<'a> {
    pub(super) options: &'a Import,
    name: String,
    reader: csv::Reader<io::Take<Box<dyn Read>>>,
    /// Each column's name as it is compared, and as it is written.
    pub(super) header: Vec<(String, String)>,
    header_line: u64,
    is_tabbed: bool,
    record: ByteRecord,
    /// The size of the file, as UTF-8.
    pub(super) size: u64,
}

/// A column's name without case or separators, so that `userId` is `user_id`.
pub(super) fn plain(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

impl<'a> Table<'a> {
    /// Opens a table, whose header is the first line that has one of the `anchors`.
    pub(super) fn open(
        path: &Path,
        options: &'a Import,
        anchors: &[&str],
        renames: &[(String, String)],
    ) -> Result<Self, Error> {
        let name = path.display().to_string();
        let unreadable = |error: io::Error| {
            Error::new(ErrorKind::Invalid, format!("cannot read {name}: {error}"))
        };
        let file = File::open(path).map_err(unreadable)?;
        let size = file.metadata().map_err(unreadable)?.len();
        Self::read(name, Box::new(file), size, options, anchors, renames)
    }

    pub(super) fn read(
        name: String,
        file: Box<dyn Read>,
        size: u64,
        options: &'a Import,
        anchors: &[&str],
        renames: &[(String, String)],
    ) -> Result<Self, Error> {
        let invalid = |message: &dyn std::fmt::Display| {
            Error::new(ErrorKind::Invalid, format!("{name}: {message}"))
        };
        let (start, file) = peek(file, 4).map_err(|error| invalid(&error))?;
        let encoding = match start[..] {
            [b'P', b'K', 3, 4] | [0xd0, 0xcf, ..] | [0x1f, 0x8b, ..] => {
                return Err(invalid(&"it is a workbook or an archive; save the table as CSV"));
            }
            [0xef, 0xbb, 0xbf, ..] => None,
            [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => Some(UTF_16LE),
            [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => Some(UTF_16BE),
            _ => options.encoding.filter(|it| *it != UTF_8),
        };
        let size =
            if [Some(UTF_16LE), Some(UTF_16BE)].contains(&encoding) { size / 2 } else { size };
        // UTF-8 is passed through, so that a byte which is not is an error and no replacement.
        let text = DecodeReaderBytesBuilder::new()
            .encoding(encoding)
            .bom_override(true)
            .utf8_passthru(true)
            .strip_bom(true)
            .build(file);
        let (head, mut text) = peek(Box::new(LineFeeds { text, after_return: false }), HEAD_BYTES)
            .map_err(|error| invalid(&error))?;

        let mut skipped = 0;
        for (number, line) in
            (1..).zip(head.split_inclusive(|byte| *byte == b'\n').take(HEAD_LINES))
        {
            skipped += line.len() as u64;
            let headers = b"|;\t,".map(|delimiter| (delimiter, header(line, delimiter, renames)));
            let has_anchor = |header: &[(String, String)]| {
                anchors.iter().any(|anchor| header.iter().any(|(name, _)| *name == plain(anchor)))
            };
            let Some((delimiter, header)) = headers
                .into_iter()
                .filter(|(_, header)| has_anchor(header))
                .max_by_key(|(_, header)| header.len())
            else {
                continue;
            };
            io::copy(&mut text.by_ref().take(skipped), &mut io::sink())
                .map_err(|error| invalid(&error))?;
            let is_tabbed =
                delimiter == b'\t' && !has_quoted_breaks(&head[skipped as usize..], header.len());
            // `mysql --batch` quotes nothing, so a quote there must not swallow the tabs after it.
            let reader = ReaderBuilder::new()
                .has_headers(false)
                .flexible(true)
                .delimiter(delimiter)
                .quoting(!is_tabbed)
                .from_reader(text.take(0));
            return Ok(Self {
                options,
                name,
                reader,
                header,
                header_line: number,
                is_tabbed,
                record: ByteRecord::new(),
                size,
            });
        }
        let wanted = anchors.join("` or `");
        Err(invalid(&format_args!(
            "no header row has the column `{wanted}`. Export the table with its header, \
             check --from, or name the column, as in --column {}=HEADER",
            anchors[0]
        )))
    }

    pub(super) fn has(&self, column: &str) -> bool {
        self.position(column).is_some()
    }

    pub(super) fn position(&self, column: &str) -> Option<usize> {
        self.header
            .iter()
            .position(|(name, _)| name.bytes().eq(column.bytes().filter(|byte| *byte != b'_')))
    }

    /// Each entry names a column, or alternatives separated by `|`. One that restricts a key must
    /// be there, or the import would widen access.
    pub(super) fn require(&self, columns: &[&str]) -> Result<(), Error> {
        let is_repeated = |(at, (name, _)): &(usize, &(String, String))| {
            !name.is_empty() && self.header[..*at].iter().any(|it| it.0 == *name)
        };
        if let Some((_, (_, written))) = self.header.iter().enumerate().find(is_repeated) {
            return Err(self.error(format_args!(
                "line {}: the column {written:?} is there twice",
                self.header_line
            )));
        }
        match columns.iter().find(|choices| !choices.split('|').any(|column| self.has(column))) {
            Some(missing) => Err(self.error(format_args!(
                "line {}: the column `{}` is missing; export the whole table",
                self.header_line,
                missing.replace('|', "` or `")
            ))),
            None => Ok(()),
        }
    }

    pub(super) fn bytes_read(&self) -> u64 {
        self.reader.position().byte()
    }

    pub(super) fn error(&self, message: impl std::fmt::Display) -> Error {
        Error::new(ErrorKind::Invalid, format!("{}, {message}", self.name))
    }

    /// The next row that is not blank. The outer error ends the import, and the inner is the row's.
    pub(super) fn next(&mut self) -> Result<Option<Result<Row<'_>, RowProblem>>, Error> {
        loop {
            self.reader.get_mut().set_limit(MAX_ROW_BYTES);
            let more = self
                .reader
                .read_byte_record(&mut self.record)
                .map_err(|error| self.error(error))?;
            // The reader's own start position is before any blank lines, so count back from the
            // end.
            let inside =
                self.record.as_slice().iter().filter(|byte| **byte == b'\n').count() as u64;
            let line = (self.header_line + self.reader.position().line())
                .saturating_sub(1 + inside)
                .max(self.header_line + 1);
            if self.reader.get_ref().limit() == 0 {
                return Err(self.error(format_args!(
                    "line {line}: the row is longer than 1 MiB; a quote may not be closed"
                )));
            }
            if !more {
                return Ok(None);
            }
            if self.record.iter().any(|field| !field.trim_ascii().is_empty()) {
                return self.row(line).map(Some);
            }
        }
    }

    /// Calls `each` on every row of a companion table, where any bad row ends the import.
    pub(super) fn each(
        mut self,
        columns: &[&str],
        mut each: impl FnMut(&Row<'_>) -> Result<(), RowProblem>,
    ) -> Result<(), Error> {
        self.require(columns)?;
        while let Some(row) = self.next()? {
            row.and_then(|row| each(&row)).map_err(|problem| self.error(problem))?;
        }
        Ok(())
    }

    fn row(&self, line: u64) -> Result<Result<Row<'_>, RowProblem>, Error> {
        let not_utf8 = |_| {
            self.error(format_args!(
                "line {line}: the text is not UTF-8. Name its encoding, as in --encoding \
             windows-1252, or save it as UTF-8"
            ))
        };
        let fields: Vec<&str> =
            self.record.iter().map(str::from_utf8).collect::<Result<_, _>>().map_err(not_utf8)?;
        let width = self.header.len();
        if fields.len() < width || fields[width..].iter().any(|extra| !extra.trim().is_empty()) {
            return Ok(Err(RowProblem::new(
                line,
                None,
                format_args!("it has {} fields, and the header has {width}", fields.len()),
            )));
        }
        let is_escaped = self.options.system != System::Csv;
        let fields = fields.into_iter().map(|field| {
            if self.is_tabbed { untab(field.trim(), is_escaped) } else { field.into() }
        });
        Ok(Ok(Row { table: self, line, fields: fields.collect() }))
    }
}

fn header(line: &[u8], delimiter: u8, renames: &[(String, String)]) -> Vec<(String, String)> {
    let mut reader = ReaderBuilder::new().has_headers(false).delimiter(delimiter).from_reader(line);
    let record = reader.byte_records().next().and_then(Result::ok).unwrap_or_default();
    let name = |field: &[u8]| {
        let written = String::from_utf8_lossy(field).trim().to_owned();
        let name = plain(&written);
        match renames.iter().find(|(_, header)| plain(header) == name) {
            Some((ours, _)) => (plain(ours), written),
            // Another column has been given this one's name.
            None if renames.iter().any(|(ours, _)| plain(ours) == name) => (String::new(), written),
            None => (name, written),
        }
    };
    let mut header: Vec<(String, String)> = record.iter().map(name).collect();
    while header.pop_if(|(_, written)| written.is_empty()).is_some() {}
    header
}

/// Whether tab-separated rows come out whole only if a quote can hold tabs and line breaks, as it
/// can in a spreadsheet's file.
fn has_quoted_breaks(rows: &[u8], width: usize) -> bool {
    let fit = |quoting: bool| {
        let reader = ReaderBuilder::new()
            .has_headers(false)
            .flexible(true)
            .delimiter(b'\t')
            .quoting(quoting)
            .from_reader(rows);
        let (whole, broken): (Vec<_>, Vec<_>) =
            reader.into_byte_records().flatten().partition(|row| row.len() == width);
        (whole.len(), std::cmp::Reverse(broken.len()))
    };
    fit(true) > fit(false)
}

/// A field between tabs: in quotes as spreadsheets write it, or escaped as `mysql --batch` does.
fn untab(field: &str, is_escaped: bool) -> std::borrow::Cow<'_, str> {
    let inner = field.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    if let Some(inner) = inner.filter(|inner| !inner.replace("\"\"", "").contains('"')) {
        return inner.replace("\"\"", "\"").into();
    }
    let unescape = || {
        let (mut text, mut chars) = (String::new(), field.chars());
        while let Some(c) = chars.next() {
            text.push(match (c, (c == '\\').then(|| chars.next())) {
                (_, Some(Some('\\'))) | (_, None) => c,
                (_, Some(Some('t'))) => '\t',
                (_, Some(Some('n'))) => '\n',
                _ => return None,
            });
        }
        Some(text)
    };
    (is_escaped && field.contains('\\')).then(unescape).flatten().map_or(field.into(), Into::into)
}
