use wardkey_manage::{Changed, NewPlan, Plan, PlanPatch};

use super::limits;
use crate::console::browser::Reply;
use crate::console::fields::Fields;
use crate::console::flash::Flash;
use crate::console::form::Field;
use crate::console::form_error::FormError;
use crate::console::view::{Cell, PAGING_LABELS, Page, Table};
use crate::console::visit::Visit;

pub(in crate::console) async fn list(visit: Visit) -> Reply {
    visit.require_operator()?;
    let mut form_error = None;
    if let Some(form) = visit.posted() {
        match create(&visit, form).await {
            Ok(changed) => {
                return visit.redirect_with_flash("/plans", Flash::Saved, changed.propagation());
            }
            Err(error) => form_error = Some(error),
        }
    }
    let plans = visit.or_error_page(visit.manager().plans().list(visit.paging(25)).await)?;
    let row = |plan: &Plan| {
        vec![
            visit
                .link(&plan.name, format_args!("/plans/{}", plan.name))
                .into(),
            Cell::codes(&plan.rate_limits, "None"),
            Cell::maybe(plan.quota, "None"),
            Cell::maybe(plan.max_active_keys, "The policy's"),
        ]
    };
    let table = Table::new(
        &["Name", "Rate limits", "Quota", "Most keys"],
        plans.items.iter().map(row),
        (
            "No plans yet",
            "A plan limits each owner on it, over all their keys, agents and tokens.",
        ),
    );
    let name = Field::text("name", "Name").required().help(
        "Lower-case letters, digits and dashes. The plan named default applies to every owner who \
         has no other.",
    );
    let form = visit
        .form("Add plan", [name].into_iter().chain(fields(None)))
        .heading("Add a plan");
    visit.show(
        Page::new("Plans")
            .with(table.links(visit.paging_links("cursor", plans.next_cursor, PAGING_LABELS)))
            .with_form(form, form_error),
    )
}

pub(in crate::console) async fn edit(visit: Visit) -> Reply {
    let plan = visit.or_error_page(visit.manager().plans().get(visit.id()).await)?;
    let mut form_error = None;
    if let Some(form) = visit.posted() {
        match update(&visit, form).await {
            Ok(changed) => {
                return visit.redirect_with_flash("/plans", Flash::Saved, changed.propagation());
            }
            Err(error) => form_error = Some(error),
        }
    }
    let remove = visit.link("Remove", format_args!("/plans/{}/remove", plan.name));
    let page = Page::new(&plan.name)
        .narrow()
        .lead("A change applies at once to every owner on the plan. What they have spent stays spent.")
        .back(visit.link("Plans", "/plans"))
        .action(remove.styled("danger"));
    visit.show(page.with_form(visit.form("Save", fields(Some(&plan))), form_error))
}

pub(in crate::console) async fn remove(visit: Visit) -> Reply {
    let plans = visit.manager().plans();
    let name = visit.or_error_page(plans.get(visit.id()).await)?.name;
    if visit.posted().is_some() {
        let changed = visit.or_error_page(plans.remove(&name).await)?;
        return visit.redirect_with_flash("/plans", Flash::Removed, changed.propagation());
    }
    visit.confirm(
        format!("Remove {name}?"),
        "A plan that an owner has been given cannot be removed. Without the default plan, owners \
         who have no plan have only their own limits.",
        "Remove plan",
        format_args!("/plans/{name}"),
    )
}

fn fields(plan: Option<&Plan>) -> [Field; 4] {
    let rate_limits = plan.map_or(&[][..], |plan| &plan.rate_limits);
    let [rate_limits, quota] =
        limits::fields(rate_limits, plan.and_then(|plan| plan.quota), "none");
    [
        rate_limits,
        quota,
        Field::text("maxActiveKeys", "Most active keys")
            .stored(plan.and_then(|plan| plan.max_active_keys))
            .help("How many an owner may make. Empty means the policy's number."),
        Field::text("scopes", "Scopes")
            .stored(plan.map(|plan| &plan.scopes))
            .help("Those that an owner may give a key besides the policy's, separated by spaces."),
    ]
}

async fn create(visit: &Visit, form: &Fields) -> Result<Changed<Plan>, FormError> {
    let mut new = NewPlan::new(form.get("name"));
    for limit in form.items("rateLimits") {
        new = new.rate_limit(limit);
    }
    if let Some(quota) = form.non_empty("quota") {
        new = new.quota(quota);
    }
    if let Some(cap) = key_cap(form)? {
        new = new.max_active_keys(cap);
    }
    for scope in form.words("scopes") {
        new = new.scope(scope);
    }
    Ok(visit.manager().plans().create(new).await?)
}

async fn update(visit: &Visit, form: &Fields) -> Result<Changed<Plan>, FormError> {
    let mut patch = PlanPatch::new();
    if form.changed("rateLimits").is_some() {
        patch = patch.rate_limits(form.items("rateLimits"));
    }
    patch = match form.changed("quota") {
        None => patch,
        Some("") => patch.no_quota(),
        Some(quota) => patch.quota(quota),
    };
    if form.changed("maxActiveKeys").is_some() {
        patch = patch.max_active_keys(key_cap(form)?);
    }
    if form.changed("scopes").is_some() {
        patch = patch.scopes(form.words("scopes"));
    }
    Ok(visit.manager().plans().update(visit.id(), patch).await?)
}

fn key_cap(form: &Fields) -> Result<Option<u32>, FormError> {
    let cap = form.non_empty("maxActiveKeys").map(str::parse).transpose();
    cap.map_err(|_| FormError::invalid("maxActiveKeys", "write a whole number"))
}
