//! Each system's table, and how its rows become keys.

mod agent_gateway;
mod better_auth;
mod better_chatbot;
mod drf;
mod generic;
mod koauth;
mod layout;
mod relay;
mod riavzon;
mod sanctum;
mod unkey;

pub(super) use self::generic::unread_columns;
pub(super) use self::layout::{Layout, Mapped, RowMapper, Setup};
use super::options::System;

pub(super) fn layout(system: System) -> Layout {
    match system {
        System::Relay => relay::LAYOUT,
        System::BetterChatbot => better_chatbot::LAYOUT,
        System::AgentGateway => agent_gateway::LAYOUT,
        System::Riavzon => riavzon::LAYOUT,
        System::Koauth => koauth::LAYOUT,
        System::BetterAuth => better_auth::LAYOUT,
        System::Unkey => unkey::LAYOUT,
        System::Drf => drf::LAYOUT,
        System::Sanctum => sanctum::LAYOUT,
        System::Csv => generic::LAYOUT,
    }
}
