//! Each system's table, and how its rows become keys.

mod agent_gateway;
mod generic;
mod layout;
mod single_table;
mod unkey;

pub(super) use self::generic::unread_columns;
pub(super) use self::layout::{Layout, Map, Mapped, Setup};
use super::options::System;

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
