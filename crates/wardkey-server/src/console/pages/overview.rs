//! The operator's first page.

use wardkey_manage::internal::{ManagerExt, Ranking};
use wardkey_manage::{AuditFilter, Node, PageRequest, Usage};

use super::audit::{self, DetailColumn};
use super::owner_links::owner_cell;
use super::usage;
use crate::console::browser::Reply;
use crate::console::chart::Period;
use crate::console::format::number;
use crate::console::view::{Cell, Facts, Page, Table};
use crate::console::visit::Visit;

/// How many of the busiest keys, agents and services are shown.
const BUSIEST: u32 = 5;

pub(in crate::console) async fn show(visit: Visit) -> Reply {
    if !visit.is_operator() {
        return Ok(visit.redirect("/keys"));
    }
    let manager = visit.manager();
    let period = Period::of(&visit);
    let traffic = visit.or_error_page(manager.traffic(period.query()).await)?;
    let ranking = visit.or_error_page(manager.busiest(period.query(), BUSIEST).await)?;
    let nodes = visit.or_error_page(manager.nodes().await)?.items;
    let latest = PageRequest::default().limit(6);
    let changes = visit.or_error_page(manager.audit(AuditFilter::default(), latest).await)?;
    let recent = audit::table(&visit, &changes.items, DetailColumn::Hidden)
        .await?
        .heading("Recent changes")
        .links([visit.link("Audit trail", "/audit")]);

    let mut page = Page::new("Overview")
        .action(visit.link("New key", "/keys/new").styled("primary"))
        .with(headline(&traffic, &nodes))
        .with(period.chart(&visit, &traffic));
    for table in busiest(&visit, &ranking, &traffic) {
        page = page.with_some((!table.rows.is_empty()).then_some(table));
    }
    visit.show(page.with(recent))
}

fn headline(traffic: &Usage, nodes: &[Node]) -> Facts {
    let (admitted, refused) = usage::admitted_and_refused(&traffic.totals);
    let all = admitted + refused;
    let share = (all > 0).then(|| format!("{:.1}%", refused as f64 * 100.0 / all as f64));
    let live_nodes = nodes.iter().filter(|node| node.live).count();
    Facts {
        facts: vec![
            ("Admitted", Cell::text(number(admitted))),
            ("Refused", Cell::text(number(refused))),
            ("Share refused", Cell::maybe(share, "–")),
            ("Units", Cell::text(number(traffic.units))),
            ("Live nodes", Cell::text(live_nodes)),
        ],
        is_headline: true,
    }
}

fn busiest(visit: &Visit, ranking: &Ranking, traffic: &Usage) -> [Table; 3] {
    let agents = ranking.agents.iter().map(|(agent, used)| {
        let name = visit.link(&agent.name, format_args!("/agents/{}", agent.id));
        let parts = usage::busiest_services(used).into_iter();
        let admitted_to = parts.filter(|part| part.counts.contains_key("ok"));
        let services = admitted_to.filter_map(|part| part.service.as_ref()).take(3);
        let cells = [
            name.into(),
            owner_cell(visit, &agent.owner),
            Cell::codes(services, "None"),
        ];
        usage::row(cells, &used.totals, used.units)
    });
    let keys = ranking.keys.iter().map(|(key, used)| {
        let name = visit.link(&key.settings.name, format_args!("/keys/{}", key.id));
        usage::row(
            [name.into(), owner_cell(visit, &key.owner)],
            &used.totals,
            used.units,
        )
    });
    let parts = usage::busiest_services(traffic).into_iter();
    let services = parts
        .filter(|part| part.service.is_some())
        .take(BUSIEST as usize);
    [
        usage::table(&["Agent", "Owner", "Uses most"], agents).heading("Busiest agents"),
        usage::services_table(visit, services).heading("Busiest services"),
        usage::table(&["Key", "Owner"], keys).heading("Busiest keys"),
    ]
}
