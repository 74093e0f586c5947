//! `wardkey plan`: named sets of limits for owners.

use clap::{Args, Subcommand};
use wardkey::{Manager, NewPlan, PlanName, PlanPatch, Scope};

use super::limits::{LimitChanges, Limits, with_limit_changes, with_limits};
use crate::commands::paging::Paging;
use crate::output::Output;

const COLUMNS: &[&str] = &["name", "rateLimits", "quota", "maxActiveKeys", "scopes"];

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Add a plan; the one named `default` applies to every owner who has no other
    #[command(alias = "add")]
    Create(Create),
    /// List plans, newest first
    List(Paging),
    /// Show a plan
    Show { name: PlanName },
    /// Change a plan for every owner on it; a list that is named is replaced, and all else is kept
    Update(Update),
    /// Remove a plan that no owner has been given
    Remove { name: PlanName },
}

#[derive(Args)]
pub(crate) struct Create {
    name: PlanName,
    #[command(flatten)]
    limits: Limits,
    #[command(flatten)]
    self_service: SelfService,
}

#[derive(Args)]
pub(crate) struct Update {
    name: PlanName,
    #[command(flatten)]
    limits: LimitChanges,
    #[command(flatten)]
    self_service: SelfService,
    /// Use the policy's cap on keys
    #[arg(long, conflicts_with = "max_keys")]
    no_max_keys: bool,
    /// Offer only the policy's scopes
    #[arg(long, conflicts_with = "scopes")]
    no_scopes: bool,
}

#[derive(Args)]
struct SelfService {
    /// The most active keys that an owner may make, in place of the policy's
    #[arg(long, value_name = "N")]
    max_keys: Option<u32>,
    /// A scope that an owner may give a key, besides the policy's; repeat for more
    #[arg(long = "scope", value_name = "SCOPE", value_delimiter = ',')]
    scopes: Vec<Scope>,
}

impl Command {
    pub(crate) async fn run(self, manager: &Manager, output: Output) -> anyhow::Result<()> {
        let plans = manager.plans();
        let changed = match self {
            Self::List(paging) => return output.page(&plans.list(paging.into()).await?, COLUMNS),
            Self::Show { name } => return output.object(&plans.get(name).await?),
            Self::Create(create) => plans.create(create.into_new_plan()).await,
            Self::Update(update) => plans.update(&update.name, update.patch()).await,
            Self::Remove { name } => plans.remove(name).await,
        };
        output.changed(&changed?)
    }
}

impl Create {
    fn into_new_plan(self) -> NewPlan {
        let mut plan = with_limits!(NewPlan::new(self.name), self.limits);
        if let Some(cap) = self.self_service.max_keys {
            plan = plan.max_active_keys(cap);
        }
        for scope in self.self_service.scopes {
            plan = plan.scope(scope);
        }
        plan
    }
}

impl Update {
    fn patch(&self) -> PlanPatch {
        let SelfService { max_keys, scopes } = &self.self_service;
        let mut patch = with_limit_changes!(PlanPatch::new(), self.limits);
        if self.no_max_keys || max_keys.is_some() {
            patch = patch.max_active_keys(*max_keys);
        }
        if self.no_scopes || !scopes.is_empty() {
            patch = patch.scopes(scopes);
        }
        patch
    }
}
