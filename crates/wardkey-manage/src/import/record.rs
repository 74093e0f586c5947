//! What the readers of all formats yield.

use super::report::RowProblem;

/// A row's values, in the order of its header.
pub(super) struct Record {
    pub(super) line: u64,
    pub(super) fields: Vec<String>,
    /// Whether the line could as well be a sentence, so that a key with spaces is in doubt.
    pub(super) may_be_prose: bool,
}

/// What a format's reader finds next.
pub(super) enum Step {
    Row(Record),
    Bad(RowProblem),
    End,
}
