use std::fmt;

use serde::Serialize;
use wardkey_core::redact;

use crate::{Error, ErrorKind, Propagation};

const MAX_LINES_LISTED: usize = 20;
const MAX_PROBLEMS: usize = 100;
const MAX_PROBLEMS_IN_ERROR: usize = 10;

/// What an import did, or in a dry run would do.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct ImportReport {
    /// How many rows the key table has.
    pub rows: u64,
    /// How many keys are new, in whatever state.
    pub added: u64,
    /// How many rows have a key that was imported before.
    pub existing: u64,
    /// How many keys from an earlier import are now revoked or disabled.
    pub revoked: u64,
    /// How many services are new.
    pub services: u64,
    /// Rows that are left out by design, and lines that are not rows.
    pub left_out: Vec<RowNote>,
    /// How many bad rows were skipped.
    pub invalid: u64,
    /// The problems of the first 100 bad rows.
    pub problems: Vec<RowProblem>,
    /// Warnings about what could not be imported exactly as it was.
    pub warnings: Vec<RowNote>,
    /// Whether the import was a dry run, which writes nothing.
    pub dry_run: bool,
    /// How far the import has spread; `None` in a dry run.
    pub propagation: Option<Propagation>,
}

/// A warning, or a reason for leaving rows out, with the number of rows that it is about.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct RowNote {
    /// How many rows the note is about; 0 if it is about the import as a whole.
    pub rows: u64,
    /// The text of the note.
    pub reason: String,
}

/// Why a row cannot be imported.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct RowProblem {
    /// The row's line in the file, from 1.
    pub line: u64,
    /// The column at fault, if one is.
    pub column: Option<String>,
    /// What is wrong with the row.
    pub message: String,
}

impl RowProblem {
    /// A value in the wrong column may be a key of any length, so the message shows no value.
    pub(super) fn new(line: u64, column: Option<&str>, message: impl fmt::Display) -> Self {
        let message = message.to_string();
        let message = redact(&without_value(&message).unwrap_or(message));
        Self {
            line,
            column: column.map(Into::into),
            message,
        }
    }
}

impl fmt::Display for RowProblem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}", self.line)?;
        if let Some(column) = &self.column {
            write!(f, ", column {column:?}")?;
        }
        write!(f, ": {}", self.message)
    }
}

/// The lines of a file that are not rows.
#[derive(Default)]
pub(super) struct LeftOutLines {
    pub(super) count: u64,
    first: Vec<u64>,
}

impl LeftOutLines {
    pub(super) fn add(&mut self, line: u64) {
        self.count += 1;
        if self.first.len() < MAX_LINES_LISTED {
            self.first.push(line);
        }
    }
}

impl fmt::Display for LeftOutLines {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines: Vec<String> = self.first.iter().map(u64::to_string).collect();
        let noun = if self.count == 1 { "line" } else { "lines" };
        let more = if self.count > lines.len() as u64 {
            " and more"
        } else {
            ""
        };
        write!(f, "{noun} {}{more}", lines.join(", "))
    }
}

impl ImportReport {
    pub(super) fn reject(&mut self, problem: RowProblem) {
        self.invalid += 1;
        if self.problems.len() < MAX_PROBLEMS {
            self.problems.push(problem);
        }
    }

    /// Counts one more row that `reason` is true of.
    pub(super) fn warn_of_row(&mut self, reason: &str) {
        count(&mut self.warnings, 1, reason);
    }

    /// Adds a warning about the import as a whole.
    pub(super) fn warn(&mut self, reason: &str) {
        count(&mut self.warnings, 0, reason);
    }

    pub(super) fn leave_out(&mut self, reason: &str) {
        count(&mut self.left_out, 1, reason);
    }

    pub(super) fn refusal(&self) -> Error {
        let lines: String = self
            .problems
            .iter()
            .take(MAX_PROBLEMS_IN_ERROR)
            .map(|problem| format!("\n  {problem}"))
            .collect();
        let Self { invalid, rows, .. } = self;
        let advice = "Nothing was imported. Correct them, or leave them out with --skip-invalid";
        Error::new(
            ErrorKind::Invalid,
            format!("{invalid} of {rows} rows cannot be imported:{lines}\n{advice}"),
        )
    }
}

/// The message of an `InvalidValue`, which is `invalid WHAT "VALUE": RULE`, without its value.
fn without_value(message: &str) -> Option<String> {
    let (what, quoted) = message.strip_prefix("invalid ")?.split_once(" \"")?;
    if what.contains(':') {
        return None;
    }
    let mut characters = quoted.chars();
    loop {
        match characters.next()? {
            '"' => return Some(format!("invalid {what}{}", characters.as_str())),
            '\\' => {
                characters.next();
            }
            _ => {}
        }
    }
}

fn count(notes: &mut Vec<RowNote>, rows: u64, reason: &str) {
    match notes.iter_mut().find(|note| note.reason == reason) {
        Some(note) => note.rows += rows,
        None => notes.push(RowNote {
            rows,
            reason: reason.into(),
        }),
    }
}
