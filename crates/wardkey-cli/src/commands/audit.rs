//! `wardkey audit`: who changed what.

use clap::Args;
use wardkey::{AuditFilter, Manager, OwnerId};

use crate::commands::paging::Paging;
use crate::output::Output;

pub(crate) const COLUMNS: &[&str] = &[
    "at",
    "action",
    "target",
    "owner",
    "actor",
    "actorOwner",
    "address",
];

#[derive(Args)]
pub(crate) struct Audit {
    /// Only changes to this owner's data
    #[arg(long, value_name = "ID")]
    owner: Option<OwnerId>,
    /// Only changes to this key, agent or service
    #[arg(long, value_name = "ID")]
    target: Option<String>,
    /// Only this action, such as key.revoke
    #[arg(long)]
    action: Option<String>,
    #[command(flatten)]
    paging: Paging,
}

impl Audit {
    pub(crate) async fn run(self, manager: &Manager, output: Output) -> anyhow::Result<()> {
        let mut filter = AuditFilter::default();
        if let Some(owner) = self.owner {
            filter = filter.owner(owner);
        }
        if let Some(target) = self.target {
            filter = filter.target(target);
        }
        if let Some(action) = self.action {
            filter = filter.action(action);
        }
        output.page(&manager.audit(filter, self.paging.into()).await?, COLUMNS)
    }
}
