use wardkey_manage::{AgentFilter, KeyFilter, Owner, OwnerPatch, PageRequest};

use super::limits::{self, QuotaLeft};
use super::owner_links::{owner_cell, owner_path};
use super::{agents, keys, usage};
use crate::console::browser::Reply;
use crate::console::chart::Period;
use crate::console::fields::Fields;
use crate::console::flash::Flash;
use crate::console::form::{Field, Form};
use crate::console::view::{Cell, Facts, PAGING_LABELS, Page, Table};
use crate::console::visit::Visit;

pub(in crate::console) async fn list(visit: Visit) -> Reply {
    visit.require_operator()?;
    if let Some(id) = visit.query().non_empty("id") {
        return Ok(visit.redirect(owner_path("/owner", "id", id)));
    }
    let owners = visit.or_error_page(visit.manager().owners().list(visit.paging(25)).await)?;
    let now = visit.manager().now();
    let row = |owner: &Owner| {
        vec![
            owner_cell(&visit, &owner.id),
            Cell::maybe(owner.email.as_ref(), "None"),
            Cell::maybe(owner.plan.as_ref(), "None"),
            status(owner),
            Cell::time(owner.created_at, now),
        ]
    };
    let table = Table::new(
        &["Owner", "Email", "Plan", "Status", "Since"],
        owners.items.iter().map(row),
        (
            "No owners yet",
            "One is made with their first key or agent.",
        ),
    );
    let find = Form::filter(visit.query(), "Open", [Field::text("id", "Owner id")]);
    visit.show(
        Page::new("Owners")
            .with(find)
            .with(table.links(visit.paging_links("cursor", owners.next_cursor, PAGING_LABELS))),
    )
}

pub(in crate::console) async fn show(visit: Visit) -> Reply {
    visit.require_operator()?;
    let manager = visit.manager();
    let mut form_error = None;
    let owner = visit.or_error_page(manager.owners().get(visit.query().get("id")).await)?;
    let id = owner.id.as_str();
    if let Some(form) = visit.posted() {
        match manager.owners().update(id, patch(form)).await {
            Ok(changed) => {
                return visit.redirect_with_flash(
                    owner_path("/owner", "id", id),
                    Flash::Saved,
                    changed.propagation(),
                );
            }
            Err(error) => form_error = Some(error.into()),
        }
    }
    let few = PageRequest::default().limit(10);
    let key_list = visit.or_error_page(
        manager
            .keys()
            .list(KeyFilter::default().owner(id), few.clone())
            .await,
    )?;
    let agent_list = visit.or_error_page(
        manager
            .agents()
            .list(AgentFilter::default().owner(id), few)
            .await,
    )?;
    let all = |list: &str, more: Option<String>| {
        more.map(|_| visit.link("See all", owner_path(list, "owner", id)))
    };
    let period = Period::of(&visit);
    let used = visit.or_error_page(manager.owners().usage(id, period.query()).await)?;
    let [rate_limits, quota] = limits::fields(&owner.rate_limits, owner.quota, "the plan's");
    let fields = [
        Field::text("email", "Email").stored(&owner.email),
        Field::text("plan", "Plan")
            .stored(&owner.plan)
            .help("Empty means the plan named default, if there is one."),
        rate_limits,
        quota,
        Field::checkbox("suspended", "Suspended", owner.suspended)
            .help("All their keys, agents and tokens are refused until this is cleared."),
    ];
    let page = Page::new(id)
        .badge(status(&owner))
        .back(visit.link("Owners", "/owners"))
        .action(visit.link("New key", owner_path("/keys/new", "owner", id)))
        .action(visit.link("Audit trail", owner_path("/audit", "owner", id)))
        .action(
            owner
                .effective_quota
                .map(|_| visit.link("Refill quota", owner_path("/owner/refill", "id", id))),
        )
        .action(
            visit
                .link("Erase", owner_path("/owner/erase", "id", id))
                .styled("danger"),
        )
        .with(limit_facts(&visit, &owner))
        .with(period.chart(&visit, &used))
        .with_some(usage::by_service(&visit, &used))
        .with_form(visit.form("Save", fields).heading("Settings"), form_error)
        .with(
            keys::table(
                &visit,
                &key_list.items,
                keys::OwnerColumn::Hidden,
                ("No keys", "New key makes one for them."),
            )
            .heading("Keys")
            .links(all("/keys", key_list.next_cursor)),
        )
        .with(
            agents::table(&visit, &agent_list.items)
                .heading("Agents")
                .links(all("/agents", agent_list.next_cursor)),
        );
    visit.show(page)
}

pub(in crate::console) async fn erase(visit: Visit) -> Reply {
    visit.require_operator()?;
    let id = visit
        .or_error_page(visit.manager().owners().get(visit.query().get("id")).await)?
        .id;
    if visit.posted().is_some() {
        let changed = visit.or_error_page(visit.manager().owners().erase(&id).await)?;
        return visit.redirect_with_flash("/owners", Flash::Removed, changed.propagation());
    }
    let warning = "Their keys, agents and usage will be deleted, and their personal data taken out of \
     the audit trail. This cannot be undone.";
    visit.confirm(
        format!("Erase {id}?"),
        warning,
        "Erase owner",
        owner_path("/owner", "id", id.as_str()),
    )
}

pub(in crate::console) async fn refill(visit: Visit) -> Reply {
    visit.require_operator()?;
    let owners = visit.manager().owners();
    let id = visit
        .or_error_page(owners.get(visit.query().get("id")).await)?
        .id;
    let back = owner_path("/owner", "id", id.as_str());
    if visit.posted().is_some() {
        let changed = visit.or_error_page(owners.refill(&id).await)?;
        return visit.redirect_with_flash(back, Flash::Saved, changed.propagation());
    }
    let warning = "What they have spent in this period, and any overdraft, is forgotten.";
    visit.confirm(
        format!("Refill the quota of {id}?"),
        warning,
        "Refill quota",
        back,
    )
}

fn limit_facts(visit: &Visit, owner: &Owner) -> Facts {
    let quota = QuotaLeft::of_owner(owner);
    Facts {
        facts: vec![
            (
                "Limited to",
                Cell::codes(&owner.effective_rate_limits, "No rate limit"),
            ),
            ("Quota left", quota.cell(visit.manager().now())),
        ],
        is_headline: false,
    }
}

fn patch(form: &Fields) -> OwnerPatch {
    let mut patch = OwnerPatch::new();
    if form.changed("email").is_some() {
        patch = patch.email(form.non_empty("email"));
    }
    if let Some(value) = form.changed("suspended") {
        patch = patch.suspended(value == "on");
    }
    if form.changed("rateLimits").is_some() {
        patch = patch.rate_limits(form.items("rateLimits"));
    }
    patch = match form.changed("quota") {
        None => patch,
        Some("") => patch.no_quota(),
        Some(quota) => patch.quota(quota),
    };
    match form.changed("plan") {
        None => patch,
        Some("") => patch.no_plan(),
        Some(plan) => patch.plan(plan),
    }
}

fn status(owner: &Owner) -> Cell {
    if owner.suspended {
        Cell::Badge {
            text: "suspended",
            tone: "bad",
        }
    } else {
        Cell::Badge {
            text: "active",
            tone: "good",
        }
    }
}
