//! The audit trail.

use wardkey_manage::{AuditEntry, AuditFilter};

use super::names::{Kind, Names};
use super::owner_links::owner_cell;
use crate::console::browser::{EarlyResponse, Reply};
use crate::console::form::{Field, Form};
use crate::console::view::{Cell, PAGING_LABELS, Page, Table};
use crate::console::visit::Visit;

pub(in crate::console) async fn list(visit: Visit) -> Reply {
    visit.require_operator()?;
    let mut filter = AuditFilter::default();
    if let Some(owner) = visit.query().non_empty("owner") {
        filter = filter.owner(owner);
    }
    if let Some(target) = visit.query().non_empty("target") {
        filter = filter.target(target);
    }
    if let Some(action) = visit.query().non_empty("action") {
        filter = filter.action(action);
    }
    let entries = visit.or_error_page(visit.manager().audit(filter, visit.paging(25)).await)?;
    let fields = [
        Field::text("owner", "Owner"),
        Field::text("target", "Key, agent or service"),
        Field::text("action", "Action"),
    ];
    let table = table(&visit, &entries.items, DetailColumn::Shown)
        .await?
        .links(visit.paging_links("cursor", entries.next_cursor, PAGING_LABELS));
    visit.show(
        Page::new("Audit trail")
            .with(Form::filter(visit.query(), "Filter", fields))
            .with(table),
    )
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum DetailColumn {
    Shown,
    Hidden,
}

/// The key or the agent that an entry is about, if it is about one.
fn target_of(entry: &AuditEntry) -> Option<(Kind, &str)> {
    let kind = match entry.action.split('.').next() {
        Some("key") => Kind::Key,
        Some("agent") => Kind::Agent,
        _ => return None,
    };
    Some((kind, entry.target.as_deref()?))
}

pub(super) async fn table(
    visit: &Visit,
    entries: &[AuditEntry],
    detail_column: DetailColumn,
) -> Result<Table, EarlyResponse> {
    let actors = entries.iter().map(|entry| (Kind::Key, &*entry.actor));
    let ids = entries.iter().filter_map(target_of).chain(actors);
    let names = Names::read(visit, ids.collect()).await?;
    let with_detail = detail_column == DetailColumn::Shown;
    let row = |entry: &AuditEntry| {
        let target = match target_of(entry) {
            Some((kind, id)) => names.cell(visit, kind, id),
            None => Cell::maybe(entry.target.as_ref(), "–"),
        };
        let actor = match (&entry.actor_owner, names.get(Kind::Key, &entry.actor)) {
            (Some(owner), Some(key)) => format!("{owner} (key {key})"),
            (Some(owner), None) if entry.actor == "user" => owner.into(),
            (Some(owner), None) => format!("{owner} ({})", entry.actor),
            (None, _) => entry.actor.clone(),
        };
        let from = entry
            .address
            .map(|address| format!(" from {address}"))
            .unwrap_or_default();
        let owner = entry
            .owner
            .as_ref()
            .map_or(Cell::Faint { text: "–" }, |owner| {
                owner_cell(visit, owner)
            });
        let mut cells = vec![
            Cell::time(entry.at, visit.manager().now()),
            Cell::code(&entry.action),
            target,
            owner,
            Cell::text(actor + &from),
        ];
        let is_informative = |value: &serde_json::Value| {
            entry.action.ends_with("update")
                || !(value.is_null() || value.as_array().is_some_and(Vec::is_empty))
        };
        let detail = entry
            .detail
            .iter()
            .filter(|(_, value)| is_informative(value))
            .map(|(name, value)| format!("{name}: {value}"));
        cells.extend(with_detail.then(|| Cell::codes(detail, "–")));
        cells
    };
    let mut columns = vec!["When", "Action", "Target", "Owner", "By"];
    if with_detail {
        columns.push("Detail");
    }
    Ok(Table::new(
        &columns,
        entries.iter().map(row),
        (
            "No changes found",
            "Every change to a key, agent, service or owner is listed here.",
        ),
    ))
}
