//! Each system's table, and how its rows become keys.

mod agent_gateway;
mod generic;
mod single_table;
mod unkey;

pub(super) use self::generic::unread_columns;
use super::draft::Draft;
use super::options::System;
use super::reader::Reader;
use super::row::{Read, Row};
use super::table::Table;
use crate::Error;

pub(super) enum Mapped {
    Key(Box<Draft>),
    LeftOut(&'static str),
}

pub(super) type Map = Box<dyn Fn(&Row<'_>) -> Read<Mapped>>;

pub(super) struct Layout {
    /// What the key table's file may be called.
    pub(super) files: &'static [&'static str],
    /// The columns that must be there. The header is found by the first.
    pub(super) columns: &'static [&'static str],
    /// What the file with owners' emails may be called.
    pub(super) users: &'static [&'static str],
    /// Reads any other companion tables.
    pub(super) prepare: fn(&mut Reader<'_>, &Table<'_>) -> Result<Map, Error>,
}

impl From<Draft> for Mapped {
    fn from(draft: Draft) -> Self {
        Self::Key(Box::new(draft))
    }
}

pub(super) const USERS: &[&str] = &["users", "user"];

pub(super) fn layout(system: System) -> Layout {
    match system {
        System::Relay => single_table::RELAY,
        System::BetterChatbot => single_table::BETTER_CHATBOT,
        System::AgentGateway => agent_gateway::LAYOUT,
        System::Riavzon => single_table::RIAVZON,
        System::Koauth => single_table::KOAUTH,
        System::BetterAuth => single_table::BETTER_AUTH,
        System::Unkey => unkey::LAYOUT,
        System::Drf => single_table::DRF,
        System::Sanctum => single_table::SANCTUM,
        System::Csv => generic::LAYOUT,
    }
}
