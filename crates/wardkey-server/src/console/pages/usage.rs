//! Tables of requests and units.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use wardkey_manage::{ServiceUsage, Usage};

use crate::console::format::number;
use crate::console::view::{Cell, Table};
use crate::console::visit::Visit;

/// The most rows of a table by service.
const MAX_SERVICES: usize = 25;
pub(super) const COLUMNS: [&str; 3] = ["Admitted", "Refused", "Units"];

/// How many of the requests were admitted, and how many refused.
pub(super) fn admitted_and_refused(counts: &BTreeMap<String, u64>) -> (u64, u64) {
    let admitted = counts.get("ok").copied().unwrap_or(0);
    (admitted, counts.values().sum::<u64>() - admitted)
}

/// `cells`, followed by those of [`COLUMNS`].
pub(super) fn row(
    cells: impl IntoIterator<Item = Cell>,
    counts: &BTreeMap<String, u64>,
    units: u64,
) -> Vec<Cell> {
    let (admitted, refused) = admitted_and_refused(counts);
    let figures = [admitted, refused, units].map(|figure| Cell::text(number(figure)));
    cells.into_iter().chain(figures).collect()
}

/// A table whose columns are `first`, followed by [`COLUMNS`].
pub(super) fn table(first: &[&str], rows: impl IntoIterator<Item = Vec<Cell>>) -> Table {
    Table::new(&[first, &COLUMNS].concat(), rows, ("", ""))
}

/// The parts of `usage` by service, the busiest first.
pub(super) fn busiest_services(usage: &Usage) -> Vec<&ServiceUsage> {
    let mut parts: Vec<&ServiceUsage> = usage.services.iter().collect();
    parts.sort_by_key(|part| Reverse(part.counts.values().sum::<u64>()));
    parts
}

/// The table of `usage` by service. There is none if no request was for a service.
pub(super) fn by_service(visit: &Visit, usage: &Usage) -> Option<Table> {
    usage.services.iter().find(|part| part.service.is_some())?;
    let heading = if usage.services.len() > MAX_SERVICES {
        "Busiest services"
    } else {
        "By service"
    };
    let parts = busiest_services(usage).into_iter().take(MAX_SERVICES);
    Some(services_table(visit, parts).heading(heading))
}

pub(super) fn services_table<'a>(
    visit: &Visit,
    parts: impl Iterator<Item = &'a ServiceUsage>,
) -> Table {
    let of_part = |part: &ServiceUsage| {
        let name = match &part.service {
            Some(name) if visit.is_operator() => {
                visit.link(name, format_args!("/services/{name}")).into()
            }
            name => Cell::maybe(name.as_ref(), "No service"),
        };
        row([name], &part.counts, part.units)
    };
    table(&["Service"], parts.map(of_part))
}
