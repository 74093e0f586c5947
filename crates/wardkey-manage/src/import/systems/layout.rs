//! What a system's mapping provides to the importer, and what it is given.

use std::collections::HashMap;

use wardkey_core::store::ServiceRow;
use wardkey_core::{ServiceName, Timestamp};

use crate::Error;
use crate::import::draft::Draft;
use crate::import::export::Export;
use crate::import::options::Import;
use crate::import::report::ImportReport;
use crate::import::row::{Row, RowResult};
use crate::import::table::Table;

pub(in crate::import) struct Layout {
    /// What the key table's file may be called.
    pub(in crate::import) files: &'static [&'static str],
    /// The columns that must be there. The header is found by the first.
    pub(in crate::import) columns: &'static [&'static str],
    /// What the file with owners' emails may be called.
    pub(in crate::import) users: &'static [&'static str],
    /// Reads any other companion tables.
    pub(in crate::import) prepare: fn(&mut Setup<'_>, &Table<'_>) -> Result<RowMapper, Error>,
}

/// What a mapping may read and add to before the key table's first row.
pub(in crate::import) struct Setup<'a> {
    pub(in crate::import) options: &'a Import,
    pub(in crate::import) export: Export<'a>,
    pub(in crate::import) now: Timestamp,
    pub(in crate::import) stored_services: &'a HashMap<ServiceName, ServiceRow>,
    /// The services that the import will add.
    pub(in crate::import) new_services: &'a mut Vec<ServiceRow>,
    pub(in crate::import) report: &'a mut ImportReport,
}

pub(in crate::import) type RowMapper = Box<dyn Fn(&Row<'_>) -> RowResult<Mapped>>;

pub(in crate::import) enum Mapped {
    Key(Box<Draft>),
    LeftOut(&'static str),
}

impl From<Draft> for Mapped {
    fn from(draft: Draft) -> Self {
        Self::Key(Box::new(draft))
    }
}
