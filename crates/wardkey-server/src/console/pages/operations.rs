//! The operator's pages of nodes and webhooks.

use std::time::Duration;

use wardkey_manage::Node;
use wardkey_manage::internal::{ManagerExt, WebhookStatus};

use crate::console::browser::Reply;
use crate::console::format::{number, span};
use crate::console::view::{Cell, Page, Table};
use crate::console::visit::Visit;

/// A node that has a webhook says so every minute.
const UNCONFIGURED_AFTER: Duration = Duration::from_secs(300);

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

pub(in crate::console) async fn webhooks(visit: Visit) -> Reply {
    let webhooks = visit.or_error_page(visit.manager().webhooks().await)?;
    let now = visit.manager().now();
    let row = |status: &WebhookStatus| {
        let webhook = &status.webhook;
        let (text, tone) = if now.since(webhook.configured_at) > UNCONFIGURED_AFTER {
            ("on no node", "warn")
        } else if webhook.failures > 0 {
            ("failing", "bad")
        } else {
            ("working", "good")
        };
        let error = webhook.last_error.as_ref();
        let error = error.map(|(at, cause)| format!("{} ago: {cause}", span(now.since(*at))));
        let more = if status.has_more { " or more" } else { "" };
        vec![
            Cell::text(&webhook.url),
            Cell::codes(&webhook.events, "None"),
            Cell::Badge { text, tone },
            Cell::text(number(status.backlog) + more),
            Cell::time(webhook.last_success_at, now),
            Cell::maybe(error, "None"),
        ]
    };
    let columns = [
        "URL",
        "Events",
        "Status",
        "Backlog",
        "Last success",
        "Last error",
    ];
    let empty = (
        "No webhooks",
        "Add them under [[webhooks]] in the configuration file.",
    );
    let page = Page::new("Webhooks")
        .lead("Each receiver gets its events in order. One that fails is tried until it succeeds.");
    visit.show(page.with(Table::new(&columns, webhooks.iter().map(row), empty)))
}
