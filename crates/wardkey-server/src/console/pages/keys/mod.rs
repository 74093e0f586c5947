//! The list of keys, and a key's own page.

mod actions;
mod refusals;
mod settings;

use std::time::Duration;

use wardkey_core::Level;
use wardkey_core::store::KeyStatus;
use wardkey_manage::{Error, Key, KeyFilter, PageRequest};

pub(in crate::console) use self::actions::{create, edit, new_secret, refill, revoke, rotate};
use super::limits::{self, QuotaLeft};
use super::names::{Kind, Names};
use super::owner_links::owner_cell;
use super::usage;
use crate::console::browser::Reply;
use crate::console::chart::Period;
use crate::console::form::{Field, Form};
use crate::console::format::{number, span, utc};
use crate::console::view::{Cell, Facts, Notice, PAGING_LABELS, Page, Table};
use crate::console::visit::Visit;

const DAY: Duration = Duration::from_secs(86_400);
const VIEWS: [(&str, &str); 7] = [
    ("", "All"),
    ("active", "Active"),
    ("disabled", "Disabled"),
    ("expired", "Expired"),
    ("revoked", "Revoked"),
    ("unused", "Unused for 90 days"),
    ("expiring", "Expiring within 30 days"),
];

pub(in crate::console) async fn list(visit: Visit) -> Reply {
    let query = visit.query();
    let mut filter = match query.get("show") {
        "" => KeyFilter::default(),
        "unused" => KeyFilter::default()
            .status(KeyStatus::Active)
            .unused_for(DAY * 90),
        "expiring" => KeyFilter::default()
            .status(KeyStatus::Active)
            .expires_within(DAY * 30),
        status => {
            KeyFilter::default().status(visit.or_error_page(status.parse().map_err(Error::from))?)
        }
    };
    if let Some(text) = query.non_empty("q") {
        filter = filter.search(text);
    }
    if let Some(owner) = query.non_empty("owner") {
        filter = filter.owner(owner);
    }
    if let Some(parent) = query.non_empty("parent") {
        filter = filter.parent(parent);
    }
    if let Some(agent) = query.non_empty("agent") {
        filter = filter.agent(agent);
    }
    let keys = visit.or_error_page(visit.manager().keys().list(filter, visit.paging(25)).await)?;

    let is_filtered = ["show", "q", "owner", "parent", "agent"]
        .iter()
        .any(|name| query.non_empty(name).is_some());
    let empty = if is_filtered {
        (
            "No key matches",
            "Try fewer filters. Search looks in names, hints, ids and owners.",
        )
    } else {
        (
            "No keys yet",
            "A key lets a program call the API. Make one for each, so that you can \
             revoke it alone.",
        )
    };
    let owner = visit.is_operator().then(|| Field::text("owner", "Owner"));
    let fields = [Field::text("q", "Search")]
        .into_iter()
        .chain(owner)
        .chain([Field::select("show", "Show", &VIEWS)]);
    let page = Page::new("Keys").action(visit.link("New key", "/keys/new").styled("primary"));
    let page = if is_filtered || !keys.items.is_empty() {
        page.with(Form::filter(visit.query(), "Filter", fields))
    } else {
        page
    };
    let owner_column = if visit.is_operator() {
        OwnerColumn::Shown
    } else {
        OwnerColumn::Hidden
    };
    let links = visit.paging_links("cursor", keys.next_cursor, PAGING_LABELS);
    visit.show(page.with(table(&visit, &keys.items, owner_column, empty).links(links)))
}

pub(in crate::console) async fn show(visit: Visit) -> Reply {
    let keys = visit.manager().keys();
    let now = visit.manager().now();
    let period = Period::of(&visit);
    let key = visit.or_error_page(keys.get(visit.id()).await)?;
    let used = visit.or_error_page(keys.usage(&key.id, period.query()).await)?;
    let refused = visit.or_error_page(keys.refusals(&key.id).await)?;
    let above = key.chain.iter().map(|id| (Kind::Key, id.as_str()));
    let agent = key.agent_id.iter().map(|id| (Kind::Agent, id.as_str()));
    let names = Names::read(&visit, above.chain(agent).collect()).await?;
    let children = visit.or_error_page(
        keys.list(
            KeyFilter::default().parent(&key.id),
            PageRequest::default().limit(10),
        )
        .await,
    )?;

    let is_live = key.revoked_at.is_none();
    let is_own = key.parent_id.is_none();
    let action = |label: &str, path: &str, applies: bool| {
        applies.then(|| visit.link(label, format_args!("/keys/{}/{path}", key.id)))
    };
    let mut page = Page::new(&key.name)
        .badge(status(key.status))
        .back(visit.link("Keys", "/keys"))
        .action(action("Edit", "edit", is_live && is_own))
        .action(action(
            "Rotate",
            "rotate",
            is_live && is_own && key.status != KeyStatus::Expired,
        ))
        .action(action(
            "Refill quota",
            "refill",
            is_live && is_own && key.quota.is_some() && visit.is_operator(),
        ))
        .action(action("Revoke", "revoke", is_live).map(|link| link.styled("danger")))
        .action(action("Check every node", "revoke", !is_live));
    if let Some(end) = key.previous_secret_ends_at {
        let text = format!(
            "The old secret works for another {}, until {}.",
            span(end.since(now)),
            utc(end)
        );
        page = page.with(Notice { text, tone: "warn" });
    }
    page = page.with(facts(&visit, &key, &names));
    let levels = key.effective_limits.iter().flatten();
    let shared: Vec<_> = levels
        .filter(|level| level.level != Level::Key || key.id != *level.id)
        .collect();
    page = page
        .with_some(limits::table(&visit, &shared, &names))
        .with(period.chart(&visit, &used))
        .with_some(usage::by_service(&visit, &used))
        .with_some(refusals::table(&refused.items, now));
    if !children.items.is_empty() || key.scopes.covers(&wardkey_core::Scope::DELEGATE) {
        let empty = (
            "No delegated keys",
            "Its holder can mint short-lived keys with POST /v1/delegate.",
        );
        let all = children
            .next_cursor
            .map(|_| visit.link("See all", format_args!("/keys?parent={}", key.id)));
        page = page.with(
            table(&visit, &children.items, OwnerColumn::Hidden, empty)
                .heading("Delegated keys")
                .links(all),
        );
    }
    visit.show(page)
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum OwnerColumn {
    Shown,
    Hidden,
}

pub(super) fn table(
    visit: &Visit,
    keys: &[Key],
    owner_column: OwnerColumn,
    empty: (&'static str, &'static str),
) -> Table {
    let now = visit.manager().now();
    let with_owner = owner_column == OwnerColumn::Shown;
    let row = |key: &Key| {
        let mut cells = vec![
            visit
                .link(&key.name, format_args!("/keys/{}", key.id))
                .into(),
        ];
        cells.extend(with_owner.then(|| owner_cell(visit, &key.owner)));
        cells.extend([
            Cell::code(format!("{}…", key.hint)),
            status(key.status),
            Cell::time(key.last_used_at, now),
            Cell::time(key.expires_at, now),
        ]);
        cells
    };
    let columns: Vec<&str> = ["Name", "Owner", "Key", "Status", "Last used", "Expires"]
        .into_iter()
        .filter(|column| with_owner || *column != "Owner")
        .collect();
    Table::new(&columns, keys.iter().map(row), empty)
}

fn status(status: KeyStatus) -> Cell {
    let tone = match status {
        KeyStatus::Active => "good",
        KeyStatus::Revoked => "bad",
        _ => "warn",
    };
    Cell::Badge {
        text: status.as_str(),
        tone,
    }
}

fn facts<'a>(visit: &Visit, key: &'a Key, names: &Names<'a>) -> Facts {
    let now = visit.manager().now();
    let quota = QuotaLeft {
        quota: key.quota,
        remaining: key.quota_remaining,
        overdraft: key.quota_overdraft,
        resets_at: key.quota_resets_at,
    };
    let networks = key
        .allowed_ips
        .as_ref()
        .map_or(Cell::Faint { text: "Anywhere" }, |networks| {
            Cell::codes(networks, "Nowhere")
        });
    let mut facts = vec![
        ("Key", Cell::code(format!("{}…", key.hint))),
        ("Id", Cell::code(&key.id)),
        ("Owner", owner_cell(visit, &key.owner)),
        ("Scopes", Cell::codes(key.scopes.iter(), "None")),
        ("Rate limits", Cell::codes(&key.rate_limits, "None")),
        ("Quota", quota.cell(now)),
        ("Allowed addresses", networks),
        ("Created", Cell::time(key.created_at, now)),
        ("Last changed", Cell::time(key.updated_at, now)),
        ("Expires", Cell::time(key.expires_at, now)),
        ("Last used", Cell::time(key.last_used_at, now)),
        ("Requests admitted", Cell::text(number(key.usage_count))),
    ];
    if let Some(at) = key.revoked_at {
        facts.push(("Revoked", Cell::time(at, now)));
    }
    if let Some(id) = &key.agent_id {
        facts.push(("Agent", names.cell(visit, Kind::Agent, id.as_str())));
    }
    if let Some(id) = &key.parent_id {
        facts.push(("Delegated by", names.cell(visit, Kind::Key, id.as_str())));
    }
    if let Some(services) = &key.services {
        facts.push(("Services", Cell::codes(services.iter(), "None")));
    }
    if !key.metadata.is_empty() {
        facts.push(("Metadata", Cell::code(serde_json::json!(key.metadata))));
    }
    Facts {
        facts,
        is_headline: false,
    }
}
