//! One table of an export, in whichever format it was saved.

use std::fmt::Display;
use std::path::Path;

use super::delimited::Delimited;
use super::header::{Header, normalize};
use super::json::{Json, is_json};
use super::options::Import;
use super::record::Step;
use super::report::{ImportReport, RowNote, RowProblem};
use super::row::Row;
use super::source::{Source, is_standard_input};
use crate::{Error, ErrorKind};

pub(super) struct Table<'a> {
    options: &'a Import,
    name: String,
    rows: Rows<'a>,
}

enum Rows<'a> {
    Delimited(Delimited<'a>),
    Json(Json<'a>),
}

impl<'a> Table<'a> {
    /// Opens a table. The `anchors` are the columns by which its header is recognised: the table
    /// has at least one of them.
    pub(super) fn open(
        path: &Path,
        options: &'a Import,
        anchors: &[&'a str],
        renames: &'a [(String, String)],
    ) -> Result<Self, Error> {
        let name = if is_standard_input(path) {
            "standard input".to_owned()
        } else {
            path.display().to_string()
        };
        let invalid = |message: String| Error::new(ErrorKind::Invalid, message);
        let source = Source::open(path, options.encoding)
            .map_err(|error| invalid(format!("cannot read {name}: {error}")))?;
        let rows = if is_json(source.head()) {
            Rows::Json(Json::new(source, anchors, renames))
        } else {
            let rows = Delimited::open(source, options.system, anchors, renames);
            Rows::Delimited(rows.map_err(|message| invalid(format!("{name}: {message}")))?)
        };
        Ok(Self {
            options,
            name,
            rows,
        })
    }

    /// The table's columns. Those of JSON are known only as far as its rows have been read.
    pub(super) fn header(&self) -> &Header {
        match &self.rows {
            Rows::Delimited(rows) => rows.header(),
            Rows::Json(rows) => rows.all_fields(),
        }
    }

    pub(super) fn is_json(&self) -> bool {
        matches!(self.rows, Rows::Json(_))
    }

    pub(super) fn source(&self) -> &Source {
        match &self.rows {
            Rows::Delimited(rows) => rows.source(),
            Rows::Json(rows) => rows.source(),
        }
    }

    /// Checks that the table has these columns. Each entry names a column, or alternatives
    /// separated by `|`. One that restricts a key must be there, or the import would widen access.
    pub(super) fn require(&mut self, columns: &[&'a str]) -> Result<(), Error> {
        match &mut self.rows {
            Rows::Delimited(rows) => rows.require(columns).map_err(|message| self.error(message)),
            Rows::Json(rows) => {
                rows.require(columns);
                Ok(())
            }
        }
    }

    /// Checks that each column which `--column` names is there.
    pub(super) fn check_renames(&self) -> Result<(), Error> {
        for (_, theirs) in &self.options.columns {
            let mut columns = self.header().columns.iter();
            if !columns.any(|column| normalize(&column.written) == normalize(theirs)) {
                return Err(self.error(format_args!(
                    "--column names {theirs:?}, which is not in the header"
                )));
            }
        }
        Ok(())
    }

    pub(super) fn error(&self, message: impl Display) -> Error {
        Error::new(ErrorKind::Invalid, format!("{}, {message}", self.name))
    }

    /// The next row. The outer error ends the import, and the inner is the row's.
    pub(super) fn next(&mut self) -> Result<Option<Result<Row<'_>, RowProblem>>, Error> {
        let step = match &mut self.rows {
            Rows::Delimited(rows) => rows.next(),
            Rows::Json(rows) => rows.next(),
        };
        match step.map_err(|problem| self.error(problem))? {
            Step::Row(record) => Ok(Some(Ok(Row::new(record, self.row_header(), self.options)))),
            Step::Bad(problem) => Ok(Some(Err(problem))),
            Step::End => Ok(None),
        }
    }

    /// The columns of the row that was read last. In JSON, each object has its own.
    fn row_header(&self) -> &Header {
        match &self.rows {
            Rows::Delimited(rows) => rows.header(),
            Rows::Json(rows) => rows.row_header(),
        }
    }

    /// Calls `visit` on every row of a companion table, where any bad row ends the import.
    pub(super) fn for_each_row(
        &mut self,
        columns: &[&'a str],
        mut visit: impl FnMut(&Row<'_>) -> Result<(), RowProblem>,
    ) -> Result<(), Error> {
        self.require(columns)?;
        while let Some(row) = self.next()? {
            row.and_then(|row| visit(&row))
                .map_err(|problem| self.error(problem))?;
        }
        Ok(())
    }

    /// Adds what was noticed about the file, once all of it is read.
    pub(super) fn report_to(&self, report: &mut ImportReport) {
        let file = Path::new(&self.name)
            .file_name()
            .unwrap_or_default()
            .to_string_lossy();
        match &self.rows {
            Rows::Json(rows) => {
                if rows.has_more_pages() {
                    report.warn(&format!(
                        "{file} names a next page; check that you have them all"
                    ));
                }
            }
            Rows::Delimited(rows) => {
                let lines = rows.left_out();
                if lines.count > 0 {
                    report.left_out.push(RowNote {
                        rows: lines.count,
                        reason: format!("it is not a row of the table ({file}, {lines})"),
                    });
                }
            }
        }
    }
}
