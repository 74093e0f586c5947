use wardkey_core::{OwnerId, ServiceName};
use wardkey_manage::{
    Agent, AgentFilter, Changed, ErrorKind, NewService, PageRequest, Service, ServicePatch,
    UsageQuery,
};

use super::owner_links::owner_cell;
use super::usage;
use crate::console::browser::{EarlyResponse, Reply};
use crate::console::chart::Period;
use crate::console::fields::Fields;
use crate::console::flash::Flash;
use crate::console::form::{Field, Form};
use crate::console::form_error::FormError;
use crate::console::view::{Cell, PAGING_LABELS, Page, Table};
use crate::console::visit::Visit;

const NONE_YET: (&str, &str) = (
    "No services yet",
    "A service is something that agents can be granted, such as an API behind the gateway.",
);

pub(in crate::console) async fn list(visit: Visit) -> Reply {
    visit.require_operator()?;
    let services = visit.manager().services();
    let mut form_error = None;
    if let Some(form) = visit.posted() {
        let mut new = NewService::new(form.get("name"));
        if let Some(description) = form.non_empty("description") {
            new = new.description(description);
        }
        if let Some(owner) = form.non_empty("owner") {
            new = new.owner(owner);
        }
        new = new.open(form.get("open") == "on");
        match services.create(new).await {
            Ok(_) => return visit.redirect_with_flash("/services", Flash::Saved, None),
            Err(error) => form_error = Some(error.into()),
        }
    }
    let all = visit.or_error_page(services.list(visit.paging(25)).await)?;
    let row = |service: &Service| {
        let granters = match (&service.owner, service.open) {
            (_, true) => Cell::text("Every owner"),
            (Some(owner), false) => owner_cell(&visit, owner),
            (None, false) => Cell::Faint {
                text: "Operators only",
            },
        };
        vec![
            visit
                .link(&service.name, format_args!("/services/{}", service.name))
                .into(),
            Cell::maybe(service.description.as_ref(), "None"),
            granters,
        ]
    };
    let table = Table::new(
        &["Name", "Description", "Granted by"],
        all.items.iter().map(row),
        NONE_YET,
    );
    let name = Field::text("name", "Name").required().help(
        "Lower-case letters, digits and dashes. Its URL and credentials go in the \
     configuration file.",
    );
    let form = visit
        .form("Add service", [name].into_iter().chain(fields(None)))
        .heading("Add a service");
    visit.show(
        Page::new("Services")
            .with(table.links(visit.paging_links("cursor", all.next_cursor, PAGING_LABELS)))
            .with_form(form, form_error),
    )
}

pub(in crate::console) async fn edit(visit: Visit) -> Reply {
    let services = visit.manager().services();
    let period = Period::of(&visit);
    let used = visit.or_error_page(services.usage(visit.id(), period.query()).await)?;
    let page = Page::new(visit.id())
        .back(visit.link("Services", "/services"))
        .with(period.chart(&visit, &used));
    let service = match services.get(visit.id()).await {
        Err(error) if error.kind() == ErrorKind::NotFound && visit.posted().is_none() => {
            return visit.show(page.lead("It is not stored, so no agent can be granted it."));
        }
        found => visit.or_error_page(found)?,
    };
    let mut form_error = None;
    if let Some(form) = visit.posted() {
        match update(&visit, form).await {
            Ok(_) => return visit.redirect_with_flash("/services", Flash::Saved, None),
            Err(refusal) => form_error = Some(refusal),
        }
    }
    let remove = visit
        .link("Remove", format_args!("/services/{}/remove", service.name))
        .styled("danger");
    let form = visit
        .form("Save", fields(Some(&service)))
        .heading("Settings");
    let agents = granted_agents(&visit, &service.name, period.query()).await?;
    visit.show(page.action(remove).with(agents).with_form(form, form_error))
}

/// A page of the agents that are granted `service`, with each one's use of it.
async fn granted_agents(
    visit: &Visit,
    service: &ServiceName,
    query: UsageQuery,
) -> Result<Table, EarlyResponse> {
    let agents = visit.manager().agents();
    let granted = agents.list(AgentFilter::default().service(service), visit.paging(10));
    let granted = visit.or_error_page(granted.await)?;
    let mut rows = Vec::new();
    for agent in &granted.items {
        let used = visit.or_error_page(agents.usage(&agent.id, query.service(service)).await)?;
        let name = visit.link(&agent.name, format_args!("/agents/{}", agent.id));
        let cells = [name.into(), owner_cell(visit, &agent.owner)];
        rows.push(usage::row(cells, &used.totals, used.units));
    }
    let table = Table {
        empty: (
            "No agent is granted it",
            "Grant it on an agent's page, or under Grants.",
        ),
        ..usage::table(&["Agent", "Owner"], rows)
    };
    let links = visit.paging_links("cursor", granted.next_cursor, PAGING_LABELS);
    Ok(table.heading("Agents that are granted it").links(links))
}

pub(in crate::console) async fn remove(visit: Visit) -> Reply {
    let name = visit
        .or_error_page(visit.manager().services().get(visit.id()).await)?
        .name;
    if visit.posted().is_some() {
        let changed = visit.or_error_page(visit.manager().services().remove(&name).await)?;
        return visit.redirect_with_flash("/services", Flash::Removed, changed.propagation());
    }
    visit.confirm(
        format!("Remove {name}?"),
        "Every agent will lose its grant. Adding the service again does not bring those back.",
        "Remove service",
        format_args!("/services/{name}"),
    )
}

/// Agents by services, a page of each at a time.
pub(in crate::console) async fn grants(visit: Visit) -> Reply {
    visit.require_operator()?;
    let agents = visit.manager().agents();
    if let Some(form) = visit.posted() {
        let changed = match form.get("toggle").split(' ').collect::<Vec<_>>()[..] {
            ["grant", agent, service] => agents.grant(agent, service).await,
            ["ungrant", agent, service] => agents.ungrant(agent, service).await,
            _ => return Ok(visit.redirect("/grants")),
        };
        return visit.redirect_with_flash(
            format!("/grants{}", visit.query().with("", "")),
            Flash::Saved,
            visit.or_error_page(changed)?.propagation(),
        );
    }
    let mut filter = AgentFilter::default();
    if let Some(owner) = visit.query().non_empty("owner") {
        filter = filter.owner(owner);
    }
    let rows = visit.or_error_page(agents.list(filter, visit.paging(25)).await)?;
    let columns = PageRequest::default()
        .limit(10)
        .after(visit.query().get("from").to_owned());
    let columns = visit.or_error_page(visit.manager().services().list(columns).await)?;
    let row = |agent: &Agent| {
        let toggle = |service: &Service| {
            let is_on = agent.services.contains(&service.name);
            let value = format!(
                "{} {} {}",
                if is_on { "ungrant" } else { "grant" },
                agent.id,
                service.name
            );
            Cell::Toggle {
                value,
                label: format!("{} may reach {}", agent.name, service.name),
                is_on,
            }
        };
        let named = [
            visit
                .link(&agent.name, format_args!("/agents/{}", agent.id))
                .into(),
            owner_cell(&visit, &agent.owner),
        ];
        named
            .into_iter()
            .chain(columns.items.iter().map(toggle))
            .collect()
    };
    let names: Vec<&str> = ["Agent", "Owner"]
        .into_iter()
        .chain(columns.items.iter().map(|service| service.name.as_str()))
        .collect();
    let working = rows
        .items
        .iter()
        .filter(|agent| agent.retired_at.is_none() && !columns.items.is_empty());
    let empty = if columns.items.is_empty() {
        NONE_YET
    } else {
        (
            "No agents here",
            "Each working agent gets a row, with a box for each service.",
        )
    };
    let mut links = visit.paging_links(
        "cursor",
        rows.next_cursor.clone(),
        ["Newest agents", "Older agents"],
    );
    links.extend(visit.paging_links(
        "from",
        columns.next_cursor.clone(),
        ["First services", "More services"],
    ));
    let table = Table {
        csrf: Some(visit.csrf()),
        ..Table::new(&names, working.map(row), empty).links(links)
    };
    let page = Page::new("Grants")
        .lead("Which agent may reach which service. A change takes effect at once.");
    visit.show(
        page.with(Form::filter(
            visit.query(),
            "Filter",
            [Field::text("owner", "Owner")],
        ))
        .with(table),
    )
}

fn fields(service: Option<&Service>) -> [Field; 3] {
    [
        Field::text("description", "Description")
            .stored(service.and_then(|service| service.description.as_ref())),
        Field::text("owner", "Owner")
            .stored(service.and_then(|service| service.owner.as_ref()))
            .help("They may grant it to their own agents."),
        Field::checkbox("open", "Open", service.is_some_and(|service| service.open))
            .help("Every owner may grant it."),
    ]
}

async fn update(visit: &Visit, form: &Fields) -> Result<Changed<Service>, FormError> {
    let mut patch = ServicePatch::new();
    if let Some(value) = form.changed("open") {
        patch = patch.open(value == "on");
    }
    if form.changed("description").is_some() {
        patch = patch.description(form.non_empty("description").map(String::from));
    }
    if form.changed("owner").is_some() {
        patch = patch.owner(
            form.non_empty("owner")
                .map(str::parse::<OwnerId>)
                .transpose()
                .map_err(|error| FormError::invalid("owner", error))?,
        );
    }
    Ok(visit.manager().services().update(visit.id(), patch).await?)
}
