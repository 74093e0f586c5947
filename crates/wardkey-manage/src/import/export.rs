//! Finds the tables of an export, which is one file or a folder of files.

use std::path::{Path, PathBuf};

use super::header::normalize;
use super::options::{Import, System};
use super::source::is_standard_input;
use super::table::Table;
use crate::{Error, ErrorKind};

/// What most systems call the table that has owners' emails.
pub(super) const USERS: &[&str] = &["users", "user"];
const EXTENSIONS: [&str; 6] = ["csv", "tsv", "txt", "json", "jsonl", "ndjson"];
const UNREAD_EXTENSIONS: [&str; 8] = [
    "sql", "dump", "sqlite", "db", "xlsx", "xls", "parquet", "html",
];

/// The file or folder that an import reads.
#[derive(Clone, Copy)]
pub(super) struct Export<'a> {
    options: &'a Import,
}

impl<'a> Export<'a> {
    pub(super) fn new(options: &'a Import) -> Self {
        Self { options }
    }

    /// Opens the key table. In a folder, that is the file with one of these `names`.
    pub(super) fn key_table(
        &self,
        names: &[&str],
        anchors: &[&'a str],
    ) -> Result<Table<'a>, Error> {
        let options = self.options;
        if !self.is_folder() {
            return Table::open(&options.path, options, anchors, &options.columns);
        }
        let Some(path) = self.find(names)? else {
            return Err(invalid(format!(
                "{} has no {}.csv; name the key table's file",
                options.path.display(),
                names[0]
            )));
        };
        Table::open(&path, options, anchors, &options.columns)
    }

    /// A companion table, if the import is of a folder that has it.
    pub(super) fn companion(
        &self,
        names: &[&str],
        anchor: &'a str,
    ) -> Result<Option<Table<'a>>, Error> {
        self.find(names)?
            .map(|path| Table::open(&path, self.options, &[anchor], &[]))
            .transpose()
    }

    /// The folder's file with one of these names, after any schema's. The first extension found wins.
    fn find(&self, names: &[&str]) -> Result<Option<PathBuf>, Error> {
        if !self.is_folder() {
            return Ok(None);
        }
        let Ok(entries) = std::fs::read_dir(&self.options.path) else {
            return Ok(None);
        };
        let files: Vec<PathBuf> = entries.flatten().map(|entry| entry.path()).collect();
        // A table in a form that is not read must be refused by name, not taken to be absent. Only
        // emails are lost without the users.
        let unread: &[&str] = if names == USERS {
            &[]
        } else {
            &UNREAD_EXTENSIONS
        };
        for extension in EXTENSIONS.iter().chain(unread) {
            let is_table = |path: &&PathBuf| self.is_named(path, names, extension);
            match files.iter().filter(is_table).collect::<Vec<_>>()[..] {
                [] => {}
                [only] => return Ok(Some(only.clone())),
                [one, other, ..] => {
                    return Err(invalid(format!(
                        "{} and {} could both be the table; keep one",
                        one.display(),
                        other.display()
                    )));
                }
            }
        }
        Ok(None)
    }

    fn is_named(&self, path: &Path, names: &[&str], extension: &str) -> bool {
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        let has_extension = path
            .extension()
            .is_some_and(|found| found.eq_ignore_ascii_case(extension));
        let without_schema = normalize(stem.rsplit('.').next().unwrap_or_default());
        // A generic table may have any name.
        let is_wanted =
            |name: &&str| self.options.system == System::Csv || normalize(name) == without_schema;
        !stem.starts_with('.') && has_extension && names.iter().any(is_wanted)
    }

    fn is_folder(&self) -> bool {
        !is_standard_input(&self.options.path) && self.options.path.is_dir()
    }
}

fn invalid(message: String) -> Error {
    Error::new(ErrorKind::Invalid, message)
}
