//! Turns an export's rows into batches of keys. It blocks, on a thread of its own.

use std::collections::HashMap;

use tokio::sync::mpsc::Sender;
use wardkey_core::store::{ImportedKey, ServiceRow};
use wardkey_core::{KeyFormat, KeyId, OwnerId, ServiceName, Timestamp};

use super::draft::{ANY_LENGTH, Draft, NewIds};
use super::export::Export;
use super::options::{Import, System};
use super::report::{ImportReport, RowNote};
use super::row::{Row, RowResult};
use super::secrets::Secrets;

use super::systems::{self, Mapped, RowMapper, Setup};
use super::table::Table;
use crate::{Error, ErrorKind, input};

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

/// What is known once every row has been read. The keys themselves are sent in batches.
#[derive(Default)]
pub(super) struct Summary {
    pub(super) report: ImportReport,
    pub(super) new_services: Vec<ServiceRow>,
    pub(super) formats: Vec<KeyFormat>,
}

pub(super) struct Reader<'a> {
    options: &'a Import,
    export: Export<'a>,
    now: Timestamp,
    stored_services: HashMap<ServiceName, ServiceRow>,
    summary: Summary,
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
            export: Export::new(options),
            now,
            stored_services,
            summary: Summary::default(),
            batch: Batch::default(),
            sender,
        }
    }

    pub(super) fn run(mut self) -> Result<Summary, Error> {
        let layout = systems::layout(self.options.system);
        let anchors: Vec<&str> = layout.columns[0].split('|').collect();
        let mut table = self.export.key_table(layout.files, &anchors)?;
        if !table.is_json() {
            table.check_renames()?;
        }
        table.require(layout.columns)?;
        let mut setup = Setup {
            options: self.options,
            export: self.export,
            now: self.now,
            stored_services: &self.stored_services,
            new_services: &mut self.summary.new_services,
            report: &mut self.summary.report,
        };
        let map = (layout.prepare)(&mut setup, &table)?;

        self.read_keys(&mut table, &map)?;
        // In JSON, a field may first appear in the last object.
        if table.is_json() && table.header().width() > 0 {
            table.check_renames()?;
        }
        table.report_to(&mut self.summary.report);
        if self.options.system == System::Csv
            && let Some(reason) = systems::unread_columns(table.header())
        {
            self.summary
                .report
                .warnings
                .insert(0, RowNote { rows: 0, reason });
        }
        self.read_emails(layout.users)?;
        self.send()?;
        let size = table.source().size();
        (self.options.progress)(size, size);
        Ok(self.summary)
    }

    fn read_keys(&mut self, table: &mut Table<'_>, map: &RowMapper) -> Result<(), Error> {
        let mut batch_id = KeyId::generate()?;
        while let Some(row) = table.next()? {
            self.summary.report.rows += 1;
            match row.and_then(|row| Ok((map(&row)?, row))) {
                Err(problem) => self.summary.report.reject(problem),
                Ok((Mapped::LeftOut(reason), _)) => self.summary.report.leave_out(reason),
                Ok((Mapped::Key(draft), row)) => {
                    if let Err(problem) = self.add_key(*draft, &row, NewIds::near(&batch_id)?) {
                        self.summary.report.reject(problem);
                    }
                }
            }
            if self.batch.keys.len() >= BATCH_ROWS {
                self.send()?;
                batch_id = KeyId::generate()?;
                let source = table.source();
                (self.options.progress)(source.bytes_read().min(source.size()), source.size());
            }
        }
        Ok(())
    }

    fn add_key(&mut self, mut draft: Draft, row: &Row<'_>, ids: NewIds) -> RowResult<()> {
        draft.hide_secrets(row)?;
        let mut warnings = std::mem::take(&mut draft.warnings);
        let format = draft.take_format();
        let email = draft.email.take();
        let imported = draft.finish(row, ids, self.now)?;
        let allowed_ips = imported.key.settings.allowed_ips.as_ref();
        if allowed_ips.is_some_and(Vec::is_empty) {
            warnings.push(EMPTY_IP_LIST);
        }
        warnings.sort_unstable();
        warnings.dedup();
        for warning in warnings {
            self.summary.report.warn_of_row(warning);
        }
        if let Some(format) = format {
            self.register(format);
        }
        if let Some(email) = email {
            self.add_email(imported.key.owner.clone(), &email);
        }
        self.batch.keys.push(imported);
        Ok(())
    }

    fn read_emails(&mut self, names: &[&str]) -> Result<(), Error> {
        let Some(mut users) = self.export.companion(names, "email")? else {
            return Ok(());
        };
        let mut sent = Ok(());
        users.for_each_row(&["id", "email"], |row| {
            if let Some(owner) = row.owner("id")?
                && let Some(email) = row.text("email")
            {
                self.add_email(owner, email);
            }
            if self.batch.emails.len() >= BATCH_ROWS {
                sent = self.send();
            }
            Ok(())
        })?;
        users.report_to(&mut self.summary.report);
        sent
    }

    fn add_email(&mut self, owner: OwnerId, email: &str) {
        let report = &mut self.summary.report;
        if Secrets::default().are_in(email) {
            report.warn_of_row("an email was dropped, as it holds a secret key");
        } else if let Ok(email) = input::email(email) {
            self.batch.emails.push((owner, email));
        } else {
            report.warn_of_row("an email was dropped, as it is not valid");
        }
    }

    fn register(&mut self, format: KeyFormat) {
        let formats = &mut self.summary.formats;
        let catch_all = KeyFormat::new("", ANY_LENGTH).with_old_hashes(format.has_old_hashes());
        if formats.contains(&format) || formats.contains(&catch_all) {
            return;
        }
        if formats.len() < MAX_FORMATS {
            formats.push(format);
        } else {
            formats.push(catch_all);
        }
    }

    fn send(&mut self) -> Result<(), Error> {
        self.sender
            .blocking_send(std::mem::take(&mut self.batch))
            .map_err(|_| Error::new(ErrorKind::Invalid, "the import was stopped"))
    }
}
