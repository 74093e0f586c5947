//! Why a key was last refused.

use wardkey_core::Timestamp;
use wardkey_manage::Refusal;

use crate::console::view::{Cell, Table};

/// The table of a key's refusals, if it has any.
pub(super) fn table(refusals: &[Refusal], now: Timestamp) -> Option<Table> {
    let row = |refusal: &Refusal| {
        vec![
            Cell::time(refusal.at, now),
            Cell::text(describe(&refusal.cause)),
            Cell::code(refusal.code),
            Cell::maybe(refusal.service.as_ref(), "None"),
            Cell::maybe(refusal.address, "Unknown"),
        ]
    };
    let columns = [
        "Last seen",
        "Cause",
        "Client was told",
        "Service",
        "Address",
    ];
    let table = Table::new(&columns, refusals.iter().map(row), ("", ""));
    (!refusals.is_empty()).then(|| table.heading("Latest refusals"))
}

fn describe(cause: &str) -> &str {
    match cause {
        "revoked" => "The key is revoked",
        "disabled" => "The key is disabled",
        "expired" => "The key has expired",
        "replaced_by_rotation" => "A rotation has replaced the secret",
        "parent_ended" => "The secret that delegated it has ended",
        "agent_disabled" => "Its agent is disabled or retired",
        "owner_suspended" => "Its owner is suspended",
        "address_not_listed" => "The address is not allowed",
        "no_client_address" => "The server does not know the address",
        "not_an_agent_key" => "Only an agent's key is accepted there",
        "missing_scope" => "The key lacks a scope",
        "service_not_granted" => "The service is not granted",
        "key_rate_limit" => "The key's rate limit is spent",
        "agent_rate_limit" => "Its agent's rate limit is spent",
        "owner_rate_limit" => "Its owner's rate limit is spent",
        "route_rate_limit" => "The route's rate limit is spent",
        "key_quota" => "The key's quota is spent",
        "agent_quota" => "Its agent's quota is spent",
        "owner_quota" => "Its owner's quota is spent",
        "invalid_path" => "The path is ambiguous",
        "unavailable" => "The database or Redis did not answer",
        "application" => "The application refused it",
        other => other,
    }
}
