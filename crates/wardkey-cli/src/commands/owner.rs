//! `wardkey owner`: the users and organisations that keys belong to.

use clap::{ArgGroup, Subcommand};
use wardkey::{Manager, OwnerData, OwnerId, OwnerPatch, PlanName};

use super::limits::{LimitChanges, with_limit_changes};
use super::usage::{self, Buckets};
use super::{agent, audit, key, service};
use crate::commands::paging::Paging;
use crate::input;
use crate::output::{Output, print};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// List owners, newest first
    List(Paging),
    /// Show all that is held on an owner
    Show { id: OwnerId },
    /// Change an owner's email, plan or limits; limits that are set here replace the plan's
    #[command(group = ArgGroup::new("change").required(true).multiple(true).args(
        ["email", "plan", "no_plan", "rate_limits", "no_rate_limit", "quota", "no_quota"]
    ))]
    Update {
        id: OwnerId,
        /// A contact address; an empty one clears it
        #[arg(long)]
        email: Option<String>,
        /// Put the owner on this plan
        #[arg(long, value_name = "NAME")]
        plan: Option<PlanName>,
        /// Take the owner off their plan, so that `default` applies
        #[arg(long, conflicts_with = "plan")]
        no_plan: bool,
        #[command(flatten)]
        limits: LimitChanges,
        /// Add the owner if they are not stored yet, like a JWT user with no keys
        #[arg(long)]
        create: bool,
    },
    /// Show the requests of all an owner's keys and tokens by outcome and service
    Usage {
        id: OwnerId,
        #[command(flatten)]
        buckets: Buckets,
    },
    /// Start an owner's quota afresh
    Refill { id: OwnerId },
    /// Refuse all of an owner's credentials
    Suspend {
        id: OwnerId,
        /// Add the owner if they are not stored yet, like a JWT user with no keys
        #[arg(long)]
        create: bool,
    },
    /// End a suspension
    Resume { id: OwnerId },
    /// Remove an owner with their keys, agents and usage, for good
    Erase {
        id: OwnerId,
        /// Do not ask first
        #[arg(long, short)]
        yes: bool,
    },
}

impl Command {
    pub(crate) async fn run(self, manager: &Manager, output: Output) -> anyhow::Result<()> {
        let owners = manager.owners();
        let changed = match self {
            Self::List(paging) => {
                let page = owners.list(paging.into()).await?;
                return output.page(&page, &["id", "email", "plan", "suspended", "createdAt"]);
            }
            Self::Show { id } => return show(&owners.data(id).await?, output),
            Self::Update {
                id,
                email,
                plan,
                no_plan,
                limits,
                create,
            } => {
                let mut patch = with_limit_changes!(OwnerPatch::new().create(create), limits);
                if let Some(email) = &email {
                    patch = patch.email(Some(email.as_str()).filter(|email| !email.is_empty()));
                }
                if let Some(plan) = plan {
                    patch = patch.plan(plan);
                } else if no_plan {
                    patch = patch.no_plan();
                }
                owners.update(id, patch).await
            }
            Self::Usage { id, buckets } => {
                return usage::show(&owners.usage(id, buckets.into()).await?, output);
            }
            Self::Refill { id } => owners.refill(id).await,
            Self::Suspend { id, create } => {
                let patch = OwnerPatch::new().suspended(true).create(create);
                owners.update(id, patch).await
            }
            Self::Resume { id } => owners.resume(id).await,
            Self::Erase { id, yes } => {
                let question = format!("Erase {id:?} with all their keys, agents and usage?");
                anyhow::ensure!(yes || input::confirm(&question)?, "nothing was erased");
                owners.erase(id).await
            }
        };
        output.changed(&changed?)
    }
}

fn show(data: &OwnerData, output: Output) -> anyhow::Result<()> {
    if output.is_json() {
        return output.object(data);
    }
    output.object(&data.owner)?;
    print("\nKeys")?;
    output.table(&data.keys, key::COLUMNS)?;
    print("\nAgents")?;
    output.table(&data.agents, agent::COLUMNS)?;
    print("\nServices")?;
    output.table(&data.services, service::COLUMNS)?;
    print("\nAudit trail")?;
    output.table(&data.audit, audit::COLUMNS)?;
    if !data.complete {
        eprintln!("Only the newest 1000 of each are shown; list the rest with --owner.");
    }
    Ok(())
}
