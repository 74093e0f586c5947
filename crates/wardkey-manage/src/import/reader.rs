//! Finds an import's files, and turns their rows into batches. It blocks, on a thread of its own.

use std::collections::HashMap;
use std::path::PathBuf;

use tokio::sync::mpsc::Sender;
use wardkey_core::store::{ImportedKey, ServiceRow};
use wardkey_core::{KeyFormat, KeyId, OwnerId, ServiceName, Timestamp};

use super::draft::{ANY_LENGTH, Draft, Ids};
use super::header::plain;
use super::options::{Import, System};
use super::report::{ImportReport, RowNote};
use super::row::{Read, Row};
use super::secrets::Secrets;
use super::source::is_standard_input;
use super::systems::{self, Mapped};
use super::table::Table;
use crate::{Error, ErrorKind, input};

const EXTENSIONS: [&str; 6] = ["csv", "tsv", "txt", "json", "jsonl", "ndjson"];
const UNREAD_EXTENSIONS: [&str; 8] = [
    "sql", "dump", "sqlite", "db", "xlsx", "xls", "parquet", "html",
];
const BATCH_ROWS: usize = 1000;
/// With more formats than this, one that fits anything takes their place.
const MAX_FORMATS: usize = 64;
const EMPTY_IP_LIST: &str = "the IP list is empty, so the key works from no address; to allow \
    every address, leave the value out";

#[derive(Default)]
pub(super) struct Batch {
    pub(super) keys: Vec<ImportedKey>,
    pub(super) emails: Vec<(OwnerId, String)>,
}

pub(super) struct Reader<'a> {
    pub(super) options: &'a Import,
    pub(super) now: Timestamp,
    pub(super) report: ImportReport,
    pub(super) stored_services: HashMap<ServiceName, ServiceRow>,
    pub(super) new_services: Vec<ServiceRow>,
    formats: Vec<KeyFormat>,
    batch: Batch,
    sender: Sender<Batch>,
}

impl<'a> Reader<'a> {
    pub(super) fn new(
        options: &'a Import,
        stored_services: HashMap<ServiceName, ServiceRow>,
        now: Timestamp,
        sender: Sender<Batch>,
    ) -> Self {
        Self {
            options,
            now,
            report: ImportReport::default(),
            stored_services,
            new_services: Vec::new(),
            formats: Vec::new(),
            batch: Batch::default(),
            sender,
        }
    }

    pub(super) fn run(mut self) -> Result<(ImportReport, Vec<ServiceRow>, Vec<KeyFormat>), Error> {
        let (options, layout) = (self.options, systems::layout(self.options.system));
        let path = match self.is_folder() {
            true => self.find(layout.files)?.ok_or_else(|| {
                invalid(format!(
                    "{} has no {}.csv; name the key table's file",
                    options.path.display(),
                    layout.files[0]
                ))
            })?,
            false => options.path.clone(),
        };
        let anchors: Vec<&str> = layout.columns[0].split('|').collect();
        let mut table = Table::open(&path, options, &anchors, &options.columns)?;
        if !table.is_json() {
            table.check_renames()?;
        }
        table.require(layout.columns)?;
        let map = (layout.prepare)(&mut self, &table)?;

        let mut near = KeyId::generate()?;
        while let Some(row) = table.next()? {
            self.report.rows += 1;
            match row.and_then(|row| Ok((map(&row)?, row))) {
                Err(problem) => self.report.reject(problem),
                Ok((Mapped::LeftOut(reason), _)) => self.report.leave_out(reason),
                Ok((Mapped::Key(draft), row)) => {
                    if let Err(problem) = self.add_key(*draft, &row, Ids::near(&near)?) {
                        self.report.reject(problem);
                    }
                }
            }
            if self.batch.keys.len() >= BATCH_ROWS {
                self.send()?;
                near = KeyId::generate()?;
                let source = table.source();
                (options.progress)(source.bytes_read.min(source.size), source.size);
            }
        }
        // In JSON, a field may first appear in the last object.
        if table.is_json() && table.header().width() > 0 {
            table.check_renames()?;
        }
        table.report_to(&mut self.report);
        if options.system == System::Csv
            && let Some(reason) = systems::unread_columns(table.header())
        {
            self.report.warnings.insert(0, RowNote { rows: 0, reason });
        }
        self.read_emails(layout.users)?;
        self.send()?;
        (options.progress)(table.source().size, table.source().size);
        Ok((self.report, self.new_services, self.formats))
    }

    fn add_key(&mut self, mut draft: Draft, row: &Row<'_>, ids: Ids) -> Read<()> {
        draft.hide_secrets(row)?;
        let mut warnings = std::mem::take(&mut draft.warnings);
        let format = draft.take_format();
        let email = draft.email.take();
        let key = draft.finish(row, ids, self.now)?;
        if key
            .key
            .settings
            .allowed_ips
            .as_ref()
            .is_some_and(Vec::is_empty)
        {
            warnings.push(EMPTY_IP_LIST);
        }
        warnings.sort_unstable();
        warnings.dedup();
        for warning in warnings {
            self.report.warn(1, warning);
        }
        self.register(format);
        self.add_email(key.key.owner.clone(), email.as_deref());
        self.batch.keys.push(key);
        Ok(())
    }

    fn is_folder(&self) -> bool {
        !is_standard_input(&self.options.path) && self.options.path.is_dir()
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
        let unread: &[&str] = if names == systems::USERS {
            &[]
        } else {
            &UNREAD_EXTENSIONS
        };
        for extension in EXTENSIONS.iter().chain(unread) {
            let is_named = |path: &&PathBuf| {
                let stem = path.file_stem().unwrap_or_default().to_string_lossy();
                let is_wanted = |name: &&str| {
                    self.options.system == System::Csv
                        || plain(stem.rsplit('.').next().unwrap_or_default()) == plain(name)
                };
                !stem.starts_with('.')
                    && path
                        .extension()
                        .is_some_and(|it| it.eq_ignore_ascii_case(extension))
                    && names.iter().any(is_wanted)
            };
            match files.iter().filter(is_named).collect::<Vec<_>>()[..] {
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

    fn read_emails(&mut self, names: &[&str]) -> Result<(), Error> {
        let Some(mut users) = self.companion(names, "email")? else {
            return Ok(());
        };
        let mut sent = Ok(());
        users.each(&["id", "email"], |row| {
            if let Some(owner) = row.owner("id")? {
                self.add_email(owner, row.text("email"));
            }
            if self.batch.emails.len() >= BATCH_ROWS {
                sent = self.send();
            }
            Ok(())
        })?;
        users.report_to(&mut self.report);
        sent
    }

    fn add_email(&mut self, owner: OwnerId, email: Option<&str>) {
        if email.is_some_and(|email| Secrets::default().are_in(email)) {
            return self
                .report
                .warn(1, "an email was dropped, as it holds a secret key");
        }
        match email.map(input::email) {
            Some(Ok(email)) => self.batch.emails.push((owner, email)),
            Some(Err(_)) => self
                .report
                .warn(1, "an email was dropped, as it is not valid"),
            None => {}
        }
    }

    fn register(&mut self, format: Option<KeyFormat>) {
        let Some(format) = format.filter(|format| !self.formats.contains(format)) else {
            return;
        };
        let anything = KeyFormat::new("", ANY_LENGTH).with_old_hashes(format.has_old_hashes());
        if !self.formats.contains(&anything) {
            self.formats.push(if self.formats.len() < MAX_FORMATS {
                format
            } else {
                anything
            });
        }
    }

    fn send(&mut self) -> Result<(), Error> {
        self.sender
            .blocking_send(std::mem::take(&mut self.batch))
            .map_err(|_| invalid("the import was stopped".into()))
    }
}

fn invalid(message: String) -> Error {
    Error::new(ErrorKind::Invalid, message)
}
