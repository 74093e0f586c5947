use wardkey_core::Grants;
use wardkey_manage::{Agent, AgentFilter, AgentPatch, KeyFilter, NewAgent, PageRequest};

use super::limits::{self, QuotaLeft};
use super::owner_links::owner_cell;
use super::{keys, usage};
use crate::console::browser::{EarlyResponse, Reply};
use crate::console::chart::Period;
use crate::console::fields::Fields;
use crate::console::flash::Flash;
use crate::console::form::Field;
use crate::console::view::{Cell, Facts, PAGING_LABELS, Page, Table};
use crate::console::visit::Visit;

pub(in crate::console) async fn list(visit: Visit) -> Reply {
    let mut filter = AgentFilter::default();
    if let Some(owner) = visit.query().non_empty("owner") {
        filter = filter.owner(owner);
    }
    let agents = visit.or_error_page(
        visit
            .manager()
            .agents()
            .list(filter, visit.paging(25))
            .await,
    )?;
    let table = table(&visit, &agents.items).links(visit.paging_links(
        "cursor",
        agents.next_cursor,
        PAGING_LABELS,
    ));
    visit.show(
        Page::new("Agents")
            .action(visit.link("New agent", "/agents/new").styled("primary"))
            .with(table),
    )
}

pub(in crate::console) async fn create(visit: Visit) -> Reply {
    let mut form_error = None;
    if let Some(form) = visit.posted() {
        visit.consume_single_use(form, "/agents").await?;
        let mut new = match form.non_empty("owner") {
            Some(owner) => NewAgent::new(owner, form.get("name")),
            None => NewAgent::named(form.get("name")),
        };
        for service in form.all("services") {
            new = new.service(service);
        }
        for limit in form.items("rateLimits") {
            new = new.rate_limit(limit);
        }
        if let Some(quota) = form.non_empty("quota") {
            new = new.quota(quota);
        }
        match visit.manager().agents().create(new).await {
            Ok(issued) => {
                let mut new_secret = keys::new_secret(&visit, issued.secret(), issued.key_id());
                new_secret.next.url = visit.url(format_args!("/agents/{}", issued.id()));
                return visit.show(Page::new("Agent created").narrow().with(new_secret));
            }
            Err(error) => form_error = Some(error.into()),
        }
    }
    let owner = visit.is_operator().then(|| {
        Field::text("owner", "Owner").help("Your id for the user or organisation. Empty means you.")
    });
    let fields = [Field::text("name", "Name").required()]
        .into_iter()
        .chain(owner)
        .chain([
            services(&visit, &Grants::default()).await?,
            visit.single_use_field()?,
        ])
        .chain(limits::fields(&[], None, "none"));
    let form = visit
        .form("Create agent", fields)
        .cancel(visit.url("/agents"));
    visit.show(
        Page::new("New agent")
            .narrow()
            .lead("It gets a key of its own, which reaches only the services that you tick.")
            .with_form(form, form_error),
    )
}

pub(in crate::console) async fn show(visit: Visit) -> Reply {
    let agents = visit.manager().agents();
    let now = visit.manager().now();
    let mut form_error = None;
    let agent = visit.or_error_page(agents.get(visit.id()).await)?;
    let here = format!("/agents/{}", agent.id);
    if let Some(form) = visit.posted() {
        match agents.update(&agent.id, patch(form, &agent)).await {
            Ok(changed) => {
                return visit.redirect_with_flash(here, Flash::Saved, changed.propagation());
            }
            Err(error) => form_error = Some(error.into()),
        }
    }
    let quota = QuotaLeft {
        quota: agent.quota,
        remaining: agent.quota_remaining,
        overdraft: agent.quota_overdraft,
        resets_at: agent.quota_resets_at,
    };
    let facts = vec![
        ("Id", Cell::code(&agent.id)),
        ("Owner", owner_cell(&visit, &agent.owner)),
        ("Quota left", quota.cell(now)),
        ("Created", Cell::time(agent.created_at, now)),
        ("Last changed", Cell::time(agent.updated_at, now)),
        ("Last used", Cell::time(agent.last_used_at, now)),
    ];
    let owner = visit.or_error_page(visit.manager().owners().get(&agent.owner).await)?;
    let period = Period::of(&visit);
    let used = visit.or_error_page(agents.usage(&agent.id, period.query()).await)?;
    let mut page = Page::new(&agent.name)
        .badge(status(&agent))
        .back(visit.link("Agents", "/agents"))
        .with(Facts {
            facts,
            is_headline: false,
        })
        .with_some(limits::table_of_owner(&visit, &owner))
        .with(period.chart(&visit, &used))
        .with_some(usage::by_service(&visit, &used));
    if agent.retired_at.is_none() {
        let [rate_limits, quota] = limits::fields(&agent.rate_limits, agent.quota, "none");
        let fields = [
            Field::text("name", "Name").required().stored([&agent.name]),
            services(&visit, &agent.services).await?,
            rate_limits,
            quota,
            Field::checkbox("enabled", "Enabled", agent.enabled)
                .help("While it is disabled, all its keys are refused."),
        ];
        page = page
            .action(visit.link("New key", format_args!("/keys/new?agent={}", agent.id)))
            .action(
                visit
                    .link("Retire", format_args!("{here}/retire"))
                    .styled("danger"),
            )
            .with_form(visit.form("Save", fields).heading("Settings"), form_error);
    }
    let key_list = visit.or_error_page(
        visit
            .manager()
            .keys()
            .list(
                KeyFilter::default().agent(&agent.id),
                PageRequest::default().limit(10),
            )
            .await,
    )?;
    let all = key_list
        .next_cursor
        .map(|_| visit.link("See all", format_args!("/keys?agent={}", agent.id)));
    visit.show(
        page.with(
            keys::table(
                &visit,
                &key_list.items,
                keys::OwnerColumn::Hidden,
                ("No keys", "It cannot call anything until it has one."),
            )
            .heading("Keys")
            .links(all),
        ),
    )
}

pub(in crate::console) async fn retire(visit: Visit) -> Reply {
    let agent = visit.or_error_page(visit.manager().agents().get(visit.id()).await)?;
    let back = format!("/agents/{}", agent.id);
    if visit.posted().is_some() {
        let changed = visit.or_error_page(visit.manager().agents().retire(&agent.id).await)?;
        return visit.redirect_with_flash(back, Flash::Revoked, changed.propagation());
    }
    visit.confirm(
        format!("Retire {}?", agent.name),
        "All its keys will be revoked. Its history is kept. This cannot be undone.",
        "Retire agent",
        back,
    )
}

pub(super) fn table(visit: &Visit, agents: &[Agent]) -> Table {
    let row = |agent: &Agent| {
        let more = agent
            .services
            .iter()
            .len()
            .checked_sub(6)
            .filter(|more| *more > 0)
            .map(|more| format!("+{more}"));
        let services = Cell::codes(
            agent.services.iter().take(6).map(String::from).chain(more),
            "None",
        );
        vec![
            visit
                .link(&agent.name, format_args!("/agents/{}", agent.id))
                .into(),
            owner_cell(visit, &agent.owner),
            status(agent),
            services,
            Cell::time(agent.last_used_at, visit.manager().now()),
        ]
    };
    let empty = (
        "No agents yet",
        "An agent is a program with its own key, held to the services that it is granted.",
    );
    Table::new(
        &["Name", "Owner", "Status", "Services", "Last used"],
        agents.iter().map(row),
        empty,
    )
}

fn status(agent: &Agent) -> Cell {
    match (agent.retired_at, agent.enabled) {
        (Some(_), _) => Cell::Badge {
            text: "retired",
            tone: "bad",
        },
        (None, true) => Cell::Badge {
            text: "active",
            tone: "good",
        },
        (None, false) => Cell::Badge {
            text: "disabled",
            tone: "warn",
        },
    }
}

/// A box for each service that the visitor may grant, and for each that is granted already.
async fn services(visit: &Visit, granted: &Grants) -> Result<Field, EarlyResponse> {
    let offered = visit.or_error_page(
        visit
            .manager()
            .services()
            .list(PageRequest::default().limit(1000))
            .await,
    )?;
    let mut choices: std::collections::BTreeMap<String, String> = granted
        .iter()
        .map(|name| (name.into(), String::new()))
        .collect();
    choices.extend(offered.items.into_iter().map(|service| {
        (
            String::from(&service.name),
            service.description.unwrap_or_default(),
        )
    }));
    let help = match (choices.is_empty(), offered.next_cursor) {
        (true, _) => "There is no service that you can grant. An operator adds them.",
        (_, Some(_)) => "These are the newest 1,000 services.",
        _ => "",
    };
    Ok(
        Field::checkboxes("services", "Services", choices.into_iter().collect())
            .stored(granted.iter())
            .help(help),
    )
}

fn patch(form: &Fields, agent: &Agent) -> AgentPatch {
    let mut patch = AgentPatch::new();
    if let Some(name) = form.changed("name") {
        patch = patch.name(name);
    }
    if let Some(value) = form.changed("enabled") {
        patch = patch.enabled(value == "on");
    }
    if form.changed("rateLimits").is_some() {
        patch = patch.rate_limits(form.items("rateLimits"));
    }
    patch = match form.changed("quota") {
        None => patch,
        Some("") => patch.no_quota(),
        Some(quota) => patch.quota(quota),
    };
    // Only the boxes that were changed count, so that an old page gives back no grant that has been
    // taken away since.
    let ticked: Vec<&str> = form.all("services").collect();
    let shown: Vec<&str> = form.all("was.services").collect();
    let kept = agent
        .services
        .iter()
        .map(|name| name.as_str())
        .filter(|name| ticked.contains(name) || !shown.contains(name));
    patch.services(kept.chain(ticked.iter().copied().filter(|name| !shown.contains(name))))
}
