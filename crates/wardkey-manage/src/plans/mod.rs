mod types;

use wardkey_core::PlanName;
use wardkey_core::store::{Change, PlanRow};

pub use self::types::{NewPlan, Plan, PlanPatch};
use crate::context::Context;
use crate::edit::{Edit, difference};
use crate::{Changed, Error, Page, PageRequest, input, limits};

/// Each node reads all plans after a change to one.
const MAX_PLANS: u64 = 1000;

/// Manages plans: named sets of limits for owners. Only for operators.
///
/// The plan named `default` applies to every owner who has no other, also to a JWT user who has
/// never been seen. Each change waits for every node to confirm it, and refills nothing.
///
/// # Examples
///
/// ```
/// use wardkey_manage::{ErrorKind, NewPlan, OwnerPatch};
///
/// # async fn example(manager: wardkey_manage::Manager) -> Result<(), wardkey_manage::Error> {
/// manager.plans().create(NewPlan::new("pro").quota("1000000/month")).await?;
/// manager.owners().update("ada", OwnerPatch::new().plan("pro").create(true)).await?;
///
/// // A plan cannot be removed while an owner is on it.
/// let error = manager.plans().remove("pro").await.unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Conflict);
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct Plans(Context);

impl Plans {
    pub(crate) fn new(context: Context) -> Self {
        Self(context)
    }

    /// Adds a plan.
    ///
    /// # Errors
    ///
    /// - [`Invalid`](crate::ErrorKind::Invalid) if a field is not valid.
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if the caller is not an operator.
    /// - [`Conflict`](crate::ErrorKind::Conflict) if the name is taken, or there are 1,000 plans.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn create(&self, new: NewPlan) -> Result<Changed<Plan>, Error> {
        self.0.caller().require_operator("add a plan")?;
        let (name, patch) = new.into_parts()?;
        let mut row = PlanRow::new(name, self.0.now());
        apply(&mut row, patch)?;
        let mut edit = Edit::begin(&self.0).await?;
        if edit.tx.plan(&row.name).await?.is_some() {
            let message = format!("there is already a plan `{}`", row.name);
            return Err(Error::conflict(message).in_field("name"));
        }
        if edit.tx.count_plans().await? >= MAX_PLANS {
            let message = format!("there are {MAX_PLANS} plans, which is the most allowed");
            return Err(Error::conflict(message));
        }
        edit.tx.put_plan(&row).await?;
        let plan = Plan::from_row(row);
        record_change(&mut edit, "plan.create", &plan.name, &plan);
        edit.commit_and_confirm(plan).await
    }

    /// Reads one plan by its name.
    ///
    /// # Errors
    ///
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if the caller is not an operator.
    /// - [`NotFound`](crate::ErrorKind::NotFound) if there is no such plan.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn get(&self, name: impl AsRef<str>) -> Result<Plan, Error> {
        self.0.caller().require_operator("see plans")?;
        let name = name.as_ref();
        let row = self
            .0
            .store()?
            .plan(&input::parse_id("plan", name)?)
            .await?;
        row.map(Plan::from_row)
            .ok_or_else(|| Error::not_found("plan", name))
    }

    /// Lists a page of plans, newest first.
    ///
    /// # Errors
    ///
    /// - [`Invalid`](crate::ErrorKind::Invalid) if the page's limit or cursor is not valid.
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if the caller is not an operator.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn list(&self, page: PageRequest) -> Result<Page<Plan>, Error> {
        self.0.caller().require_operator("see plans")?;
        let paging = page.paging()?;
        let rows = self.0.store()?.plans(paging).await?;
        Ok(Page::from_rows(rows, paging, Plan::from_row))
    }

    /// Changes the plan's settings that the patch names, for every owner on it.
    ///
    /// # Errors
    ///
    /// - [`Invalid`](crate::ErrorKind::Invalid) if a field is not valid.
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if the caller is not an operator.
    /// - [`NotFound`](crate::ErrorKind::NotFound) if there is no such plan.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn update(
        &self,
        name: impl AsRef<str>,
        patch: PlanPatch,
    ) -> Result<Changed<Plan>, Error> {
        self.0.caller().require_operator("change a plan")?;
        let mut edit = Edit::begin(&self.0).await?;
        let mut row = stored_plan(&mut edit, name.as_ref()).await?;
        let before = Plan::from_row(row.clone());
        apply(&mut row, patch)?;
        let after = Plan::from_row(row.clone());
        if after != before {
            edit.tx.put_plan(&row).await?;
            record_change(
                &mut edit,
                "plan.update",
                &row.name,
                difference(&before, &after),
            );
        }
        edit.commit_and_confirm(after).await
    }

    /// Removes a plan that no owner has been given. Without `default`, owners who have no plan have
    /// only their own limits.
    ///
    /// # Errors
    ///
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if the caller is not an operator.
    /// - [`NotFound`](crate::ErrorKind::NotFound) if there is no such plan.
    /// - [`Conflict`](crate::ErrorKind::Conflict) if an owner has been given the plan.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    #[doc(alias = "delete")]
    pub async fn remove(&self, name: impl AsRef<str>) -> Result<Changed<Plan>, Error> {
        self.0.caller().require_operator("remove a plan")?;
        let mut edit = Edit::begin(&self.0).await?;
        let row = stored_plan(&mut edit, name.as_ref()).await?;
        if !edit.tx.delete_unused_plan(&row.name).await? {
            return Err(Error::conflict(format!(
                "owners have the plan `{}`; move them to another first",
                row.name
            )));
        }
        record_change(&mut edit, "plan.remove", &row.name, ());
        edit.commit_and_confirm(Plan::from_row(row)).await
    }
}

async fn stored_plan(edit: &mut Edit<'_>, name: &str) -> Result<PlanRow, Error> {
    let row = edit.tx.plan(&input::parse_id("plan", name)?).await?;
    row.ok_or_else(|| Error::not_found("plan", name))
}

fn apply(row: &mut PlanRow, patch: PlanPatch) -> Result<(), Error> {
    patch.mistake.check()?;
    row.limits = limits::patched(&row.limits, patch.rate_limits.as_ref(), patch.quota)?;
    row.max_active_keys = patch.max_active_keys.unwrap_or(row.max_active_keys);
    if let Some(scopes) = patch.scopes {
        row.scopes = scopes.unwrap_or_default();
        input::check_scopes(&row.scopes)?;
        let mut scopes = row.scopes.iter();
        if let Some(scope) = scopes.find(|scope| input::is_operators_scope(scope)) {
            let message = format!("only an operator gives `{scope}`, so a plan cannot offer it");
            return Err(Error::invalid("scopes", message));
        }
    }
    Ok(())
}

/// One log entry covers every owner on the plan.
fn record_change(
    edit: &mut Edit<'_>,
    action: &'static str,
    name: &PlanName,
    detail: impl serde::Serialize,
) {
    edit.set_audit_row(action, None, Some(name.as_str()), detail);
    edit.log_change(Change::Plans);
}
