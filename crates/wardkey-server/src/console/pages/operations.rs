//! The operator's overview, audit trail and nodes.

use wardkey_manage::{AuditEntry, AuditFilter, Node, PageRequest};

use super::owner_links::owner_cell;
use crate::console::browser::Reply;
use crate::console::chart::Period;
use crate::console::form::{Field, Form};
use crate::console::format::number;
use crate::console::view::{Cell, Facts, PAGING_LABELS, Page, Table};
use crate::console::visit::Visit;

pub(in crate::console) async fn overview(visit: Visit) -> Reply {
    if !visit.is_operator() {
        return Ok(visit.redirect("/keys"));
    }
    let manager = visit.manager();
    let period = Period::of(&visit);
    let traffic = visit.or_error_page(manager.traffic(period.query()).await)?;
    let nodes = visit.or_error_page(manager.nodes().await)?.items;
    let changes = visit.or_error_page(
        manager
            .audit(AuditFilter::default(), PageRequest::default().limit(6))
            .await,
    )?;
    let all = traffic.totals.values().sum::<u64>();
    let admitted = traffic.totals.get("ok").copied().unwrap_or(0);
    let facts = vec![
        ("Admitted", Cell::text(number(admitted))),
        ("Refused", Cell::text(number(all - admitted))),
        (
            "Share refused",
            Cell::maybe(
                (all > 0).then(|| format!("{:.1}%", (all - admitted) as f64 * 100.0 / all as f64)),
                "–",
            ),
        ),
        (
            "Live nodes",
            Cell::text(nodes.iter().filter(|node| node.live).count()),
        ),
    ];
    let recent = audit_table(&visit, &changes.items, DetailColumn::Hidden)
        .heading("Recent changes")
        .links([visit.link("Audit trail", "/audit")]);
    let page = Page::new("Overview").action(visit.link("New key", "/keys/new").styled("primary"));
    visit.show(
        page.with(Facts {
            facts,
            is_headline: true,
        })
        .with(period.chart(&visit, &traffic))
        .with(recent),
    )
}

pub(in crate::console) async fn audit(visit: Visit) -> Reply {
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
    let table = audit_table(&visit, &entries.items, DetailColumn::Shown).links(visit.paging_links(
        "cursor",
        entries.next_cursor,
        PAGING_LABELS,
    ));
    visit.show(
        Page::new("Audit trail")
            .with(Form::filter(visit.query(), "Filter", fields))
            .with(table),
    )
}

pub(in crate::console) async fn nodes(visit: Visit) -> Reply {
    let nodes = visit.or_error_page(visit.manager().nodes().await)?;
    let now = visit.manager().now();
    let row = |node: &Node| {
        let (text, tone) = match (node.live, node.lag) {
            (true, 0) => ("up to date", "good"),
            (true, _) => ("behind", "warn"),
            (false, _) => ("no lease", "bad"),
        };
        vec![
            Cell::text(&node.name),
            Cell::code(&node.id),
            Cell::Badge { text, tone },
            Cell::time(node.lease_until, now),
            Cell::text(number(node.lag)),
            Cell::text(node.version.as_deref().unwrap_or("unknown")),
        ]
    };
    let empty = (
        "No node holds a lease",
        "A node takes one when it starts to verify keys.",
    );
    let page = Page::new("Nodes")
        .lead("A change is confirmed once every node with a lease has applied it.");
    visit.show(page.with(Table::new(
        &[
            "Node",
            "Id",
            "Status",
            "Lease ends",
            "Changes behind",
            "Version",
        ],
        nodes.items.iter().map(row),
        empty,
    )))
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum DetailColumn {
    Shown,
    Hidden,
}

fn audit_table(visit: &Visit, entries: &[AuditEntry], detail_column: DetailColumn) -> Table {
    let with_detail = detail_column == DetailColumn::Shown;
    let row = |entry: &AuditEntry| {
        let target = match (entry.action.split('.').next(), &entry.target) {
            (Some(kind @ ("key" | "agent")), Some(id)) => visit
                .link(id, format_args!("/{kind}s/{id}"))
                .styled("id")
                .into(),
            (_, target) => Cell::maybe(target.as_ref(), "–"),
        };
        let actor = entry
            .actor_owner
            .as_ref()
            .map_or_else(|| entry.actor.clone(), Into::into);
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
    Table::new(
        &columns,
        entries.iter().map(row),
        (
            "No changes found",
            "Every change to a key, agent, service or owner is listed here.",
        ),
    )
}
